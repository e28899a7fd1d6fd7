"""Which reader a file needs. Its content decides, so that its name may be anything."""

import itertools
import re
from collections.abc import Callable

from scenario_sim.errors import InputError
from scenario_sim.inputs.markup import root_name
from scenario_sim.inputs.tables import is_parquet
from scenario_sim.inputs.text import open_text
from scenario_sim.mobility.traces.fcd import read_fcd
from scenario_sim.mobility.traces.geographic import read_geojson, read_gpx
from scenario_sim.mobility.traces.movements import read_bonnmotion, read_ns2
from scenario_sim.mobility.traces.samples import Samples
from scenario_sim.mobility.traces.tabular import fields, read_columns, read_frames
from scenario_sim.scenario.movement import Trace

_READERS: dict[str, Callable[[Trace], Samples]] = {
    "table": read_columns,
    "frames": read_frames,
    "fcd": read_fcd,
    "gpx": read_gpx,
    "geojson": read_geojson,
    "ns2": read_ns2,
    "bonnmotion": read_bonnmotion,
    "bonnmotion-3d": read_bonnmotion,
}
_NUMBERS = re.compile(r'[-+−\d.,;eE\s"]*')
_HEADER = re.compile(r"(?<![a-z])(x|lon|lng|long|longitude|easting)(?![a-z])", re.IGNORECASE)


def _detect(trace: Trace) -> str:
    if is_parquet(trace.file):
        return "table"
    with open_text(trace.file, trace.encoding) as file:
        head = file.read(2**16).lstrip("\ufeff \t\n")
    if head.startswith("<"):
        root = root_name(trace.file, trace.encoding)
        if root not in ("gpx", "fcd-export"):
            raise InputError(
                f"{trace.file}: <{root}> is neither GPX nor SUMO FCD. A street network belongs in [streets]."
            )
        return "gpx" if root == "gpx" else "fcd"
    if head.startswith("{"):
        return "geojson"
    if "$node_" in head.lower():
        return "ns2"
    lines = [line for line in head.split("\n")[:200] if line.strip() and not line.startswith(("#", "%"))]
    titles = list(itertools.takewhile(lambda line: not _NUMBERS.fullmatch(line), lines))
    widths = {len(fields(line)) for line in lines[len(titles) :]} - {0}
    if not widths or trace.columns or any(map(_HEADER.search, titles)):
        return "table"
    if ".movements" in trace.file.name.lower() or head.upper().startswith("#3D"):
        return "bonnmotion"
    if trace.frame_rate_hz or (widths == {4} and not titles):
        return "frames"
    return "table" if titles or widths == {3} else "bonnmotion"


def read_samples(trace: Trace) -> Samples:
    return _READERS[trace.format or _detect(trace)](trace)
