"""The readings in a drive test's files: a place, a cell and a level."""

import functools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pyarrow as pa
from pydantic import AfterValidator, Field
from scipy.ndimage import median_filter

from scenario_sim.arrays import Bools, Floats, Ints, Rows
from scenario_sim.errors import InputError, warn
from scenario_sim.inputs.columns import Table
from scenario_sim.inputs.frame import Frame
from scenario_sim.inputs.geometry_cells import with_points
from scenario_sim.inputs.headers import fold, with_units
from scenario_sim.inputs.places import PLACE_COLUMNS, PLACE_LABELS, local_places_m
from scenario_sim.inputs.tables import read_table
from scenario_sim.inputs.unread import warn_of_unread
from scenario_sim.scenario.base import USER_HEIGHT_M, Number, Power, Settings
from scenario_sim.scenario.columns import AxisOrder, Column, PlaceColumn, by_name_or_number
from scenario_sim.scenario.movement import LengthUnit
from scenario_sim.simulation.setup import Setup

_CELLS = ["cell", "cell_name", "base_station", "serving_cell", "eci", "nci", "cell_id", "ci", "cid", "site", "pci"]
_LEVELS = [
    "rsrp",
    "ss_rsrp",
    "serving_rsrp",
    "lte_rsrp",
    "level",
    "rx_level",
    "rxlev",
    "rx_power",
    "rss",
    "rssi",
    "dbm",
]
_COLUMNS = PLACE_COLUMNS | {
    "cell": _CELLS,
    "level": with_units(_LEVELS, ["dbm", "db"]),
    "node": ["node", "enodeb", "enb", "enb_id", "enodeb_id"],
    "accuracy": with_units(["accuracy", "horizontal_accuracy", "gps_accuracy"], ["m"]),
}
# G-NetTrack's NCell1 and NRxLev1, and the likes of neighbour_2_cell and n2_rsrp.
_NEIGHBOUR = re.compile(r"(?:neighbou?r|nbr|nb|n)(\d*)(cellid|cell|eci|ci|pci|rsrp|rxlev|level)(?:dbm?)?(\d*)")
_CELL_WORDS = ("cellid", "cell", "eci", "ci", "pci")
_LEVELS_DBM = (-170, 30)  # Loggers write −200 or 2147483647 for no reading.
_WORST_ACCURACY_M = 50.0
_JUMP_M = 50.0
_FIXES_IN_MEDIAN = 9
_CELLS_PER_NODE = 256


class DriveTest(Settings):
    """How to read a drive test, where its files leave that open."""

    columns: Annotated[
        dict[Literal[PlaceColumn, "cell", "level", "node", "accuracy"], Column], AfterValidator(by_name_or_number)
    ] = Field(default_factory=dict)
    coordinates: str | None = None
    axis_order: AxisOrder | None = None
    length_unit: LengthUnit | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    height_m: Number = USER_HEIGHT_M
    """Of the receiver."""
    floor_dbm: Power | None = None
    """Levels up to this only say that the signal was no stronger. Default: the least level, if many rows have it."""
    serving_only: bool | None = None
    """Whether a cell that is not in a row was weaker there. Default: where no fix has two cells, and cells change."""


@dataclass(frozen=True)
class Readings(Rows):
    """In the order in which they were logged."""

    station: Ints
    place_m: Floats  # [reading, 2]
    level_dbm: Floats


def _pairs(table: Table) -> Iterator[tuple[list[str], Floats]]:
    """The cells and levels of the main columns, and then of each neighbour."""
    yield table.text("cell"), table.numbers("level", np.nan)
    neighbours: dict[str, dict[str, str]] = {}
    for name in table.columns:
        if name[0] == "?" and (found := _NEIGHBOUR.fullmatch(fold(name))):
            part = "cell" if found[2] in _CELL_WORDS else "level"
            neighbours.setdefault(found[1] + found[3], {}).setdefault(part, name)
    for own in neighbours.values():
        if len(own) == 2:
            yield table.text(own["cell"]), table.numbers(own["level"], np.nan)


def _stations(table: Table, cells: list[str], numbers: dict[str, int]) -> Ints:
    """−1 for unknown cells. Phones may log an LTE cell as its eNodeB and its number there."""
    nodes = table.text("node") if "node" in table else [""] * len(cells)

    def number(node: str, cell: str) -> int:
        names = [f"{node}-{cell}", cell, cell.removesuffix(".0")]
        if node.isdecimal() and cell.isdecimal():
            names.insert(0, str(int(node) * _CELLS_PER_NODE + int(cell)))
        return next((numbers[name] for name in names if name in numbers), -1)

    return np.fromiter(map(functools.cache(number), nodes, cells), np.int64, len(cells))


