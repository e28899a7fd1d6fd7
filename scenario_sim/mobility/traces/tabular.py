"""Traces in tables, and in headerless `frame id x y` files."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from scenario_sim.arrays import Floats, Ints
from scenario_sim.errors import InputError, warn
from scenario_sim.inputs.columns import BLANKS, Table
from scenario_sim.inputs.frame import DEGREES, LOCAL
from scenario_sim.inputs.geometry_cells import with_points
from scenario_sim.inputs.headers import METRES, columns_line, fold, with_units
from scenario_sim.inputs.identity import choose_identity, id_columns
from scenario_sim.inputs.places import PLACE_COLUMNS, PLACE_LABELS, Places, lengths_m, read_places
from scenario_sim.inputs.tables import read_table
from scenario_sim.inputs.text import read_lines
from scenario_sim.inputs.times import past_midnight
from scenario_sim.inputs.unread import mostly_within, warn_of_unread
from scenario_sim.mobility.traces.samples import Collector, Samples, from_compass, number_or_missing
from scenario_sim.mobility.traces.timing import TIME_COLUMNS, frame_rate_hz, read_times
from scenario_sim.scenario.base import USER_HEIGHT_M
from scenario_sim.scenario.movement import Trace

_USERS = ["user", "user_id", "id", "track", "track_id", "ue", "ue_id", "vehicle_id", "vehicle", "person_id", "person"]
_USERS += ["node", "node_id", "agent_id", "name", "mmsi", "icao24", "imei", "imsi", "uid", "device", "pedestrian"]
_USERS += [
    f"{each}_id"
    for each in (
        "trajectory",
        "traj",
        "trip",
        "device",
        "taxi",
        "cab",
        "car",
        "bus",
        "ped",
        "pedestrian",
        "object",
        "tag",
    )
]
_COLUMNS = (
    PLACE_COLUMNS
    | TIME_COLUMNS
    | {
        "z": ["z_m", *with_units(["z", "pos_z", "z_pos", "position_z"], METRES), "height_m"],
        "heading": with_units(
            ["heading", "yaw", "psi", "course", "bearing", "cog", "true_track"], ("deg", "degrees", "rad")
        ),
        "fix": ["fix", "gps_fix", "fix_type", "fix_quality", "valid"],
    }
)
_LABELS = ["user", "date", "fix", *PLACE_LABELS]
_NO_FIX = {"0", "v", "no", "none", "false", "no fix", "nofix", "invalid", "void"}
_GUARDED = re.compile(r"'[=+\-@]")
_AGREES = 0.7
_METRES_PER_DEGREE = 111e3
BY_NUMBER = (
    "give `columns` by number from 1, as { latitude = 1, longitude = 2, time = 4 } or { time = 1, user = 2, x = 3, y = "
    "4 }"
)


def _roughly_m(places: Places) -> Floats:
    if places.crs != DEGREES:
        return places.points.clip(-1e12, 1e12)
    longitude, latitude = np.where(places.points.any(axis=1), places.points.T.clip(-360, 360), np.nan)
    return np.asarray(
        np.column_stack([longitude * np.cos(np.radians(np.nan_to_num(latitude).max(initial=-90))), latitude])
        * _METRES_PER_DEGREE
    )


def _headings_rad(table: Table, user: Ints, times_s: Floats, points_m: Floats, geographic: bool) -> Floats | None:
    """Files count angles in four ways, so the movement decides. Without any, the header does."""
    try:
        values = table.numbers("heading", np.nan).clip(-1e6, 1e6)
        header = fold(table.headers["heading"])
    except InputError:
        warn(f"{table.path}: the column {table.headers['heading']!r} holds no angles, and is not used.")
        return None
    readings = [np.radians(values), from_compass(values), values, from_compass(np.degrees(values))]
    named = 2 if header.endswith("rad") else 1 if geographic or header.startswith(("course", "bearing")) else 0
    within_a_turn = np.nan_to_num(np.abs(values)).max(initial=0) < 6.3 and (values % 1 > 0).any()
    named = 2 if named == 0 and within_a_turn and "deg" not in header else named
    order = np.lexsort((times_s, user))
    steps = (
        np.nan_to_num(np.diff(points_m[order], axis=0) @ [1, 1j])
        * (np.diff(user[order]) == 0)
        * ~np.isnan(values[order[1:]])
    )
    if not steps.any():
        if not named and "deg" not in header and "heading" not in table.settled:
            warn(
                f"{table.path}: nobody moves, so nothing shows how {table.headers['heading']!r} is counted. It is "
                "taken in degrees, anticlockwise from +x. Calling it heading_deg or course settles that."
            )
        return readings[named]
    scores = [
        (steps * np.exp(-1j * np.nan_to_num(each[order[1:]]))).real.sum() / np.abs(steps).sum() for each in readings
    ]
    best = named if scores[named] > max(scores) - 0.02 else int(np.argmax(scores))
    if scores[best] > _AGREES or header in ("headingdeg", "headingrad"):
        return readings[best if scores[best] > _AGREES else named]
    warn(
        f"{table.path}: {table.headers['heading']!r} does not follow the movement, so its convention is unknown and it "
        "is not used. Call it heading_deg if it runs anticlockwise from +x, or clockwise from north beside latitudes."
    )
    return None


def _users(table: Table, trace: Trace, times_s: Floats | None) -> tuple[list[str], Ints, list[str]]:
    """The names, each row's place among them, and the column."""
    column = "user" if "user" in table else choose_identity(table, _USERS, times_s, "user", "`columns.user` chooses.")
    cells = table.text(column) if column else [trace.file.name.partition(".")[0] or "track"] * len(table)
    if cells and fold(cells[-1]) in ("total", "sum", "average", "mean") and cells.count(cells[-1]) == 1:
        warn(f"{table.place(len(cells) - 1)}: {cells[-1]!r} is read as a user. If this is a summary row, remove it.")
    numbers: dict[str, int] = {}
    user = np.array([numbers.setdefault(cell, len(numbers)) if cell else -1 for cell in cells], dtype=int)
    for name in [name for name, count in Counter(map(str.casefold, numbers)).items() if count > 1][:1]:
        warn(f"{table.path}: the user {name!r} is also spelt in other capitals, and these count as several users.")
    # `scenario-sim routes` puts an apostrophe before names that a spreadsheet would run as formulas.
    return [name[1:] if _GUARDED.match(name) else name for name in numbers], user, [column] if column else []


