"""Simple kriging of a field with the covariance σ² exp(−Δ / L), a tile at a time, from the data nearest to each."""

from collections.abc import Iterator

import numpy as np

from scenario_sim.arrays import Floats, Ints
from scenario_sim.scenario.environment import Tuned

_NEIGHBOURS = 200
_SQUARES_PER_TILE = 10  # With a datum in every square, the neighbours still cover the tile and its rim.
_REACH = 5.0  # correlation distances, beyond which data say nothing


class Kriging:
    """The data of one field. Points are [point, 2], in metres."""

    def __init__(self, tuned: Tuned, points_m: Floats, readings: Floats) -> None:
        """readings: how many were averaged at each point."""
        from scipy.spatial import KDTree

        self.points_m = points_m
        self.noise_db2 = tuned.nugget_db**2 / readings + 1e-4
        self.tile_m = min(tuned.correlation_m, _SQUARES_PER_TILE * tuned.square_m)
        self._tuned = tuned
        self._tree = KDTree(points_m)

    def _covariance(self, points_m: Floats, others_m: Floats) -> Floats:
        from scipy.spatial.distance import cdist

        return np.asarray(self._tuned.sigma_db**2 * np.exp(cdist(points_m, others_m) / -self._tuned.correlation_m))

    def in_tile(self, tile: Ints, points_m: Floats, values_db: Floats, variance: bool) -> tuple[Floats, Floats]:
        """The field's mean at some points of one tile, given a value at each datum, and its variance if asked."""
        from scipy.linalg import cho_factor, cho_solve, solve_triangular

        reach_m = self.tile_m + _REACH * self._tuned.correlation_m
        near = self._tree.query((tile + 0.5) * self.tile_m, _NEIGHBOURS, distance_upper_bound=reach_m)[1]
        near = near[near < len(self.points_m)]
        variance_db2 = np.full(len(points_m), self._tuned.sigma_db**2)
        if not len(near):
            return np.zeros(len(points_m)), variance_db2
        data_m = self.points_m[near]
        factor = cho_factor(
            self._covariance(data_m, data_m) + np.diag(self.noise_db2[near]), lower=True, check_finite=False
        )
        between = self._covariance(data_m, points_m)
        if variance:
            variance_db2 -= (solve_triangular(factor[0], between, lower=True, check_finite=False) ** 2).sum(axis=0)
        return cho_solve(factor, values_db[near], check_finite=False) @ between, variance_db2.clip(0)

    def at(self, points_m: Floats, values_db: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance at any points."""
        found = np.empty((2, len(points_m)))
        for tile, rows in groups_of(np.floor(points_m / self.tile_m).astype(np.int64)):
            found[:, rows] = self.in_tile(tile, points_m[rows], values_db, True)
        return found[0], found[1]


def groups_of(keys: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Each row of keys [row, key] that differs, and the rows that have it."""
    order = np.lexsort(keys.T)
    starts = np.flatnonzero(np.diff(keys[order], axis=0).any(axis=1)) + 1
    for rows in np.split(order, starts) if len(order) else ():
        yield keys[rows[0]], rows