def _jumps(places_m: Floats) -> Bools:
    """Fixes that lie far off the running median. In a file whose rows follow no route, there are none."""
    fresh = np.diff(places_m, axis=0, prepend=np.nan).any(axis=1)
    fixes_m = places_m[fresh]
    if len(fixes_m) < _FIXES_IN_MEDIAN:
        return np.zeros(len(places_m), bool)
    medians_m = np.column_stack([median_filter(each, _FIXES_IN_MEDIAN, mode="nearest") for each in fixes_m.T])
    steps_m = median_filter(np.linalg.norm(np.diff(fixes_m, axis=0, prepend=fixes_m[:1]), axis=1), _FIXES_IN_MEDIAN)
    # Where the route turns back, the median lags by a few steps.
    off = np.linalg.norm(fixes_m - medians_m, axis=1) > np.maximum(_JUMP_M, 4 * steps_m)
    return np.asarray(off[np.cumsum(fresh) - 1] & (off.mean() < 0.1))


def _read_file(
    path: Path, settings: DriveTest, frame: Frame, numbers: dict[str, int], unknown: Counter[str]
) -> Readings:
    table = read_table(
        path,
        _COLUMNS,
        columns=settings.columns,
        essential=["latitude", "longitude", "cell", "level"],
        labels=["cell", "node", *PLACE_LABELS],
        also=lambda header: bool(_NEIGHBOUR.fullmatch(fold(header))),
        encoding=settings.encoding,
        decimal=settings.decimal,
    )
    table = with_points(table, settings.axis_order)[0]
    if "cell" not in table and len(set(numbers.values())) == 1:
        warn_of_unread(table, "cell", "all rows are of the one base station", "cell|pci|site|sector")
        table.columns["cell"] = pa.array([next(iter(numbers))] * len(table))
    table.require("cell", "level")
    placed = frame.origin_deg is not None
    places_m = local_places_m(table, settings, frame)[0]
    if not placed and frame.origin_deg:
        raise InputError(f"{path}: it has latitudes, and the scenario has no place on the Earth. Add an [origin].")
    good = np.isfinite(places_m).all(axis=1) & ~(table.numbers("accuracy", np.nan) > _WORST_ACCURACY_M)
    good[good] = ~_jumps(places_m[good])
    if not good.all():
        lines = ", ".join(map(str, table.lines[~good][:5])) + ", …" * bool((~good).sum() > 5)
        warn(
            f"{path}: left out {(~good).sum():,} rows whose fix is missing, inexact or off the route "
            f"({table.unit} {lines})."
        )
    parts: list[Readings] = []
    rows = []
    for cells, levels_dbm in _pairs(table):
        station = _stations(table, cells, numbers)
        heard = good & (levels_dbm > _LEVELS_DBM[0]) & (levels_dbm < _LEVELS_DBM[1])
        if not parts and (silent := good & ~heard).any():
            warn(f"{table.place(int(silent.argmax()))}: there is no level here; left out {silent.sum():,} such rows.")
        unknown.update(cells[row] for row in np.flatnonzero(heard & (station < 0)))
        rows.append(np.flatnonzero(heard & (station >= 0)))
        parts.append(Readings(station, places_m, levels_dbm).take(rows[-1]))
    return Readings.concatenate(parts).take(np.argsort(np.concatenate(rows), kind="stable"))


def read_drive_test(paths: Sequence[Path], settings: DriveTest, setup: Setup) -> Readings:
    """A cell is known by its base station's name, with or without the prefix of its site list."""
    names = setup.deployment.station_names
    prefixes = [*(each.prefix for each in setup.deployment.scenario.site_lists), ""]
    numbers = {name.removeprefix(prefix): row for prefix in prefixes for row, name in enumerate(names)}
    unknown = Counter[str]()
    readings = Readings.concatenate([_read_file(path, settings, setup.frame, numbers, unknown) for path in paths])
    if unknown:
        counts = ", ".join(f"{name[:30]!r} ({count:,})" for name, count in unknown.most_common(10))
        warn(
            f"{paths[0]}: left out {unknown.total():,} readings of {len(unknown):,} cells that the scenario lacks: "
            f"{counts}. Its base stations have names like {names[0]!r}; `columns.cell` chooses another column."
        )
    return readings