def _warn_of_darting(table: Table, times_s: Floats, points_m: Floats) -> None:
    """Of a column that separates tracks which otherwise jump to and fro."""
    steps = np.nan_to_num(np.diff(points_m[np.argsort(times_s, kind="stable")], axis=0) @ [1, 1j])
    if np.abs(steps[1:] + steps[:-1]).sum() >= 0.8 * (np.abs(steps[1:]) + np.abs(steps[:-1])).sum():
        return
    places = np.nan_to_num(points_m[table.sampled] @ [1, 1j])

    def travelled_m(codes: Ints) -> float:
        order = np.lexsort((times_s[table.sampled], codes))
        return float(np.abs(np.diff(places[order]))[np.diff(codes[order]) == 0].sum())

    def separates(cells: list[str]) -> bool:
        names, codes = np.unique(cells, return_inverse=True)
        return 2 * len(names) <= len(cells) and travelled_m(codes) < 0.5 * travelled_m(0 * codes)

    warn_of_unread(table, "user", "all rows are one user, who jumps to and fro", "", separates)


def _with_layout(trace: Trace, table: Table) -> Trace:
    """What a file's comments, or the data set that it comes from, say in place of keys."""
    stated: dict[str, object] = {}
    if rate := re.search(r"(?i)(?:frame[ _-]?rate|fps)\W{0,5}([1-9]\d{0,5}(?:\.\d+)?)", table.comments):
        stated["frame_rate_hz"] = float(rate[1])
    if {"localx", "vehicleid", "frameid", "globaltime"} <= set(map(fold, table.header)):  # NGSIM
        stated |= {"length_unit": "ft", "time_unit": "ms"}
    return trace.model_copy(update={key: value for key, value in stated.items() if getattr(trace, key) is None})


def _warn_of_idle_keys(trace: Trace, table: Table, places: Places, point: Ints | None) -> None:
    if trace.frame_rate_hz and "time" in table:
        warn(
            f"{trace.file}: {table.headers['time']!r} is taken as times, so `frame_rate_hz` is not used. If that "
            "column counts frames, name it in `columns.frame`."
        )
    idle = {
        "frame_rate_hz": "time" not in table and "frame" not in table,
        "time_unit": "time" not in table and "date" not in table,
        "date_format": "time" not in table and "date" not in table,
        "length_unit": places.crs == DEGREES and "z" not in table,
        "axis_order": point is None,
        "point_interval_s": point is None,
    }
    warn_of_keys(trace, [key for key, unused in idle.items() if unused])


def warn_of_keys(trace: Trace, idle: Iterable[str]) -> None:
    """Of those among the idle keys that are set."""
    for key in idle:
        if getattr(trace, key):
            warn(f"{trace.file}: `{key}` has no effect on this file. Leave it out.")


