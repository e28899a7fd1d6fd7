"""Numerical estimators for lognormal lifetimes."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from scenario_sim.analysis.fits import Fit, Likelihood, degenerate
from scenario_sim.analysis.intervals import Intervals, takes_intervals
from scenario_sim.analysis.laws import Lognormal
from scenario_sim.analysis.resampling import influences, information, resampled_errors
from scenario_sim.arrays import NEPER_PER_DB, Floats
from scenario_sim.streams import generator

_NAMES = ["birth_rate_per_m", "mean_db", "variance_db2", "mean_lifetime_m"]
_BOUNDS = np.array([[-150.0, 80.0], [0.05, 40.0]])  # mean and standard deviation, in dB
_ECDF_POINTS = 400


def _too_few(method: str, intervals: Intervals) -> Fit | None:
    if answer := degenerate(method, intervals, _NAMES):
        return answer
    whole_m = intervals.length_m[intervals.cut_ends == 0]
    if len(whole_m) < 2 or np.ptp(whole_m) < 1e-9:
        note = "Three parameters need uncensored intervals of at least two lengths. Fit the exponential law."
        return Fit(method, len(intervals), dict.fromkeys(_NAMES), note=note)
    return None


def _search(cost: Callable[[Floats], float], start: Floats, tolerance: float) -> Floats:
    start = np.clip(start, _BOUNDS[:, 0] + 0.01, _BOUNDS[:, 1] - 1.01)
    options = {
        "xatol": tolerance,
        "fatol": np.inf,
        "initial_simplex": start + np.array([[0, 0], [1, 0], [0, 1.0]]),
        "maxfev": 2000,
    }
    return np.asarray(optimize.minimize(cost, start, method="Nelder-Mead", bounds=_BOUNDS, options=options).x)


def _first_guess(intervals: Intervals) -> Floats:
    levels_db = 10 * np.log10(intervals.length_m[:: len(intervals) // 10_000 + 1])
    return np.array([levels_db.mean(), levels_db.std()])


def _values(law: Lognormal) -> dict[str, float | None]:
    return dict(vars(law)) | {"mean_lifetime_m": law.mean_lifetime_m}


def _law_at(parameters: Floats) -> Lognormal:
    return Lognormal(math.exp(parameters[0]), parameters[1], parameters[2])


def _errors(likelihood: Likelihood, law: Lognormal, grouped: bool) -> list[float] | None:
    """None unless the likelihood has a peak."""
    centre, mean_m = np.array([math.log(law.birth_rate_per_m), law.mean_db, law.variance_db2]), law.mean_lifetime_m
    steps = 1e-3 * np.array([1, math.sqrt(law.variance_db2), law.variance_db2])
    if np.linalg.eigvalsh(matrix := information(likelihood, _law_at, centre, steps))[0] <= 0:
        return None
    gradients = np.vstack(
        [np.diag([law.birth_rate_per_m, 1, 1]), [0, mean_m * NEPER_PER_DB, mean_m * NEPER_PER_DB**2 / 2]]
    )
    if grouped:
        return resampled_errors(gradients @ influences(likelihood, _law_at, centre, steps))
    return list(map(float, np.sqrt(np.diag(gradients @ np.linalg.inv(matrix) @ gradients.T))))


@takes_intervals
def fit_lognormal(intervals: Intervals) -> Fit:
    """Maximum likelihood for the true lifetimes. The errors resample groups, or else follow from the information."""
    if answer := _too_few("lognormal", intervals):
        return answer
    likelihood = Likelihood(intervals)

    def with_best_rate(shape: Floats) -> Lognormal:
        law = Lognormal(1.0, float(shape[0]), float(shape[1] ** 2))
        return replace(law, birth_rate_per_m=len(intervals) / max(likelihood.expected_count(law), 1e-200))

    best = _search(lambda shape: -likelihood(with_best_rate(shape)), _first_guess(intervals), 1e-6)
    law = with_best_rate(best)
    errors = (
        None
        if (np.abs(best[:, None] - _BOUNDS) < 1e-3).any()
        else _errors(likelihood, law, intervals.group is not None)
    )
    if errors is None:
        note = (
            "The likelihood has no peak inside the range searched, so these values are one of many that fit. Add data."
        )
        return Fit("lognormal", len(intervals), _values(law), {}, law, likelihood(law), note)
    return Fit("lognormal", len(intervals), _values(law), dict(zip(_NAMES, errors, strict=True)), law, likelihood(law))


def truncated_cdf(mean_db: float, sigma_db: float, low_m: float, high_m: float, length_m: Floats) -> Floats:
    def log_above(at_m: Floats | float) -> Floats:
        return np.asarray(special.log_ndtr((mean_db - 10 * np.log10(np.maximum(at_m, 1e-300))) / sigma_db))

    low = log_above(low_m)
    return np.asarray(
        np.expm1(log_above(np.clip(length_m, low_m, high_m)) - low) / min(np.expm1(log_above(high_m) - low), -1e-300)
    )


@takes_intervals
def fit_truncated_lognormal(intervals: Intervals, resamples: int = 30) -> Fit:
    """The usual fit, which takes observed lifetimes at face value: least vertical distance to their ECDF.

    It describes what was observed and not the process, so it has no `law`. Standard errors are by bootstrap.
    """
    if answer := _too_few("truncated-lognormal", intervals):
        return answer
    count, lengths_m, longest_m = len(intervals), np.sort(intervals.length_m), float(intervals.windows_m.max())
    points_m = np.unique(lengths_m[np.linspace(0, count - 1, _ECDF_POINTS).astype(int)])
    # The ECDF just before and at each point.
    steps = np.column_stack([np.searchsorted(lengths_m, points_m, side) for side in ("left", "right")]).ravel() / count

    def nearest(ecdf: Floats, start: Floats, tolerance: float) -> Floats:
        def distance(shape: Floats) -> float:
            return float(
                np.abs(
                    truncated_cdf(shape[0], shape[1], intervals.min_length_m, longest_m, points_m)[:, None]
                    - ecdf.reshape(-1, 2)
                ).max()
            )

        return _search(distance, start, tolerance)

    def values(shape: Floats) -> list[float]:
        law = Lognormal(count / float(intervals.windows_m.sum()), float(shape[0]), float(shape[1] ** 2))
        return [law.birth_rate_per_m, law.mean_db, law.variance_db2, law.mean_lifetime_m]

    best, random = nearest(steps, nearest(steps, _first_guess(intervals), 1e-3), 1e-5), generator("bootstrap")
    estimates: dict[str, float | None] = dict(zip(_NAMES, values(best), strict=True))
    if resamples < 2:
        return Fit("truncated-lognormal", count, estimates)
    resampled = np.cumsum(random.multinomial(count, np.diff(steps, prepend=0.0), resamples), axis=1) / count
    sizes = np.array([count] if intervals.group is None else np.bincount(intervals.group))
    if intervals.group is not None:
        before = sum(np.searchsorted(points_m, intervals.length_m, side) for side in ("left", "right"))
        for trial in resampled:
            weights = random.poisson(1.0, len(sizes))[intervals.group] + 1e-9
            trial[:] = np.cumsum(np.bincount(before, weights, len(steps)))[: len(steps)] / weights.sum()
    trials = [values(nearest(ecdf, best, 0.1 / math.sqrt(count))) for ecdf in resampled]
    # Half the central 68%, as one wild resample would rule a standard deviation.
    errors = (np.ptp(np.quantile(trials, [0.16, 0.84], axis=0), axis=0) / 2).tolist()
    errors[0] = values(best)[0] * math.sqrt(count if intervals.group is None else sizes @ sizes) / count
    return Fit(
        "truncated-lognormal",
        count,
        estimates,
        dict(zip(_NAMES, errors, strict=True)),
    )
