"""The law, the offsets and the shadowing's covariance, by maximum likelihood."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, special
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from scenario_sim.arrays import Bools, Floats, Ints
from scenario_sim.errors import InputError
from scenario_sim.scenario.environment import Tuned
from scenario_sim.tuning.squares import Layout, Squares
from scenario_sim.world.kriging import Kriging, groups_of
from scenario_sim.world.tuned import Residuals

_BLOCK = 200  # squares. The likelihood takes blocks of neighbours as independent of each other.
_MOST_BLOCKS = 40  # for the covariance
_ROUNDS = 60
_LEAST_SQUARES = 30
_LEAST_SPREAD = 0.05  # decades, RMS, of the distances to one cell
_NOTABLE_BOUND = 0.05  # the chance that a world would break it


@dataclass(frozen=True)
class Fit:
    """The tuned level, the standard error of each of its numbers, and what the shadowing is conditioned on."""

    tuned: Tuned
    errors: dict[str, float]
    offset_errors_db: dict[str, float]
    residuals: Residuals


def _under(bound_db: Floats, sigma_db: Floats | float) -> tuple[Floats, Floats]:
    """The mean and the variance of a centred normal that is known to lie under a bound."""
    z = bound_db / sigma_db
    ratio = np.exp(-z * z / 2 - special.log_ndtr(z)) / np.sqrt(2 * np.pi)
    return -sigma_db * ratio, sigma_db**2 * (1 - z * ratio - ratio**2)


def _law(cell: Ints, decades: Floats, gain_db: Floats, bound: Bools) -> tuple[Floats, float, Floats]:
    """Each cell's gain at 100 m, the slope for a decade, and the gains with each bound replaced by its expectation.

    This is least squares where there are no bounds, and else Tobit's regression by expectation and maximisation.
    """
    counts = np.bincount(cell)
    centred = decades - (np.bincount(cell, decades) / counts)[cell]
    filled_db = gain_db.copy()
    hidden_db2 = 0.0
    for _ in range(_ROUNDS if bound.any() else 1):
        slope_db = float(centred @ filled_db / (centred @ centred))
        intercepts_db = np.bincount(cell, filled_db - slope_db * decades) / counts
        law_db = intercepts_db[cell] + slope_db * decades
        sigma_db = max(np.sqrt((np.sum((filled_db - law_db) ** 2) + hidden_db2) / len(cell)), 0.01)
        mean_db, variance_db2 = _under((gain_db - law_db)[bound], sigma_db)
        filled_db[bound] = law_db[bound] + mean_db
        hidden_db2 = variance_db2.sum()
    return intercepts_db, slope_db, filled_db


def _blocks(rows: Ints, points_m: Floats) -> Iterator[Ints]:
    """Halves along the longer side, until they are small."""
    if len(rows) <= _BLOCK:
        yield rows
        return
    along_m = points_m[rows, np.ptp(points_m[rows], axis=0).argmax()]
    for half in np.array_split(rows[np.argsort(along_m, kind="stable")], 2):
        yield from _blocks(half, points_m)


def _factor(distances_m: Floats, visits: Floats, shadowing: Floats) -> Any:
    sigma_db, correlation_m, nugget_db = shadowing
    covariance = sigma_db**2 * np.exp(distances_m / -correlation_m) + np.diag(nugget_db**2 / visits + 1e-4)
    return cho_factor(covariance, lower=True, check_finite=False)


def _shadowing(squares: Squares, residual_db: Floats, blocks: list[Ints], square_m: float) -> tuple[Floats, Floats]:
    """σ, the correlation distance and the nugget, and their standard errors."""
    chosen = blocks[:: -(-len(blocks) // _MOST_BLOCKS)]
    distances_m = [cdist(squares.offset_m[rows, :2], squares.offset_m[rows, :2]) for rows in chosen]

    def cost(logs: Floats) -> float:
        total = 0.0
        for rows, own_m in zip(chosen, distances_m, strict=True):
            factor = _factor(own_m, squares.visits[rows], np.exp(logs))
            total += np.log(factor[0].diagonal()).sum() + residual_db[rows] @ cho_solve(factor, residual_db[rows]) / 2
        return total

    spread_db = np.clip(residual_db.std(), 0.2, 30)
    start = np.log([0.8 * spread_db, 10 * square_m, 0.5 * spread_db])
    limits = np.log([(0.05, 39), (square_m, 300 * square_m), (0.05, 39)])
    best = optimize.minimize(cost, start, method="L-BFGS-B", bounds=limits, options={"ftol": 1e-6, "eps": 1e-5}).x
    curvature = optimize.approx_fprime(best - 0.01, lambda logs: optimize.approx_fprime(logs, cost, 0.01), 0.01)
    return np.exp(best), np.exp(best) * np.sqrt(np.abs(np.linalg.pinv(curvature).diagonal()))


def _law_covariance(squares: Squares, cell: Ints, decades: Floats, blocks: list[Ints], shadowing: Floats) -> Floats:
    """Of the cells' gains at 100 m and the slope, as least squares finds them under correlated shadowing."""
    size = cell.max() + 2
    normal, noise = np.zeros((2, size, size))
    for rows in blocks:
        cells, own = np.unique(cell[rows], return_inverse=True)
        design = np.column_stack([np.eye(len(cells))[own], decades[rows]])
        points_m = squares.offset_m[rows, :2]
        coloured = np.tril(_factor(cdist(points_m, points_m), squares.visits[rows], shadowing)[0]).T @ design
        at = np.ix_(*[np.append(cells, size - 1)] * 2)
        normal[at] += design.T @ design
        noise[at] += coloured.T @ coloured
    inverse = np.linalg.pinv(normal)
    return np.asarray(inverse @ noise @ inverse)