def read_columns(given: Trace) -> Samples:
    table = read_table(
        given.file,
        _COLUMNS,
        columns=given.columns,
        essential=["time", "x", "y"],
        labels=_LABELS,
        also=id_columns(_USERS) if "user" not in given.columns else lambda _: False,
        encoding=given.encoding,
        decimal=given.decimal,
    )
    by_frames = given.frame_rate_hz and "frame" in table and fold(table.headers.get("time", "")) == "globaltime"
    if (given.columns.get("frame") or by_frames) and not given.columns.get("time"):
        table.columns.pop("time", None)
    trace = _with_layout(given, table)
    table, point = with_points(table, trace.axis_order)
    places = read_places(table, trace.coordinates, trace.length_unit)
    _warn_of_idle_keys(given, table, places, point)
    lines = point is not None and point.any()
    timed = bool(trace.point_interval_s) if lines else any(name in table for name in TIME_COLUMNS)
    if lines and not timed and not trace.speed_mps:
        raise InputError(
            f"{trace.file}: {table.headers['geometry']!r} holds lines whose points have no times. Set "
            "`point_interval_s` to the time between them, or set `speed_mps`."
        )
    if not timed and not trace.speed_mps:
        raise InputError(
            f"{trace.file}: found no time column among {table.listing}. {columns_line(['time'])}, or set `speed_mps`."
        )
    if "fix" in table and places.crs == DEGREES:
        places.points[[cell.lower() in _NO_FIX for cell in table.text("fix")]] = 0
    points_m = _roughly_m(places)
    known_m = points_m[~np.isnan(points_m).any(axis=1)]
    extent_m = float(np.ptp(known_m, axis=0).max()) if len(known_m) else 0.0
    if timed and any(name in table for name in TIME_COLUMNS):
        times_s, counting, used = read_times(table, trace, extent_m)
    else:
        times_s = np.arange(len(table), dtype=float) * (not timed)
        counting = "count"
        used = []
    if point is not None and trace.point_interval_s:
        times_s = times_s + point * trace.point_interval_s
    names, user, identity = _users(table, trace, times_s)
    if not identity and table.unread:
        _warn_of_darting(table, times_s, points_m)
    if trace.height_m is None:
        words = r"agl|aboveground|rel(ative)?alt|^height$"
        warn_of_unread(table, "z", f"users are {USER_HEIGHT_M:g} m high", words, mostly_within(0, 3000))
    times_s = past_midnight(times_s, user) if counting == "clock" else times_s
    headings_rad = _headings_rad(table, user, times_s, points_m, places.crs == DEGREES) if "heading" in table else None
    used = [*identity, *used, *places.names, *["z"] * ("z" in table), *["heading"] * (headings_rad is not None)]
    headings_rad = np.full(len(table), np.nan) if headings_rad is None else headings_rad
    return Samples(
        path=trace.file,
        names=names,
        user=user,
        values=np.column_stack([times_s, places.points, lengths_m(table, "z", trace.length_unit), headings_rad]),
        lines=table.lines,
        crs=places.crs,
        dated=counting == "date",
        untimed=frozenset([] if timed else range(len(names))),
        unit=table.unit,
        described="columns " + ", ".join(dict.fromkeys(table.headers[name] for name in used)),
    )


def fields(line: str, otherwise: str | None = None) -> list[str]:
    """Of a line of bare numbers, whichever way they are separated."""
    text = line.strip().replace('"', "")
    delimiter = (
        ";" if ";" in text else "\t" if "\t" in text else otherwise if len(text.replace(", ", ",").split()) > 2 else ","
    )
    cells = [cell.strip() for cell in text.rstrip(delimiter).split(delimiter)]
    return cells if any(cells) else []


def read_frames(trace: Trace) -> Samples:
    if trace.frame_rate_hz is None:
        raise InputError(
            f"{trace.file}: it has no header. If its columns are frame, id, x and y, set `frame_rate_hz`. Otherwise "
            f"{BY_NUMBER}."
        )
    rate_hz = frame_rate_hz(trace)
    collector = Collector(trace.file)
    started = False
    metres = METRES[trace.length_unit or "m"]
    for line, text in enumerate(read_lines(trace.file, trace.encoding), 1):
        cells = fields(text)
        if not cells or cells[0].startswith(("#", "%")):
            continue
        if not started and not re.fullmatch(r"[-+\d.,eE]+", cells[0]):
            warn(f"{trace.file}, line {line}: skipped as a title.")
            continue
        if len(cells) > 4:
            raise InputError(
                f"{trace.file}, line {line}: {len(cells)} values, where frame, id, x and y are expected. Add a header, "
                f"or {BY_NUMBER}."
            )
        names = ("frame", "id", "x", "y")
        frame, user, x, y = (
            number_or_missing("" if c.lower() in BLANKS else c, trace.file, line, name)
            for c, name in zip(cells + [""] * 3, names, strict=False)
        )
        if frame % 1 > 0 and user % 1 > 0:
            raise InputError(
                f"{trace.file}, line {line}: {frame:g} and {user:g} are no frame and id. Then {BY_NUMBER}."
            )
        collector.add("" if np.isnan(user) else f"{user:.15g}", line, frame / rate_hz, x * metres, y * metres)
        started = True
    return collector.samples(LOCAL, "frame, id, x and y")
