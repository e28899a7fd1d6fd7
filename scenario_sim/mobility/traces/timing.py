"""The times of a table's rows: seconds in any unit, frames, stamps, or a spreadsheet's days."""

import re

import numpy as np
import pyarrow as pa

from scenario_sim.arrays import Floats
from scenario_sim.errors import InputError
from scenario_sim.inputs.columns import BLANKS, Table
from scenario_sim.inputs.headers import SECONDS, fold, unit_in, with_units
from scenario_sim.inputs.times import DAY_S, Place, written_times
from scenario_sim.scenario.movement import Trace

_NAMES = ["t", "time", "timestamp", "datetime", "time_utc", "seconds", "timestep_time", "utc", "utc_time", "gps_time"]
_NAMES += [
    "elapsed",
    "elapsed_time",
    "seconds_elapsed",
    "epoch",
    "unix_time",
    "sim_time",
    "base_date_time",
    "millis",
    "global_time",
]
TIME_COLUMNS = {
    "time": ["time_s", "t_s", *with_units(_NAMES, SECONDS)],
    "date": ["date", "utc_date", "gps_date"],
    "frame": ["frame", "frame_id", "frame_number"],
}
_WRITTEN = re.compile(r"\d:\d\d|\d[-/.]\d\d?[-/.]\d|\d[T_]\d|\d[- ][A-Za-z]{3}|^\d{8} \d")
_PACKED = re.compile(r"(19|20)\d\d(0\d|1[012])[0-3]\d[0-2]\d[0-5]\d([0-5]\d(\.?\d+)?)?")  # yyyymmddhhmm[ss]
_DAYS_TO_1970 = 25569
_EPOCH_S = 1e8
_LATEST_S = 1e11
_SOUND_MPS = 340.0


def frame_rate_hz(trace: Trace) -> float:
    if trace.frame_rate_hz is None:
        raise InputError(f"{trace.file}: it counts frames, not seconds. Set `frame_rate_hz`.")
    return trace.frame_rate_hz


def numeric_times(values: Floats, unit: str | float | None, place: Place, guess: bool = False) -> Floats:
    """guess: take numbers too large for seconds as milliseconds since 1970, as JavaScript writes them."""
    size = SECONDS[unit] if isinstance(unit, str) else unit or (1e-3 if guess and (values > _LATEST_S).any() else 1.0)
    if size == DAY_S:
        values = values - _DAYS_TO_1970 * (values > _DAYS_TO_1970).any()
    with np.errstate(over="ignore"):
        times_s = values / round(1 / size) if size < 1 else (values * size).round(3) if size == DAY_S else values * size
    if (late := np.abs(times_s) > _LATEST_S).any():
        raise InputError(
            f'{place(int(late.argmax()))}: as seconds, this time is over 3,000 years. Set `time_unit` to "ms", "us" or '
            '"ns".'
        )
    return np.asarray(times_s)


def _are_days(values: Floats, extent_m: float) -> bool:
    """A spreadsheet's dates or times of day. As seconds they would be supersonic, or microseconds apart."""
    known = np.unique(values[~np.isnan(values)])
    if len(known) < 2 or not (known[0] > _DAYS_TO_1970 and known[-1] < 3 * _DAYS_TO_1970) | (
        known[0] > 0 and known[-1] < 1
    ):
        return False
    whole_ms = np.abs(known * 1e3 - (known * 1e3).round()).max() < 1e-4
    return not whole_ms and (
        extent_m > _SOUND_MPS * np.ptp(known) or (known[0] > 1 and np.median(np.diff(known)) < 5e-4)
    )


def _are_hhmmss(values: Floats, beside_date: bool) -> bool:
    """Without a date, only a jump of 40 at the turn of a minute tells them from seconds."""
    known = np.unique(values[~np.isnan(values)])
    if (
        not len(known)
        or known[0] < 0
        or known[-1] >= 240000
        or (known % 100 >= 60).any()
        or (known % 10000 >= 6000).any()
    ):
        return False
    steps = np.diff(known)
    turns = np.diff(known // 100) > 0
    jumps = turns.any() and not turns.all() and abs(steps[turns].min() - 40 - np.median(steps[~turns])) < 1.5
    return bool((jumps and known[-1] >= 10000) or (beside_date and known[0] >= 10000 and (jumps or not turns.any())))


def _with_dates(table: Table, cells: list[str]) -> list[str]:
    dates = (
        [re.sub(r"[ T]00:00:00$", "", cell) for cell in table.text("date")] if "date" in table else [""] * len(cells)
    )
    dates = [date.zfill(6) if date.isdecimal() else date for date in dates]
    return [
        f"{date} {cell}" if date and cell and not re.match(r"\d+[-/]\d+[-/]|\d+\.\d+\.\d+\D", cell) else cell
        for date, cell in zip(dates, cells, strict=True)
    ]


def read_times(table: Table, trace: Trace, extent_m: float) -> tuple[Floats, str, list[str]]:
    """Seconds; whether they are a "date", a "clock" or a "count"; and the columns that gave them."""
    if "time" not in table and "frame" in table:
        return (
            numeric_times(table.numbers("frame", np.nan) / frame_rate_hz(trace), 1.0, table.place),
            "count",
            ["frame"],
        )
    name = "time" if "time" in table else "date"
    column = table.columns[name]
    header = table.headers[name]
    if pa.types.is_timestamp(column.type) or pa.types.is_duration(column.type):
        ticks = np.array(column.cast(pa.int64()).cast(pa.float64(), safe=False), dtype=float)
        return (
            numeric_times(ticks, column.type.unit, table.place),
            "date" if pa.types.is_timestamp(column.type) else "count",
            [name],
        )
    first = next((str(cell) for cell in column.slice(0, 1000).to_pylist() if str(cell).lower() not in BLANKS), "")
    unit = trace.time_unit or SECONDS.get(fold(header)) or unit_in(header, SECONDS, _NAMES)
    # Milliseconds since 1970 have 13 digits, and begin with 1 until the year 2033.
    packed = not unit and _PACKED.fullmatch(first) and len(first) != 13
    if trace.date_format or _WRITTEN.search(first) or packed:
        cells = ["" if cell.lower() in BLANKS else cell for cell in table.text(name)]
    else:
        values = table.numbers(name, np.nan)
        if unit or not _are_hhmmss(values, name == "time" and "date" in table):
            times_s = numeric_times(values, unit or ("days" if _are_days(values, extent_m) else None), table.place)
            return times_s, "date" if (times_s > _EPOCH_S).any() else "count", [name]
        cells = ["" if np.isnan(each) else f"{each:013.6f}" for each in values]
    paired = name == "time" and "date" in table
    times_s, dated = written_times(_with_dates(table, cells) if paired else cells, table.place, trace.date_format)
    return times_s, "date" if dated else "clock", ["date", name] if paired else [name]
