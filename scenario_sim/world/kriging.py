"""Simple kriging of a field with the covariance σ² exp(−Δ / L), a tile at a time, from the data nearest to each."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scenario_sim.arrays import Floats, Ints
from scenario_sim.scenario.environment import Tuned

_NEIGHBOURS = 200
_SQUARES_PER_TILE = 10  # With a datum in every square, the neighbours still cover the tile and its rim.
_REACH = 5.0  # correlation distances, beyond which data say nothing


def tile_m(tuned: Tuned) -> float:
    return min(tuned.correlation_m, _SQUARES_PER_TILE * tuned.square_m)


def _covariance(tuned: Tuned, points_m: Floats, others_m: Floats) -> Floats:
    from scipy.spatial.distance import cdist

    # In place, since fresh arrays of this size cost more than the arithmetic.
    values: Floats = cdist(points_m / tuned.correlation_m, others_m / tuned.correlation_m)
    np.exp(np.negative(values, out=values), out=values)
    values *= tuned.sigma_db**2
    return values


class TileMean(NamedTuple):
    """The kriged mean in one tile, as a weighted sum of covariances with its data."""

    tuned: Tuned
    data_m: Floats
    weights: Floats

    def at(self, points_m: Floats) -> Floats:
        # A matrix product would round by the number of points.
        return np.asarray((_covariance(self.tuned, points_m, self.data_m) * self.weights).sum(axis=1))


class Kriging:
    """The data of one field. Points are [point, 2], in metres."""

    def __init__(self, tuned: Tuned, points_m: Floats, readings: Floats) -> None:
        """readings: how many were averaged at each point."""
        from scipy.spatial import KDTree

        self.points_m = points_m
        self.noise_db2 = tuned.nugget_db**2 / readings + 1e-4
        self._tuned = tuned
        self._tree = KDTree(points_m)

    def _solve(self, tile: Ints, values_db: Floats) -> tuple[TileMean, Floats]:
        """With the Cholesky factor of its data's covariance."""
        from scipy.linalg import cho_solve, cholesky

        tuned = self._tuned
        reach_m = tile_m(tuned) + _REACH * tuned.correlation_m
        distances_m, near = self._tree.query((tile + 0.5) * tile_m(tuned), _NEIGHBOURS, distance_upper_bound=reach_m)
        if distances_m[0] > 2 * tile_m(tuned):  # Seen from afar, the nearest data screen the others.
            near = near[: _NEIGHBOURS // 2]
        near = near[near < len(self.points_m)]
        data_m = self.points_m[near]
        covariance = _covariance(tuned, data_m, data_m)
        covariance[np.diag_indices(len(near))] += self.noise_db2[near]
        lower = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
        return TileMean(tuned, data_m, cho_solve((lower, True), values_db[near], check_finite=False)), lower

    def mean_in(self, tile: Ints, values_db: Floats) -> TileMean:
        """Given a value at each datum."""
        return self._solve(tile, values_db)[0]

    def at(self, points_m: Floats, values_db: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance at any points."""
        from scipy.linalg import solve_triangular

        tuned = self._tuned
        mean_db = np.empty(len(points_m))
        explained_db2 = np.empty(len(points_m))
        for tile, rows in groups_of(np.floor(points_m / tile_m(tuned)).astype(np.int64)):
            mean, lower = self._solve(tile, values_db)
            between = _covariance(tuned, mean.data_m, points_m[rows])
            mean_db[rows] = mean.weights @ between
            explained_db2[rows] = (solve_triangular(lower, between, lower=True, check_finite=False) ** 2).sum(axis=0)
        return mean_db, (tuned.sigma_db**2 - explained_db2).clip(0)


def groups_of(keys: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Each row of keys [row, key] that differs, and the rows that have it."""
    order = np.lexsort(keys.T)
    starts = np.flatnonzero(np.diff(keys[order], axis=0).any(axis=1)) + 1
    for rows in np.split(order, starts) if len(order) else ():
        yield keys[rows[0]], rows
