"""Plots of links over time. Long runs are sampled, so that memory is bounded."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from scenario_sim import analysis
from scenario_sim.analysis.pairing import pair_events
from scenario_sim.arrays import Complexes, Floats, every
from scenario_sim.errors import only
from scenario_sim.report.figures import NoData, labelled, legend, legend_below, note_sampling
from scenario_sim.store.reader import Run, takes_run
from scenario_sim.store.snapshots import codes

MOST_TIMES = 300
_MOST_LIFELINES = 400
_MOST_POINTS = 3000
_MOST_STATIONS = 6
_RANGE_DB = 40


@takes_run
def plot_timeline(
    run: Run, region: str = "mpc", user: str | None = None, base_station: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """One line from birth to death for each MPC or cluster, in order of birth; an even choice where there are many."""
    lives = pair_events(run, *run.link(user, base_station), [region])
    ax = labelled(ax, "time (s)", f"{'MPC' if region == 'mpc' else region}, in order of birth")
    rows = np.arange(len(lives))[every(len(lives), _MOST_LIFELINES)]
    note_sampling(ax, every(len(lives), _MOST_LIFELINES).step, "lives")
    lives = lives.take(rows)
    ax.hlines(
        rows, lives.start_s, lives.end_s, np.where(lives.censoring, "0.6", "C0").tolist(), linewidth=1, rasterized=True
    )
    legend(ax, [Line2D([], [], color=colour) for colour in ("C0", "0.6")], ["whole", "censored"], loc="upper left")
    return ax


@takes_run
def plot_active_counts(
    run: Run, region: str = "mpc", user: str | None = None, base_station: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The number of active MPCs or clusters along the route."""
    counts = analysis.active_counts(run, region, user, base_station)
    ax = labelled(ax, "distance along the route (m)", f"active {'MPC' if region == 'mpc' else region}s")
    shown = every(len(counts), _MOST_POINTS)
    ax.step(
        np.asarray(counts["distance_m"])[shown],
        np.asarray(counts["count"])[shown],
        where="post",
        linewidth=1,
        marker="." * (len(counts) < 3),
    )
    ax.set_ylim(0, 1.08 * ax.get_ylim()[1])
    return ax


def strongest(run: Run, user: str) -> list[str]:
    """The base stations that the user has links to, by falling mean gain."""
    links = run.table("links", user=user, columns=["base_station", "gain_db"])
    power = np.bincount(
        codes(links["base_station"], run.base_stations), 10 ** (np.asarray(links["gain_db"]) / 10) + 1e-300
    )
    return [run.base_stations[row] for row in np.argsort(-power, kind="stable") if power[row]]


