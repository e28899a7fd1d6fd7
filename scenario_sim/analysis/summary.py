"""All the statistics of an event log at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scenario_sim.analysis.arrays import along_array, element_edges_m
from scenario_sim.analysis.exponential import fit_exponential
from scenario_sim.analysis.fits import Fit
from scenario_sim.analysis.intervals import Intervals
from scenario_sim.analysis.lognormal import fit_lognormal
from scenario_sim.analysis.logs import along_routes, link_windows
from scenario_sim.analysis.pairing import CENSORING, Lifetimes, pair_events
from scenario_sim.analysis.sharing import shares_of
from scenario_sim.arrays import Floats, Ints
from scenario_sim.display import Tabular
from scenario_sim.engine.intervals import REGIONS
from scenario_sim.errors import Names
from scenario_sim.store.reader import Run, takes_run

MOST_COMPARED_USERS = 12


@dataclass(frozen=True, repr=False)
class Analysis(Tabular):
    """All statistics of an event log, with the intervals and fits behind them."""

    summary: dict[str, Any]
    """Plain values, ready for JSON."""
    intervals: dict[str, Intervals]
    """For "mpc", "cluster", "array" where there are BS-VRs, and "columns" where they are discs."""
    fits: dict[str, list[Fit]]

    def __repr__(self) -> str:
        return f"<Analysis of {self.summary['links']:,} links, over {self.summary['distance_m']:,.0f} m of route>"

    def records(self) -> list[dict[str, Any]]:
        """A row for each kind of region."""
        regions = {name: self.summary[name] for name in ("mpc", "cluster", "los", "blockage") if name in self.summary}
        return [
            {"region": name}
            | {key: own[key] for key in ("lifetimes", "mean_active", "birth_rate_per_m", "birth_rate_per_s")}
            | {f"mean_{key}": own[key]["mean"] for key in ("lifetime_m", "lifetime_s")}
            for name, own in regions.items()
        ]


def _spread(values: Floats) -> dict[str, Any]:
    if not len(values):
        return {"mean": None, "quartiles": None}
    return {"mean": float(values.mean()), "quartiles": np.quantile(values, [0.25, 0.5, 0.75]).tolist()}


def _per(amount: float, total: float) -> float | None:
    return float(amount / total) if total > 0 else None


def _region(lives: Lifetimes, intervals: Intervals, windows: tuple[Ints, Floats, Floats]) -> dict[str, Any]:
    classes = np.bincount(lives.censoring, minlength=4).tolist()
    seconds = lives.end_s - lives.start_s
    total_s, total_m = (float(np.diff(spans).sum()) for spans in windows[1:])
    births = classes[0] + classes[2]
    return {
        "lifetimes": len(lives),
        "censoring": dict(zip(CENSORING, classes, strict=True)),
        "observed": len(intervals),
        "lifetime_m": _spread(intervals.length_m),
        "lifetime_s": _spread(seconds),
        "birth_rate_per_m": _per(births, total_m),
        "birth_rate_per_s": _per(births, total_s),
        "mean_active": _per(seconds.sum(), total_s) if total_s else _per(len(lives), len(windows[0])),
    }


def _segments(run: Run, clusters: Lifetimes, analysis: Analysis) -> dict[str, Any] | None:
    """Along the first array: every cluster that was met, once."""
    environment = run.scenario.environment
    if not len(clusters) or environment.segment_length_m is None:
        return None
    name = run.base_stations[clusters.station.min()]
    clusters = clusters.take(clusters.station == clusters.station.min())
    clusters = clusters.take(np.unique(clusters.cluster_id, return_index=True)[1])
    found = {}
    for key, along in {"array": "rows", "columns": "columns"}.items():
        edges_m = element_edges_m(run, name, along) if along == "rows" or environment.has_array_discs else None
        # An interval of one element may be any length under two spacings.
        least_m = 0.0 if edges_m is None else 1.5 * float(np.diff(edges_m).max())
        intervals = along_array(run, name, clusters, 0 * clusters.user, 1, least_m, along) if least_m else None
        if intervals is not None:
            analysis.intervals[key], analysis.fits[key] = intervals, [fit := fit_exponential(intervals)]
            found[key] = {
                "base_station": name,
                "intervals": len(intervals),
                "cut_ends": np.bincount(intervals.cut_ends, minlength=3).tolist(),
                "length_m": _spread(intervals.length_m),
                "segment_length_m": fit.estimates["mean_lifetime_m"],
                "segment_length_error_m": fit.standard_errors.get("mean_lifetime_m"),
            }
    summary = found.pop("array", None)
    return summary and summary | found


@takes_run
def analyze(run: Run, min_length_m: float = 0.0, *, user: Names = None, base_station: Names = None) -> Analysis:
    """min_length_m applies to `observed`, `lifetime_m` and the fits. Pairs are formed among the first 12 users."""
    lives = pair_events(run, user, base_station, None)
    windows = link_windows(run, lives, user, base_station)
    users = [run.users[row] for row in np.unique(windows[0] // len(run.base_stations))]
    summary: dict[str, Any] = {
        "users": len(users),
        "links": len(np.unique(windows[0])),
        "distance_m": float(np.diff(windows[2]).sum()),
        "min_length_m": min_length_m,
    }
    analysis = Analysis(summary, {}, {})
    for region in ["los", *["blockage"] * ("blockers" in run.tables), "cluster", "mpc"]:
        own = lives.take(lives.region == REGIONS.index(region))
        intervals = along_routes(run, own, windows, min_length_m)
        summary[region] = _region(own, intervals, windows)
        if region in ("cluster", "mpc"):
            analysis.intervals[region] = intervals
            analysis.fits[region] = [fit_exponential(intervals), fit_lognormal(intervals)]
            summary[region]["fits"] = [fit.to_dict() for fit in analysis.fits[region]]
            summary[region]["shared"] = shares_of(run, own, users[:MOST_COMPARED_USERS]) if len(users) > 1 else []
        if region == "cluster":
            summary["array"] = _segments(run, own, analysis)
    return analysis