def _bounds_as_data(layout: Layout, tuned: Tuned, squares: Squares, residual_db: Floats) -> Bools:
    """Replaces the bounds that a world might break by what kriging expects under them. Returns the rows to keep."""
    kept = squares.logged.copy()
    for _, rows in groups_of(layout.field[squares.station, None]):
        data = rows[squares.logged[rows]]
        bounds = rows[~squares.logged[rows]]
        coarse = np.floor(squares.offset_m[bounds, :2] / max(tuned.correlation_m / 2, tuned.square_m))
        bounds = bounds[np.unique(coarse, axis=0, return_index=True)[1]]
        bounds = bounds[residual_db[bounds] < 3 * tuned.sigma_db]
        kriging = Kriging(tuned, squares.offset_m[data, :2], squares.visits[data])
        mean_db, variance_db2 = kriging.at(squares.offset_m[bounds, :2], residual_db[data])
        sigma_db = np.sqrt(variance_db2 + tuned.nugget_db**2)
        room_db = residual_db[bounds] - mean_db
        residual_db[bounds] = mean_db + _under(room_db, sigma_db)[0]
        kept[bounds] = special.ndtr(-room_db / sigma_db) > _NOTABLE_BOUND
    return kept


def _require_enough(place: object, cell: Ints, decades: Floats) -> None:
    if len(cell) < _LEAST_SQUARES + len(set(cell.tolist())):
        raise InputError(
            f"{place}: the readings of known cells lie in {len(cell)} places, and a fit needs over {_LEAST_SQUARES} "
            "and one more for each cell. Give a longer drive test."
        )
    centred = decades - (np.bincount(cell, decades) / np.bincount(cell))[cell]
    if centred.std() < _LEAST_SPREAD:
        raise InputError(
            f"{place}: each cell's readings are all at about one distance, so they show no law. Add some that are "
            "nearer or farther."
        )


def fit(layout: Layout, squares: Squares, square_m: float, place: Path) -> Fit:
    heard, cell = np.unique(squares.station, return_inverse=True)
    decades = np.log10(np.maximum(np.linalg.norm(squares.offset_m, axis=1), square_m) / 100)
    logged = squares.logged
    _require_enough(place, cell[logged], decades[logged])
    gain_db = squares.gain_db + 20 * np.log10(layout.budgets.carrier_hz[squares.station] / 1e9)
    intercepts_db, slope_db, filled_db = _law(cell, decades, gain_db, squares.bound)
    residual_db = np.where(logged, filled_db, gain_db) - intercepts_db[cell] - slope_db * decades
    fields = groups_of(layout.field[squares.station[logged], None])  # The logged squares come first.
    blocks = [block for _, rows in fields for block in _blocks(rows, squares.offset_m[:, :2])]
    shadowing, shadowing_errors = _shadowing(squares, residual_db[logged], blocks, square_m)
    covariance = _law_covariance(squares, cell, decades, blocks, shadowing)
    shares = np.bincount(cell[logged]) / logged.sum()  # A cell with few readings has little say in the mean.
    mean = np.append(shares, 0)
    contrasts = np.eye(len(mean))[:-1] - mean
    names = np.array(layout.deployment.station_names, object)
    offsets_db = intercepts_db - shares @ intercepts_db
    keys = ("sigma_db", "correlation_m", "nugget_db")
    values = {"loss_db": -shares @ intercepts_db, "exponent": -slope_db / 10} | dict(zip(keys, shadowing, strict=True))
    tuned = Tuned.model_construct(
        None,
        file=place,
        square_m=square_m,
        offsets_db=dict(zip(names[heard], offsets_db.round(3).tolist(), strict=True)),
        **{key: round(float(value), 4) for key, value in values.items()},
    )
    errors = {"loss_db": np.sqrt(mean @ covariance @ mean), "exponent": np.sqrt(covariance[-1, -1]) / 10}
    offset_errors_db = np.sqrt(np.einsum("ij,jk,ik->i", contrasts, covariance, contrasts).clip(0))
    kept = _bounds_as_data(layout, tuned, squares, residual_db)
    residuals = Residuals(
        names[squares.station], squares.offset_m[:, 0], squares.offset_m[:, 1], residual_db, squares.visits
    )
    return Fit(
        tuned,
        {key: float(value) for key, value in (errors | dict(zip(keys, shadowing_errors, strict=True))).items()},
        dict(zip(names[heard], offset_errors_db.tolist(), strict=True)),
        residuals.take(kept),
    )
