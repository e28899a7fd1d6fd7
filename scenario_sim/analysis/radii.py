"""From the lifetimes along a line to the radii of the discs that cause them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from scenario_sim.analysis.laws import Law
from scenario_sim.arrays import NEPER_PER_DB, Floats

PAPER_LENGTHS_M = 0.0025 + 0.05 * np.arange(300)
PAPER_RADII_M = 0.025 * np.arange(921)


def chord_cdf(length_m: ArrayLike, radius_m: ArrayLike) -> Floats:
    """P(chord ≤ length) for a line that meets a disc at random. The arguments broadcast."""
    ratio = np.clip(np.asarray(length_m) / np.maximum(2 * np.asarray(radius_m), 1e-300), 0, 1)
    return np.asarray(1 - np.sqrt(1 - ratio**2))


@dataclass(frozen=True)
class RadiusLaw:
    """weights, mean_db and variance_db2 are of the discs that a route meets, and it meets large ones more often."""

    radii_m: Floats
    weights: Floats
    rmse: float
    """Of the lifetimes' CDF."""
    mean_db: float
    variance_db2: float

    @property
    def plane_mean_db(self) -> float:
        """The mean for discs dropped on the plane, which is what `mpc_radius_mean_db` needs. The variance stays."""
        return self.mean_db - self.variance_db2 * NEPER_PER_DB


def solve_radii(law: Law, lengths_m: Floats = PAPER_LENGTHS_M, radii_m: Floats = PAPER_RADII_M) -> RadiusLaw:
    """The paper's quadratic program: the mixture of radii whose chords best follow `law`, and a lognormal fit to it."""
    chords, target = chord_cdf(lengths_m[:, None], radii_m), 1 - law.survival(lengths_m)
    # With Σw = 1, A·w − b = (A − b)·w. Scaling w scales that, so one row for the sum solves the program exactly.
    system = np.vstack([chords - target[:, None], np.ones(len(radii_m))])
    weights = optimize.nnls(system, np.append(np.zeros(len(target)), 1.0), maxiter=100 * len(radii_m))[0]
    weights /= weights.sum()
    # The lifetimes say nothing of how the radii beyond half the longest one are shared out.
    told = (radii_m > radii_m[1]) & (radii_m <= lengths_m.max() / 2)
    levels_db, shares = 10 * np.log10(radii_m[told]), np.cumsum(weights)[told]
    start = [np.interp(0.5, shares, levels_db), 5.0]
    mean_db, sigma_db = optimize.least_squares(lambda p: special.ndtr((levels_db - p[0]) / p[1]) - shares, start).x
    return RadiusLaw(
        radii_m, weights, float(np.sqrt(np.mean((chords @ weights - target) ** 2))), float(mean_db), float(sigma_db**2)
    )
