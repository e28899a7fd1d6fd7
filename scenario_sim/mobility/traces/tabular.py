"""Traces in CSV, TSV and Parquet tables, and in headerless `frame id x y` ones."""

import re

import numpy as np
import pyarrow as pa

from scenario_sim.arrays import Floats
from scenario_sim.errors import InputError, warn
from scenario_sim.inputs.frame import DEGREES
from scenario_sim.inputs.tables import Table, fold, read_table
from scenario_sim.inputs.text import read_lines
from scenario_sim.mobility.traces.samples import METRES, Collector, Samples, clock_s, instant, number_or_missing
from scenario_sim.scenario.movement import Trace

_COLUMNS = {
    "user": ["user", "user_id", "id", "track", "track_id", "ue", "ue_id", "vehicle_id", "vehicle",
             "person_id", "person", "node", "node_id", "agent_id", "name"],
    "time": ["time_s", "t_s", "t", "time", "timestamp", "timestamp_s", "datetime", "time_utc",
             "seconds", "time_sec", "timestep_time"],
    "x": ["x_m", "x", "pos_x", "x_pos", "position_x", "vehicle_x", "easting"],
    "y": ["y_m", "y", "pos_y", "y_pos", "position_y", "vehicle_y", "northing"],
    "z": ["z_m", "z", "pos_z", "z_pos", "position_z", "height_m"],
    "longitude": ["longitude", "lon", "lng", "long", "longitude_deg", "lon_deg"],
    "latitude": ["latitude", "lat", "latitude_deg", "lat_deg"],
    "date": ["date"],
    "frame": ["frame", "frame_id"],
}  # fmt: skip
_SECONDS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_NOT_A_NUMBER = re.compile(r"\d:\d\d|\d{4}[-/]\d\d[-/]\d\d|\dT\d")
_GUARDED = re.compile(r"'[=+\-@]")


def _frame_rate_hz(trace: Trace) -> float:
    if trace.frame_rate_hz is None:
        raise InputError(f"{trace.file}: it counts frames, not seconds. Set `frame_rate_hz`.")
    return trace.frame_rate_hz


def _written_times(table: Table, cells: list[str]) -> tuple[Floats, bool]:
    times_s, kinds = np.full(len(cells), np.nan), dict[str, int]()
    dates = table.text("date") if "date" in table else [""] * len(cells)
    for row, cell in enumerate(cells):
        if not cell:
            continue
        seconds, kind = clock_s(cell), "no date"
        if seconds is None or dates[row]:
            text = f"{dates[row][:10]} {cell}" if dates[row] and not _NOT_A_NUMBER.match(cell) else cell
            moment_s, zoned = instant(text if seconds is None else dates[row], table.place(row))
            seconds, kind = moment_s + (seconds or 0.0), "a zone" if zoned else "no zone"
        times_s[row] = seconds
        if kinds.setdefault(kind, row) and len(kinds) > 1:
            first = next(iter(kinds))
            raise InputError(
                f"{table.place(row)}: this time has {kind}, and earlier ones have {first}. Write all alike."
            )
    return times_s, "no date" not in kinds


def _times(table: Table, trace: Trace) -> tuple[Floats, bool]:
    if "time" not in table and "frame" in table:
        return table.numbers("frame", np.nan) / _frame_rate_hz(trace), False
    name = "time" if "time" in table else "date"
    column = table.columns[name]
    if pa.types.is_timestamp(column.type) or pa.types.is_duration(column.type):
        ticks = np.array(column.cast(pa.int64()).cast(pa.float64(), safe=False), dtype=float)
        return ticks / _SECONDS[column.type.unit], bool(pa.types.is_timestamp(column.type))
    if _NOT_A_NUMBER.search(next((str(cell) for cell in column.slice(0, 1000).to_pylist() if cell), "")):
        return _written_times(table, table.text(name))
    times_s = table.numbers(name, np.nan) / _SECONDS[trace.time_unit or "s"]
    table.refuse(times_s > 1e11, 'as seconds, this time is over 3,000 years. Set `time_unit` to "ms", "us" or "ns".')
    return times_s, bool((times_s > 1e8).any())


def read_columns(trace: Trace) -> Samples:
    chosen: dict[str, list[str]] = {name: [header] for name, header in trace.columns.items()}
    table = read_table(
        trace.file, _COLUMNS | chosen, labels=["user", "date"], encoding=trace.encoding, decimal=trace.decimal
    )
    geographic = "longitude" in table and "latitude" in table
    if "x" in table and "y" in table and "longitude" not in chosen and trace.coordinates != "degrees":
        geographic = False
    x, y = (
        ("longitude", "latitude")
        if geographic or ("x" not in table and ("latitude" in table or "longitude" in table))
        else "xy"
    )
    timed = any(name in table for name in ("time", "frame", "date"))
    for name in (x, y, *chosen, *([] if timed or trace.speed_mps else ["time"])):
        if name not in table:
            raise InputError(
                f'{trace.file}: found no {name} column. Name yours in `columns`, as {{ {name} = "HEADER" }}.'
            )
    times_s, dated = _times(table, trace) if timed else (np.arange(len(table), dtype=float), False)
    numbers: dict[str, int] = {}
    cells = table.text("user") if "user" in table else [trace.file.name.partition(".")[0] or "track"] * len(table)
    if cells and fold(cells[-1]) in ("total", "sum", "average", "mean") and cells.count(cells[-1]) == 1:
        warn(f"{table.place(len(cells) - 1)}: {cells[-1]!r} is read as a user. If this is a summary row, remove it.")
    user = np.array([numbers.setdefault(cell, len(numbers)) if cell else -1 for cell in cells], dtype=int)
    values = np.column_stack([times_s, *(table.numbers(name, np.nan) for name in (x, y, "z"))])
    crs = DEGREES if x == "longitude" else METRES if fold(table.headers["x"]) == "xm" else None
    # `scenario-sim routes` puts an apostrophe before names that a spreadsheet would run as formulas.
    names = [name[1:] if _GUARDED.match(name) else name for name in numbers]
    return Samples(
        trace.file,
        names,
        user,
        values,
        table.lines,
        crs,
        dated,
        frozenset([] if timed else numbers.values()),
        table.unit,
    )


def fields(line: str) -> list[str]:
    """Of a line of bare numbers, whichever way they are separated."""
    text = line.strip().replace('"', "")
    delimiter = (
        ";" if ";" in text else "\t" if "\t" in text else None if len(text.replace(", ", ",").split()) > 2 else ","
    )
    cells = [cell.strip() for cell in text.rstrip(delimiter).split(delimiter)]
    return cells if any(cells) else []


def read_frames(trace: Trace) -> Samples:
    rate_hz, collector, started = _frame_rate_hz(trace), Collector(trace.file), False
    for line, text in enumerate(read_lines(trace.file, trace.encoding), 1):
        cells = fields(text)
        if not cells or cells[0].startswith(("#", "%")):
            continue
        if not started and not re.fullmatch(r"[-+\d.,eE]+", cells[0]):
            warn(f"{trace.file}, line {line}: skipped as a title.")
            continue
        if len(cells) > 4:
            raise InputError(
                f"{trace.file}, line {line}: {len(cells)} values, where frame, id, x and y are expected. Add a header."
            )
        names = ("frame", "id", "x", "y")
        frame, user, x, y = (
            number_or_missing(c, trace.file, line, name) for c, name in zip(cells + [""] * 3, names, strict=False)
        )
        collector.add("" if np.isnan(user) else f"{user:.15g}", line, frame / rate_hz, x, y)
        started = True
    return collector.samples(METRES)
