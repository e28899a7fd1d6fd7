"""Estimates of the lifetime distribution that assume no law."""

import numpy as np

from scenario_sim.analysis.intervals import Intervals, takes_intervals
from scenario_sim.arrays import Floats


@takes_intervals
def kaplan_meier(intervals: Intervals) -> tuple[Floats, Floats]:
    """Lengths, and P(true lifetime > length | it is at least Δ₀).

    Only intervals born inside their window count: those alive at its start are length-biased.
    """
    born = (intervals.start_m > 0) & (intervals.cut_ends < 2)
    lengths_m, first, index = np.unique(np.sort(intervals.length_m[born]), return_index=True, return_inverse=True)
    whole_m = intervals.length_m[born & (intervals.cut_ends == 0)]
    deaths = np.bincount(np.searchsorted(lengths_m, np.sort(whole_m)), minlength=len(lengths_m))
    return lengths_m, np.cumprod(1 - deaths / (len(index) - first))
