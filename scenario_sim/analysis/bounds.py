"""How well exponential lifetimes can be estimated at best, and how much to measure."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from scenario_sim.analysis.laws import Exponential
from scenario_sim.arrays import Floats

_LEAST_PER_WINDOW, _LEAST_IN_ALL = 15, 100


def fisher_information(law: Exponential, windows_m: ArrayLike, min_length_m: float = 0.0) -> Floats:
    """[2, 2], for (birth rate, mean lifetime)."""
    rate, mean_m, usable_m = law.birth_rate_per_m, law.mean_lifetime_m, np.ravel(windows_m) - min_length_m
    usable_m, seen = usable_m[usable_m > 0], math.exp(-min_length_m / mean_m)
    span_m, windows = (usable_m + mean_m).sum(), len(usable_m)
    # In terms of the rate of the intervals that are long enough to be seen, λ₀ = λ·exp(−Δ₀/L).
    reduced = np.array([[span_m / (rate * seen), windows], [windows, rate * seen * span_m / mean_m**2]])
    jacobian = np.array([[seen, rate * seen * min_length_m / mean_m**2], [0, 1]])
    return np.asarray(jacobian.T @ reduced @ jacobian)


def cramer_rao_bounds(law: Exponential, windows_m: ArrayLike, min_length_m: float = 0.0) -> tuple[float, float]:
    """The least standard deviations of unbiased estimates of the birth rate and the mean lifetime."""
    (a, b), (_, d) = fisher_information(law, windows_m, min_length_m).tolist()
    determinant = a * d - b * b
    return (math.sqrt(d / determinant), math.sqrt(a / determinant)) if determinant > 0 else (math.inf, math.inf)


@dataclass(frozen=True)
class Campaign:
    """The paper's rule: λ₀·L₀ > 15 in each window, and λ₀·L₀·N > 100 over N uncorrelated windows."""

    births_per_window: float
    window_suffices: bool
    least_window_m: float
    least_windows: int


def plan_campaign(law: Exponential, window_m: float, min_length_m: float = 0.0) -> Campaign:
    """How long and how many windows must be, by the paper's rule: over 15 births in each, and 100 in all."""
    rate = max(law.birth_rate_per_m * math.exp(-min_length_m / law.mean_lifetime_m), 1e-300)
    births = rate * max(window_m - min_length_m, 0.0)
    windows = math.floor(_LEAST_IN_ALL / births) + 1 if births else 0
    return Campaign(births, births > _LEAST_PER_WINDOW, min_length_m + _LEAST_PER_WINDOW / rate, windows)
