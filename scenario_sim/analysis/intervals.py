"""Lifetimes as they were observed: along a track or an array, through windows of finite length."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from scenario_sim.arrays import Floats, Ints
from scenario_sim.errors import InputError, first_argument, tell, warn
from scenario_sim.inputs.columns import Table
from scenario_sim.inputs.headers import METRES, fold, with_units
from scenario_sim.inputs.identity import choose_identity, id_columns
from scenario_sim.inputs.places import lengths_m
from scenario_sim.inputs.tables import read_table

_SLACK_M = 1e-9
_COLUMNS = {
    "start_m": ["start_m", *with_units(["start", "birth"], METRES)],
    "end_m": ["end_m", *with_units(["end", "death"], METRES)],
    "window_start_m": ["window_start_m", *with_units(["window_start"], METRES)],
    "window_end_m": ["window_end_m", *with_units(["window_end"], METRES)],
}
_WINDOWS = ["window", "track", "site", "route", "run", "trial", "measurement", "location", "position", "user", "link"]
_WINDOWS += [f"{name}_{end}" for name in _WINDOWS for end in ("id", "name", "no")]


@dataclass(frozen=True)
class Intervals:
    """Make one with `observe`, `read_intervals`, `route_intervals` or `array_intervals`."""

    start_m: Floats
    """From the start of the interval's window."""
    length_m: Floats
    window: Ints
    cut_ends: Ints
    """How many of its two ends the window censors."""
    windows_m: Floats
    """The length of every window, empty ones included."""
    min_length_m: float
    """Δ₀, the minimum feature size."""
    group: Ints | None = None
    """Counted from 0. Intervals of one group, such as a cluster's MPCs, depend on each other."""

    def __len__(self) -> int:
        return len(self.length_m)

    @property
    def usable_m(self) -> Floats:
        """L₀ = L − Δ₀, of the windows in which anything can be seen."""
        return np.asarray(self.windows_m[self.windows_m > self.min_length_m] - self.min_length_m)


takes_intervals = first_argument(Intervals, "Give what route_intervals(), read_intervals() or observe() returns")


def observe(
    start_m: ArrayLike,
    end_m: ArrayLike,
    windows_m: ArrayLike,
    min_length_m: float = 0.0,
    window: ArrayLike | None = None,
    group: ArrayLike | None = None,
) -> Intervals:
    """What windows show of these intervals: each is cut to its own, and dropped if shorter than min_length_m.

    windows_m: [start, end], or [window, 2], with `window` giving each interval's row.
    group: a label for each interval, such as its cluster, which the fits' standard errors resample by.
    """
    edges_m, start, end = (
        np.asarray(windows_m, float).reshape(-1, 2),
        np.asarray(start_m, float),
        np.asarray(end_m, float),
    )
    rows = np.zeros(len(start), int) if window is None else np.asarray(window, int)
    if not (np.isfinite(edges_m).all() and (edges_m[:, 0] <= edges_m[:, 1]).all() and 0 <= min_length_m < np.inf):
        raise InputError("each window needs a finite start below its end, and the minimum length must be 0 or more.")
    if not start.shape == end.shape == rows.shape or not (start <= end).all():
        raise InputError("start_m and end_m must be equally many, with no NaN and no start beyond its end.")
    if group is not None and np.shape(group) != start.shape:
        raise InputError("group must have one label for each interval.")
    spans_m = edges_m[:, 1] - edges_m[:, 0]
    start, end, span_m = start - edges_m[rows, 0], end - edges_m[rows, 0], spans_m[rows]
    cut_ends = (start <= _SLACK_M).astype(np.int8) + (end >= span_m - _SLACK_M)
    start = np.maximum(start, 0.0)
    length_m = np.minimum(end, span_m) - start
    seen = (length_m >= min_length_m - _SLACK_M) & (length_m > 0) & (span_m > min_length_m)
    groups = None if group is None else np.unique(np.asarray(group)[seen], return_inverse=True)[1]
    return Intervals(
        start[seen], np.maximum(length_m[seen], min_length_m), rows[seen], cut_ends[seen], spans_m, min_length_m, groups
    )


def _window_numbers(table: Table) -> Ints:
    """Names that differ only in capitals are one window."""
    column = next((name for name in table.columns if fold(name) in ("window", "windowid")), None)
    column = column or choose_identity(table, _WINDOWS, None, "window", "Call the column that is meant `window`.")
    if column is None:
        return np.zeros(len(table), int)
    names, numbers = np.unique([cell.casefold() for cell in table.text(column)], return_inverse=True)
    if len(names) < len(set(table.text(column))):
        warn(f"{table.path}: windows whose names differ only in capitals count as one.")
    return numbers


def read_intervals(
    path: str | Path,
    window_m: tuple[float, float] | None = None,
    min_length_m: float = 0.0,
    *,
    clip: bool = False,
    decimal: str | None = None,
) -> Intervals:
    """From a table with start_m and end_m. Columns window, window_start_m and window_end_m pool several windows."""
    table = read_table(Path(path), _COLUMNS, also=id_columns(_WINDOWS), decimal=decimal)
    start_m, end_m = (lengths_m(table, name, blank=None) for name in ("start_m", "end_m"))
    table.refuse(end_m < start_m, "end_m is before start_m. Swap them.")
    if window_m is None and "window_start_m" not in table:
        raise InputError(
            f"{path}: its window is not known. Give --window X1 X2, or columns window_start_m and window_end_m."
        )
    if window_m and not window_m[0] + min_length_m < window_m[1]:
        raise InputError(
            f"--window {window_m[0]:g} {window_m[1]:g} must be longer than --min-length {min_length_m:g}, start first."
        )
    low_m, high_m = (
        lengths_m(table, name, blank=edge)
        for name, edge in zip(("window_start_m", "window_end_m"), window_m or (None, None), strict=True)
    )
    table.refuse(high_m <= low_m, "window_end_m is not beyond window_start_m. Correct them.")
    outside = (start_m < low_m - _SLACK_M) | (end_m > high_m + _SLACK_M)
    table.refuse(outside & (not clip), "this interval reaches outside its window. Correct one of them, or add --clip.")
    names = _window_numbers(table)
    windows, rows = np.unique(np.column_stack([names, low_m, high_m]), axis=0, return_inverse=True)
    intervals = observe(start_m, end_m, windows[:, 1:] if len(table) else window_m or (0, 0), min_length_m, rows)
    if dropped := len(table) - len(intervals):
        warn(
            f"{path}: left out {dropped} intervals of no length, or shorter than {min_length_m:g} m within their "
            "window."
        )
    tell(
        f"{path}: {len(intervals):,} intervals in {len(intervals.windows_m):,} "
        f"window{'s' * (len(intervals.windows_m) != 1)}"
    )
    return intervals
