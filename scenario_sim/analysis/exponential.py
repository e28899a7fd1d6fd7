"""Closed-form estimators for exponential lifetimes. Pooled windows enter through their mean length."""

import math
from collections.abc import Sequence

import numpy as np

from scenario_sim.analysis.bounds import cramer_rao_bounds
from scenario_sim.analysis.fits import Fit, Likelihood, degenerate, log_likelihood
from scenario_sim.analysis.intervals import Intervals, takes_intervals
from scenario_sim.analysis.laws import Exponential
from scenario_sim.analysis.resampling import influences, resampled_errors

_NAMES = ["birth_rate_per_m", "mean_lifetime_m"]


def _law(intervals: Intervals, mean_m: float) -> Exponential:
    seen_rate = len(intervals) / float((intervals.usable_m + mean_m).sum())
    return Exponential(seen_rate * math.exp(min(intervals.min_length_m / mean_m, 300)), mean_m)


@takes_intervals
def fit_exponential(intervals: Intervals) -> Fit:
    """Maximum likelihood. The standard errors resample groups, or else are the Cramér–Rao bounds at the estimate."""
    if answer := degenerate("exponential", intervals, _NAMES):
        return answer
    count, usable_m = len(intervals), float(intervals.usable_m.mean())
    nu, total_m = int((intervals.cut_ends - 1).sum()), float((intervals.length_m - intervals.min_length_m).sum())
    b = usable_m * nu + total_m
    root = math.sqrt(b * b + 4 * (count - nu) * usable_m * total_m)
    # The paper prints the root in a form that is negative where b < 0. There this one also avoids cancellation.
    law = _law(intervals, (b + root) / (2 * (count - nu)) if b >= 0 else 2 * usable_m * total_m / (root - b))
    bounds: Sequence[float] = cramer_rao_bounds(law, intervals.windows_m, intervals.min_length_m)
    if intervals.group is not None:
        centre = np.array([law.birth_rate_per_m, law.mean_lifetime_m])
        moved = influences(Likelihood(intervals), lambda at: Exponential(*np.exp(at)), np.log(centre), np.full(2, 1e-3))
        bounds = resampled_errors(centre[:, None] * moved)
    errors = {name: bound if math.isfinite(bound) else None for name, bound in zip(_NAMES, bounds, strict=True)}
    return Fit("exponential", count, dict(vars(law)), errors, law, log_likelihood(law, intervals))


@takes_intervals
def fit_moments(intervals: Intervals) -> Fit:
    """The method of moments, with standard errors by the delta method."""
    if answer := degenerate("moments", intervals, _NAMES):
        return answer
    count, usable_m, shortened_m = (
        len(intervals),
        float(intervals.usable_m.mean()),
        intervals.length_m - intervals.min_length_m,
    )
    average_m = float(shortened_m.mean())
    if average_m >= usable_m:
        return Fit(
            "moments",
            count,
            dict.fromkeys(_NAMES),
            note="The intervals are as long as the windows. Use longer windows.",
        )
    law = _law(intervals, average_m / (1 - average_m / usable_m))
    mean_m = law.mean_lifetime_m
    mean_error_m = (mean_m / average_m) ** 2 * float(np.std(shortened_m)) / math.sqrt(count)
    slope_per_m = 1 / (usable_m + mean_m) + intervals.min_length_m / mean_m**2
    rate_error = law.birth_rate_per_m * math.sqrt(1 / count + (slope_per_m * mean_error_m) ** 2)
    if intervals.group is not None:
        of_mean_m = (mean_m / average_m) ** 2 * np.bincount(intervals.group, shortened_m - average_m) / count
        of_rate = law.birth_rate_per_m * (np.bincount(intervals.group) / count - slope_per_m * of_mean_m)
        rate_error, mean_error_m = resampled_errors(np.array([of_rate, of_mean_m]))
    return Fit("moments", count, dict(vars(law)), dict(zip(_NAMES, (rate_error, mean_error_m), strict=True)), law)
