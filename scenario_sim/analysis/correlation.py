"""Autocorrelation functions, in theory and estimated. Lags are in metres."""

import numpy as np
from numpy.typing import ArrayLike

from scenario_sim.analysis.intervals import Intervals, takes_intervals
from scenario_sim.analysis.laws import tail
from scenario_sim.arrays import Complexes, Floats


def array_acf(lag_m: ArrayLike, segment_length_m: float) -> Floats:
    """Of the number of clusters along the array."""
    return np.asarray(np.exp(-np.abs(lag_m) / segment_length_m))


def circular_acf(lag_m: ArrayLike, radius_m: ArrayLike) -> Floats:
    """Of the number of discs that cover a point. It reaches 1/e at 1.04 radii, and 0 at two."""
    angle = np.arccos(np.minimum(np.abs(lag_m) / np.maximum(2 * np.asarray(radius_m), 1e-300), 1))
    return np.asarray((2 * angle - np.sin(2 * angle)) / np.pi)


def mixed_acf(lag_m: ArrayLike, radii_m: ArrayLike, weights: ArrayLike = 1.0) -> Floats:
    """As `circular_acf`, for discs whose radii on the plane have these weights, or are a sample."""
    areas = np.asarray(radii_m) ** 2 * weights
    return np.asarray(circular_acf(np.asarray(lag_m)[..., None], radii_m) @ areas / areas.sum())


def fading_acf(lag_m: ArrayLike, without_regions: ArrayLike, radii_m: ArrayLike, weights: ArrayLike = 1.0) -> Complexes:
    """Of fading with many MPC-VRs: the ACF without them, times the share of MPCs common to two places."""
    return np.asarray(without_regions * mixed_acf(lag_m, np.atleast_1d(radii_m), weights))


@takes_intervals
def overlap_acf(intervals: Intervals, lag_m: ArrayLike) -> Floats:
    """The share of what is alive at a point that is still alive one lag on. Routes should be straight."""
    lags_m = np.append(0.0, np.abs(lag_m))
    alive = tail(intervals.length_m, lags_m)[1] / np.maximum(tail(intervals.windows_m, lags_m)[1], 1e-300)
    return np.asarray(alive[1:] / max(alive[0], 1e-300))


@takes_intervals
def count_acf(intervals: Intervals, step_m: float, lags: int) -> Floats:
    """The sample ACF of the number alive, at 0, step_m, … (lags − 1)·step_m, pooled over the windows."""
    sizes = (intervals.windows_m / step_m).astype(int)
    offsets = np.cumsum(sizes + lags) - sizes - lags
    changes, valid = np.zeros((2, int((sizes + lags).sum()) + 1))
    for ends_m, sign in ((intervals.start_m, 1), (intervals.start_m + intervals.length_m, -1)):
        cells = np.minimum(np.ceil(ends_m / step_m - 0.5).astype(int), sizes[intervals.window])
        np.add.at(changes, offsets[intervals.window] + cells, sign)
    np.add.at(valid, np.append(offsets, offsets + sizes), np.repeat([1, -1], len(sizes)))
    counts, valid = np.cumsum(changes), np.cumsum(valid)
    centred = (counts - counts.sum() / max(valid.sum(), 1)) * valid
    products = np.array(
        [
            centred[lag:] @ centred[: len(valid) - lag] / max(valid[lag:] @ valid[: len(valid) - lag], 1)
            for lag in range(lags)
        ]
    )
    return np.asarray(products / max(products[0], 1e-300))


def channel_acf(h: Complexes, lags: int, axis: int = 0) -> Complexes:
    """E[H*(x)·H(x + lag)] / E|H|² for lags 0 … lags − 1 along `axis`, averaged over the others."""
    h = np.moveaxis(h, axis, 0).astype(complex)
    products = np.array([np.mean(h[: len(h) - lag].conj() * h[lag:]) for lag in range(min(lags, len(h)))])
    return np.asarray(products / max(products[0].real, 1e-300))
