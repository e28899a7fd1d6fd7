"""Which reader a file needs. Its content decides, so that its name may be anything."""

import itertools
import re
from collections.abc import Callable

import pyarrow as pa
import pyarrow.parquet as pq

from scenario_sim.errors import InputError, known, tell
from scenario_sim.inputs.foreign import wrong_xml
from scenario_sim.inputs.headers import match
from scenario_sim.inputs.kinds import kind_of
from scenario_sim.inputs.places import PLACE_COLUMNS
from scenario_sim.inputs.text import head_text
from scenario_sim.mobility.traces.fcd import read_fcd
from scenario_sim.mobility.traces.geographic import read_geojson, read_gpx, read_kml
from scenario_sim.mobility.traces.loggers import SENTENCE, read_nmea, read_plt
from scenario_sim.mobility.traces.movements import read_bonnmotion, read_ns2
from scenario_sim.mobility.traces.samples import Samples
from scenario_sim.mobility.traces.tabular import BY_NUMBER, fields, read_columns, read_frames, warn_of_keys
from scenario_sim.scenario.movement import Trace

_Reader = Callable[[Trace], Samples]
_NUMBERS = re.compile(r'[-+−\d.,;eE\s"?]*')
_HEADER = re.compile(r"(?<![a-z])(x|lon|lng|long|longitude|easting)(?![a-z])", re.IGNORECASE)
_SUMO_HEADER = re.compile(r"(?=.*timestep_time)(?=.*(vehicle|person|container)_x)")
_LARGE_BYTES = 2**24


def _sumo_columns(trace: Trace, kind: str) -> bool:
    try:
        header = (
            " ".join(pq.read_schema(trace.file).names) if kind == "parquet" else head_text(trace.file, trace.encoding)
        )
    except (pa.ArrowException, OSError, UnicodeError):
        return False  # The table reader says what is wrong.
    return not trace.columns and bool(_SUMO_HEADER.match(header))


def _starts(mark: str) -> Callable[[str], bool]:
    return lambda head: bool(re.match(mark, head, re.IGNORECASE))


# To add a format: its name, its reader, and the kind of file or the test of a text's first lines that tells it.
FORMATS: dict[str, tuple[_Reader, tuple[str, ...] | Callable[[str], bool]]] = {
    "fcd": (read_fcd, ("<fcd-export",)),
    "gpx": (read_gpx, ("<gpx",)),
    "kml": (read_kml, ("<kml",)),
    "geojson": (read_geojson, ("json", "gis")),
    "ns2": (read_ns2, lambda head: "$node_" in head.lower()),
    "nmea": (read_nmea, lambda head: bool(SENTENCE.search(head) or re.search(r"^\$G[A-Z]{4},", head, re.MULTILINE))),
    "geolife": (read_plt, _starts("geolife trajectory|oziexplorer track")),
    "table": (read_columns, ("parquet", "workbook")),
    "frames": (read_frames, ()),
    "bonnmotion": (read_bonnmotion, _starts("#3D")),
    "bonnmotion-3d": (read_bonnmotion, ()),
}
# The keys that only some formats read.
_OWN_KEYS = {
    "columns": ("table",),
    "axis_order": ("table",),
    "point_interval_s": ("table",),
    "frame_rate_hz": ("table", "frames"),
    "length_unit": ("table", "frames"),
    "decimal": ("table", "fcd"),
    "time_unit": ("table", "geojson"),
    "date_format": ("table", "geojson"),
}


def _bare_numbers(trace: Trace, head: str) -> str:
    """A table with a header, or one of the formats that have none."""
    lines = [line for line in head.split("\n")[:200] if line.strip() and not line.startswith(("#", "%"))]
    titles = list(itertools.takewhile(lambda line: not _NUMBERS.fullmatch(line), lines))
    rows = list(filter(None, map(fields, lines[len(titles) :])))
    widths = set(map(len, rows))
    headless = titles and sum(bool(re.match(r"-?\d", cell)) for cell in re.split(r"[,;\s]+", titles[0])) > 2
    # A header may stand in a comment, which a file of frames could have too, but without naming both axes.
    comments = [line for line in head.split("\n")[:200] if line.startswith(("#", "%"))]
    words = (re.split(r"[,;\s]+", re.sub(r"[/\[(][^,;\s]*", "", line)) for line in titles + comments)
    named = any(match(each, PLACE_COLUMNS).keys() & {"y", "latitude"} and len(each) < 40 for each in words)
    if trace.columns or named or any(map(_HEADER.search, titles)) or not (widths or headless):
        return "table"
    if widths and ".movements" in trace.file.name.lower():
        return "bonnmotion"
    if widths and (trace.frame_rate_hz or (widths == {4} and not titles)):
        return "frames"
    if titles and not headless:
        return "table"
    # Each node has a line of its own length. Lines of one length must start at one time, and not go on with ids.
    together = (
        len({row[0] for row in rows}) == 1
        and min(widths) > 3
        and (len(rows) == 1 or any("." in row[1] for row in rows))
    )
    if not titles and (len(widths) > 1 or together):
        return "bonnmotion"
    raise InputError(
        f'{trace.file}: it has no header. Add one, or {BY_NUMBER}. For BonnMotion, set `format = "bonnmotion"`.'
    )


def _detect(trace: Trace) -> str:
    kind = kind_of(trace.file, trace.encoding)
    if kind in ("parquet", "text") and _sumo_columns(trace, kind):
        return "fcd"
    head = head_text(trace.file, trace.encoding) if kind in ("text", "pbf") else ""
    for name, (_, mark) in FORMATS.items():
        if mark(head) if callable(mark) else kind in mark:
            return name
    if kind != "text":
        raise wrong_xml(trace.file, kind[1:], "GPX, KML or SUMO's FCD")
    return _bare_numbers(trace, head)


def read_samples(trace: Trace) -> Samples:
    name = known("format", trace.format, list(FORMATS), f"{trace.file}: `format`") if trace.format else _detect(trace)
    if trace.file.is_file() and (size := trace.file.stat().st_size) > _LARGE_BYTES:
        tell(f"{trace.file}: reading {size / 1e6:,.0f} MB …")
    samples = FORMATS[name][0](trace)
    idle = [key for key, formats in _OWN_KEYS.items() if name not in formats]
    warn_of_keys(trace, idle + ["speed_mps"] * (not samples.untimed))
    return samples
