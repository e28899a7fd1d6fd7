"""What an estimator returns, and the censored likelihood that compares them."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scenario_sim.analysis.intervals import Intervals
from scenario_sim.analysis.laws import Exponential, Law, observed_count
from scenario_sim.arrays import NEPER_PER_DB


@dataclass(frozen=True)
class Fit:
    """A value that the data do not determine is None, and `note` says why. None is ever NaN."""

    method: str
    intervals: int
    estimates: dict[str, float | None]
    standard_errors: dict[str, float | None] = field(default_factory=dict)
    law: Law | None = None
    log_likelihood: float | None = None
    note: str | None = None

    @property
    def aic(self) -> float | None:
        """Of likelihood fits. Lower is better."""
        if self.log_likelihood is None:
            return None
        return 2 * (2 if isinstance(self.law, Exponential) else 3) - 2 * self.log_likelihood

    def to_dict(self) -> dict[str, Any]:
        errors = {name: self.standard_errors.get(name) for name in self.estimates}
        rest = {"standard_errors": errors, "log_likelihood": self.log_likelihood, "aic": self.aic, "note": self.note}
        return {"law": self.method, "intervals": self.intervals} | self.estimates | rest


def degenerate(method: str, intervals: Intervals, names: list[str]) -> Fit | None:
    estimates: dict[str, float | None] = dict.fromkeys(names)
    if not len(intervals.usable_m):
        note = "No window is longer than the minimum length, so nothing can be observed."
    elif not len(intervals):
        estimates["birth_rate_per_m"], note = (
            0.0,
            "There are no intervals: the rate's estimate is 0, and lifetimes are unknown.",
        )
    elif (intervals.cut_ends == 2).all():
        estimates["birth_rate_per_m"] = 0.0
        note = "Every interval spans its whole window: the estimate of the lifetime is infinite. Use longer windows."
    elif (intervals.length_m - intervals.min_length_m).mean() <= intervals.min_length_m / 300:
        note = "All intervals are about as short as the minimum length, so the rate has no bound. Lower that length."
    else:
        return None
    return Fit(method, len(intervals), estimates, note=note)


class Likelihood:
    """The censored likelihood, without the constant 1/n!. Whole intervals are reduced to their sums once."""

    def __init__(self, intervals: Intervals) -> None:
        whole_m = intervals.length_m[intervals.cut_ends == 0]
        logs = np.log(whole_m)
        self._whole = len(whole_m), float(whole_m.sum()), float(logs.sum()), float(logs @ logs)
        self._cut = [np.unique(intervals.length_m[intervals.cut_ends == ends], return_counts=True) for ends in (1, 2)]
        self._intervals, self._windows_m = intervals, intervals.usable_m + intervals.min_length_m

    def expected_count(self, law: Law) -> float:
        return float(observed_count(law, self._windows_m, self._intervals.min_length_m))

    def __call__(self, law: Law) -> float:
        count, total_m, logs, squares = self._whole
        (once_m, once), (twice_m, twice) = self._cut
        if isinstance(law, Exponential):
            mean_m = law.mean_lifetime_m
            value = (twice.sum() - count) * math.log(mean_m) - (total_m + once @ once_m + twice @ twice_m) / mean_m
        else:
            mean, variance = law.mean_db * NEPER_PER_DB, law.variance_db2 * NEPER_PER_DB**2
            value = (
                -logs
                - count / 2 * math.log(2 * math.pi * variance)
                - (squares - 2 * mean * logs + count * mean**2) / (2 * variance)
            )
            value += once @ np.log(np.maximum(law.survival(once_m), 1e-300)) + twice @ np.log(law.excess_m(twice_m))
        return float(value + len(self._intervals) * math.log(law.birth_rate_per_m) - self.expected_count(law))


def log_likelihood(law: Law, intervals: Intervals) -> float:
    """Of a birth–death process with censoring and a minimum feature size, pooled over the windows."""
    return Likelihood(intervals)(law)
