"""Plots of lifetime distributions and of study results."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from scenario_sim.analysis import Analysis, Comparison, Fit, Intervals, kaplan_meier, observed_cdf
from scenario_sim.analysis.intervals import takes_intervals
from scenario_sim.analysis.lognormal import truncated_cdf
from scenario_sim.analysis.pairing import pair_events
from scenario_sim.arrays import Floats
from scenario_sim.errors import first_argument, known
from scenario_sim.report.figures import labelled, legend, literal
from scenario_sim.report.links import plot_active_counts
from scenario_sim.store import figures
from scenario_sim.store.figures import with_error
from scenario_sim.store.reader import Run, takes_run
from scenario_sim.studies.handovers import case_labels

TITLES = {
    "mpc": "MPC lifetimes",
    "cluster": "Cluster lifetimes",
    "array": "BS-VRs along the array",
    "columns": "BS-VRs along its columns",
}
_SYMBOLS = {
    "birth_rate_per_m": ("λ", " /m"),
    "mean_lifetime_m": ("mean", " m"),
    "mean_db": ("μ", " dB"),
    "variance_db2": ("σ²", " dB²"),
}
_POINTS = 600


def _fit_label(fit: Fit) -> str:
    values = [
        f"{symbol} = {with_error(float(f'{value:.3g}'), fit.standard_errors.get(key))}{unit}"
        for key, (symbol, unit) in _SYMBOLS.items()
        if (value := fit.estimates.get(key)) is not None
    ]
    return f"{fit.method}: " + ",\n".join(", ".join(values[at : at + 2]) for at in range(0, len(values), 2))


def _without_rate(fit: Fit) -> Fit:
    """For BS-VRs that were pooled along whole routes, whose birth rate means nothing."""
    return replace(fit, estimates={key: value for key, value in fit.estimates.items() if key != "birth_rate_per_m"})


def draw_region(analysis: Analysis, region: str, ax: Axes) -> Axes:
    fits, of_array = analysis.fits[region], region in ("array", "columns")
    ax = plot_lifetimes(analysis.intervals[region], list(map(_without_rate, fits)) if of_array else fits, ax=ax)
    ax.set_xlabel("observed length (m)" if of_array else ax.get_xlabel())
    return ax


@takes_intervals
def plot_lifetimes(
    intervals: Intervals, fits: Sequence[Fit] = (), *, survival: bool = False, ax: Axes | None = None
) -> Axes:
    """The ECDF of observed lifetimes, and what each fit predicts for these windows.

    survival: the Kaplan–Meier estimate for true lifetimes instead.
    """
    ax = labelled(ax, *(("true lifetime (m)", "survival") if survival else ("observed lifetime (m)", "CDF")))
    shortest_m, longest_m = intervals.min_length_m, float(intervals.windows_m.max(initial=0))
    lengths_m, shares = (
        kaplan_meier(intervals)
        if survival
        else (np.sort(intervals.length_m), np.linspace(0, 1, len(intervals) + 1)[1:])
    )
    if not len(lengths_m):
        ax.text(0.5, 0.5, "No lifetimes were observed", ha="center", transform=ax.transAxes)
        return ax
    shown = np.unique(np.linspace(0, len(lengths_m) - 1, _POINTS).astype(int))
    label = f"{'Kaplan–Meier' if survival else 'observed'} ({len(intervals):,})"
    ax.step(lengths_m[shown], shares[shown], where="post", color="0.2", linewidth=2.2, label=label)
    x_m = np.geomspace(max(shortest_m, lengths_m[len(lengths_m) // 200] / 1.2), longest_m, 300)
    for fit in fits:
        mean_db, variance_db2 = fit.estimates.get("mean_db"), fit.estimates.get("variance_db2")
        if fit.law and survival:
            ax.plot(x_m, fit.law.survival(x_m) / fit.law.survival(shortest_m), label=_fit_label(fit))
        elif fit.law:
            ax.plot(x_m, observed_cdf(fit.law, intervals.windows_m, shortest_m, x_m), label=_fit_label(fit))
        elif mean_db is not None and variance_db2 and not survival:
            ax.plot(
                x_m, truncated_cdf(mean_db, variance_db2**0.5, shortest_m, longest_m, x_m), "--", label=_fit_label(fit)
            )
    ax.set(xscale="log", xlim=(x_m[0], 1.1 * longest_m), ylim=(0, 1.02))
    # Over a decade or so, Matplotlib's own minor labels run into each other.
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if longest_m < 100 * x_m[0] else (1,)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("")
    ax.legend(fontsize="x-small", loc="upper left", bbox_to_anchor=(0, -0.17), frameon=False)
    return ax


def draw_analysis(run: Run, analysis: Analysis, user: str, base_station: str, axes: Sequence[Axes]) -> None:
    plot_active_counts(run, "mpc", user, base_station, ax=axes[0]).set_title(literal(f"{user} and {base_station}"))
    for region, ax in zip(analysis.intervals, axes[1:], strict=True):
        draw_region(analysis, region, ax).set_title(TITLES[region])


@takes_run
def plot_blockages(run: Run, *, ax: Axes | None = None) -> Axes:
    """The distribution of the time for which bodies block a direct path."""
    lives = pair_events(run, None, None, ["blockage"])
    return draw_cdf(
        labelled(ax, "duration of a blockage (s)", "CDF"), (lives.end_s - lives.start_s)[lives.censoring == 0]
    )


def draw_cdf(ax: Axes, values: Floats) -> Axes:
    if len(values):
        ranks = np.unique(np.linspace(0, len(values) - 1, _POINTS).astype(int))
        ax.step(np.sort(values)[np.append(0, ranks)], np.append(0, ranks + 1) / len(values), where="post")
    ax.set_ylim(0, 1.02)
    return ax


@first_argument(Comparison, "Give what analysis.compare() returns")
def plot_comparison(comparison: Comparison, figure: str, *, differences: bool = False, ax: Axes | None = None) -> Axes:
    """One figure of `analysis.compare`, with its confidence intervals. differences: from the baseline, seed by seed."""
    known("figure", figure, list(dict.fromkeys(key for case in comparison.cases for key in case.figures)), "the sweep")
    label, factor = figures.labelled(figure)
    found = {case.label: (case.differences if differences else case.figures).get(figure) for case in comparison.cases}
    rows = {name: each for name, each in found.items() if each}
    ax = labelled(ax, "difference in " * differences + label, "")
    means, lows, highs = factor * np.array([each[:3] for each in rows.values()], float).reshape(-1, 3).T
    ax.barh(np.arange(len(rows)), means, 0.6, xerr=[means - lows, highs - means], alpha=0.6)
    ax.set_yticks(np.arange(len(rows)), list(map(literal, rows)))
    ax.set_ylim(len(rows) - 0.5, -0.5)
    return ax


def plot_schedule(summaries: Iterable[dict[str, Any]], *, ax: Axes | None = None) -> Axes:
    """The distribution of users' mean rates under each scheduler, from a study's result or its summaries."""
    summaries = list(summaries)
    ax = labelled(ax, "mean rate of a user (Mbit/s)", "CDF")
    lines = [ax.ecdf(np.array(list(each["user_rates_bps"].values())) / 1e6) for each in summaries]
    legend(ax, lines, [f"{each['scheduler']}: {each['sum_rate_bps'] / 1e6:,.0f} Mbit/s in all" for each in summaries])
    return ax


def plot_handover(summaries: Iterable[dict[str, Any]], *, ax: Axes | None = None) -> Axes:
    """Handovers, ping-pongs and failures of each case, from a study's result or its summaries."""
    summaries = list(summaries)
    ax, rows = labelled(ax, "events", ""), np.arange(len(summaries))
    for shift, key in enumerate(("handovers", "ping_pongs", "failures"), -1):
        ax.barh(rows + 0.27 * shift, [each[key] for each in summaries], 0.27, label=key.replace("_", "-"))
    ax.set_yticks(
        rows,
        [literal(label).replace(" ", "\n", 2).replace("\n", " ", 1) for label in case_labels(summaries)],
        fontsize="x-small",
    )
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.legend(fontsize="small")
    return ax
