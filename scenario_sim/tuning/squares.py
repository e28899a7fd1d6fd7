"""Readings averaged in small squares, so that standing still counts no more than passing by."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from scenario_sim.arrays import Bools, Floats, Ints, Rows
from scenario_sim.network.radio.budget import CellBudgets
from scenario_sim.simulation.deployment import Deployment, measured_apart
from scenario_sim.tuning.drive_tests import Readings
from scenario_sim.world.kriging import groups_of

_STANDING_M = 1.0
_RIVALS = 8  # the nearest cells on its carrier, which a serving cell is known to beat


@dataclass(frozen=True)
class Squares(Rows):
    """A row for each cell and square. The level is net of the cell's power and pattern."""

    station: Ints
    offset_m: Floats  # [row, 3]: from the site
    gain_db: Floats
    visits: Floats
    bound: Bools  # the gain was at most this
    logged: Bools  # False: only a stronger cell was


def _means(keys: Ints, values: Floats) -> tuple[Ints, Floats, Floats]:
    """The first row of each key, how many have it, and their mean values [key, column]."""
    _, first, group, counts = np.unique(keys, axis=0, return_index=True, return_inverse=True, return_counts=True)
    sums = np.column_stack([np.bincount(group.ravel(), column, len(first)) for column in values.T])
    return first, counts.astype(float), sums / counts[:, None]


class Layout:
    """The base stations, as the receiver of a drive test meets them."""

    def __init__(self, deployment: Deployment, height_m: float) -> None:
        self.deployment = deployment
        self.height_m = height_m
        self.sites_m = np.array([each.position_m for each in deployment.stations])
        self.budgets = CellBudgets.of(deployment.scenario, [each.keys for each in deployment.stations])
        # Cells with one number share their shadowing.
        fields = [
            (each.site, carrier)
            for each, carrier in zip(measured_apart(deployment.stations), self.budgets.carrier, strict=True)
        ]
        numbers = {field: number for number, field in enumerate(dict.fromkeys(fields))}
        self.field = np.array([numbers[each] for each in fields])

    def offsets_m(self, station: Ints, places_m: Floats) -> Floats:
        return np.asarray(np.column_stack([places_m, np.full(len(places_m), self.height_m)]) - self.sites_m[station])

    def sent_dbm(self, station: Ints, offsets_m: Floats) -> Floats:
        """The RSRP that there would be without any path loss."""
        sent_dbm = self.budgets.element_dbm[station]
        for (own,), rows in groups_of(station[:, None]):
            sent_dbm[rows] += np.maximum(self.deployment.station_antennas[own].gain_db(offsets_m[rows]), -60)
        return sent_dbm


def visits_of(readings: Readings) -> Readings:
    """Readings of a cell that follow each other in one place become one."""
    own = readings.take(np.argsort(readings.station, kind="stable"))
    moved = np.linalg.norm(np.diff(own.place_m, axis=0, prepend=np.inf), axis=1) > _STANDING_M
    spot = np.floor(own.place_m / (3 * _STANDING_M))  # Slow steps add up.
    fresh = moved | (np.diff(own.station, prepend=-1) != 0) | np.diff(spot, axis=0, prepend=np.inf).any(axis=1)
    first, _, means = _means(np.cumsum(fresh), np.column_stack([own.place_m, own.level_dbm]))
    return Readings(own.station[first], means[:, :2], means[:, 2])


def _weaker(layout: Layout, served: Readings, square_m: float) -> Readings:
    """The cells that were never logged in a square, each with the level of one that was."""
    squares = np.floor(served.place_m / square_m).astype(np.int64)
    _, first, square = np.unique(squares, axis=0, return_index=True, return_inverse=True)
    heard = np.unique(served.station)
    count = min(_RIVALS + 1, len(heard))
    rivals = heard[KDTree(layout.sites_m[heard, :2]).query(served.place_m[first], [*range(1, count + 1)])[1]].ravel()
    rows = np.repeat(first, count)
    stations = len(layout.sites_m)
    unlogged = ~np.isin(square.ravel()[rows] * stations + rivals, square.ravel() * stations + served.station)
    alike = layout.budgets.carrier[rivals] == layout.budgets.carrier[served.station[rows]]
    return Readings(rivals, served.place_m[rows], served.level_dbm[rows]).take(unlogged & alike)


def squares_of(layout: Layout, readings: Readings, square_m: float, floor_dbm: float, serving_only: bool) -> Squares:
    visits = visits_of(readings)
    keys = np.column_stack([visits.station, np.floor(visits.place_m / square_m).astype(np.int64)])
    values = np.column_stack([visits.place_m, np.maximum(visits.level_dbm, floor_dbm), visits.level_dbm <= floor_dbm])
    first, counts, means = _means(keys, values)
    logged = Readings(visits.station[first], means[:, :2], means[:, 2])
    weaker = _weaker(layout, logged, square_m) if serving_only else logged.take(slice(0))
    every = Readings.concatenate([logged, weaker])
    offsets_m = layout.offsets_m(every.station, every.place_m)
    return Squares(
        every.station,
        offsets_m,
        every.level_dbm - layout.sent_dbm(every.station, offsets_m),
        np.append(counts, np.ones(len(weaker))),
        np.append(means[:, 3] > 0.5, np.ones(len(weaker), bool)),
        np.arange(len(every)) < len(logged),
    )