@takes_run
def plot_gain(run: Run, user: str | None = None, base_station: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Gain and path loss along the route: toward one base station, or toward the strongest few."""
    user = only("user", user, run.users, run)
    ax = labelled(ax, "time (s)", "gain (dB)")
    lines = []
    names = [base_station] if base_station else strongest(run, user)[:_MOST_STATIONS]
    period_s = 1 / run.scenario.output.snapshot_rate_hz
    for name in names:
        links = run.table("links", user=user, base_station=name, columns=["time_s", "gain_db", "path_loss_db"])
        values = np.column_stack(links.columns)[shown := every(len(links), _MOST_POINTS)]
        note_sampling(ax, shown.step, "snapshots")
        values = np.insert(
            values, np.flatnonzero(np.diff(values[:, 0]) > 1.5 * period_s * shown.step) + 1, np.nan, axis=0
        )
        lines += ax.plot(values[:, 0], values[:, 1], linewidth=1.2, marker="." * (len(values) < 3))
        if len(names) == 1:
            lines += ax.plot(values[:, 0], -values[:, 2], "--", color="0.4", linewidth=1)
    if names:
        legend_below(ax, lines, names + ["path loss alone"] * (len(names) == 1))
    return ax


def _sampled(run: Run, link: tuple[str, str], times_s: Floats, reduce: Callable[[Complexes], Floats]) -> Floats:
    if not len(times_s):
        raise NoData(
            f"{run}: no snapshot falls where this needs one. Raise output.snapshot_rate_hz or "
            "radio.max_link_distance_m."
        )
    blocks = ((np.isin(own_s, times_s), h) for _, own_s, h in run.channel_blocks(*link))
    return np.concatenate([reduce(h[wanted]) for wanted, h in blocks if wanted.any()])


def _over_time(
    run: Run, link: tuple[str, str], reduce: Callable[[Complexes], Floats], ax: Axes
) -> tuple[Floats, Floats]:
    """Edges of the columns, and levels [row, column]; NaN while the link is down."""
    run.require("snapshots")
    times_s = run.times_s(*link)
    rate_hz = run.scenario.output.snapshot_rate_hz
    numbers = np.round(times_s * rate_hz).astype(int)
    step = every(int(np.ptp(numbers)) + 1 if len(numbers) else 0, MOST_TIMES).step
    note_sampling(ax, step, "snapshots")
    kept = (numbers - numbers[:1]) % step == 0
    levels_db = _sampled(run, link, times_s[kept], reduce)
    columns = (numbers[kept] - numbers[0]) // step
    grid = np.full((levels_db.shape[1], columns[-1] + 1), np.nan)
    grid[:, columns] = levels_db.T
    return times_s[0] + (np.arange(columns[-1] + 2) - 0.5) * step / rate_hz, grid


def draw_levels(ax: Axes, edges_s: Floats, rows: Floats, levels_db: Floats, range_db: float) -> Axes:
    finite_db = levels_db[np.isfinite(levels_db)]
    top_db = finite_db.max() if len(finite_db) else 0.0
    low_db = max(top_db - range_db, np.nanmin(levels_db, initial=top_db - 1))
    edges = rows[0] + (np.arange(len(rows) + 1) - 0.5) * (rows[1] - rows[0] if len(rows) > 1 else 1)
    mesh = ax.pcolormesh(edges_s, edges, np.maximum(levels_db, low_db), vmin=low_db, vmax=top_db, rasterized=True)
    ax.grid(False)
    ax.figure.colorbar(mesh, ax=ax, label="gain (dB)", pad=0.02)
    return ax


@takes_run
def plot_delay_profile(
    run: Run, user: str | None = None, base_station: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The power delay profile over time, averaged over ports. Delays wrap at 1 / subcarrier spacing."""
    run.require("snapshots")
    frequencies_hz = run.frequencies_of(run.link(user, base_station)[1])
    ax = labelled(ax, "time (s)", "delay (ns)")
    delays_s, _ = analysis.delay_spectrum(np.ones((1, 1, 1, len(frequencies_hz))), frequencies_hz)
    edges_s, levels_db = _over_time(
        run, run.link(user, base_station), lambda h: analysis.delay_spectrum(h, frequencies_hz)[1], ax
    )
    peaks_db = np.nanmax(levels_db, axis=1)
    peaks_db[max(len(peaks_db) - 2, 1) :] = -np.inf  # The taper spills the earliest paths into the last bins.
    shown = slice(np.flatnonzero(peaks_db >= peaks_db.max() - _RANGE_DB)[-1] + 5)
    return draw_levels(ax, edges_s, delays_s[shown] * 1e9, levels_db[shown], _RANGE_DB)


@takes_run
def plot_array_power(
    run: Run, user: str | None = None, base_station: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The power at each port of the base station over time, averaged over the band."""
    ax = labelled(ax, "time (s)", "base station port")
    edges_s, levels_db = _over_time(run, run.link(user, base_station), analysis.array_power_db, ax)
    return draw_levels(ax, edges_s, np.arange(len(levels_db)), levels_db, 30)


@takes_run
def plot_condition_numbers(
    run: Run, users: Sequence[str] | None = None, base_station: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The CDF, over times and subcarriers, of the condition number of these users' joint channel."""
    run.require("snapshots")
    links = [run.link(user, base_station) for user in users or run.users]
    times_s, counts = np.unique(np.concatenate([run.times_s(*link) for link in links]), return_counts=True)
    times_s = times_s[counts == len(links)]
    subcarriers = every(run.scenario.radio.subcarriers, 16)
    times_s = times_s[every(len(times_s), 100)]
    numbers_db = analysis.condition_number_db(
        [_sampled(run, link, times_s, lambda h: h[..., subcarriers].copy()) for link in links]
    )
    ax = labelled(ax, f"condition number of {len(links)} users (dB)", "CDF")
    numbers_db = np.sort(numbers_db, axis=None)
    ax.step(numbers_db, np.linspace(0, 1, len(numbers_db) + 1)[1:], where="post")
    ax.set_ylim(0, 1.02)
    return ax
