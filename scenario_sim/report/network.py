"""Plots of serving cells, and of what a network delivered."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from scenario_sim.arrays import Floats, every
from scenario_sim.errors import InputError, known, only
from scenario_sim.report.coverage import cell_colours, plot_coverage
from scenario_sim.report.figures import NoData, labelled, legend_below, literal, note_sampling
from scenario_sim.report.maps import action_box_m, draw_ground, streets_of, tracks_m
from scenario_sim.report.service import Changes, Service
from scenario_sim.report.statistics import draw_cdf
from scenario_sim.store.reader import Run, takes_run

# The label of each, and the factor to its unit.
USER_QUANTITIES = {
    "rsrp_dbm": ("RSRP (dBm)", 1.0),
    "sinr_db": ("SINR (dB)", 1.0),
    "beam": ("beam", 1.0),
    "throughput_bps": ("throughput (Mbit/s)", 1e-6),
    "queue_bytes": ("queue (kB)", 1e-3),
}
MARKS = {
    "handover": ("o", "#1d2733"),
    "failure": ("X", "#e03131"),
    "lost-command": ("X", "#e03131"),
    "beam-failure": ("v", "#e8590c"),
}
_MOST_POINTS = 3000
_MOST_CELLS = 60
_MOST_NEIGHBOURS = 6


def _changes_of(service: Service, user: str, ax: Axes) -> Changes:
    """Marks them across the axes."""
    changes = service.changes.take(service.changes.user == service.run.users.index(user))
    for event, (_, colour) in MARKS.items():
        times_s = changes.time_s[changes.event == event]
        ax.vlines(times_s, 0, 1, colour, transform=ax.get_xaxis_transform(), alpha=0.3, linewidth=1)
    return changes


def _spans(ax: Axes, ends_s: Floats, length_s: float, colour: str) -> Line2D:
    """Bars along the bottom. Returns a line for the legend, which draws nothing."""
    bottom = np.full(len(ends_s), ax.get_ylim()[0])
    ax.hlines(bottom, ends_s - length_s, ends_s, colour, linewidth=4)
    return ax.plot(ends_s[:1], [np.nan], color=colour, linewidth=4)[0]


def draw_user(service: Service, user: str, quantity: str, ax: Axes | None) -> Axes:
    label, factor = USER_QUANTITIES[known("quantity", quantity, list(USER_QUANTITIES), "plot_user")]
    ax = labelled(ax, "time (s)", label)
    curves = service.curves(user, quantity)
    if not any(np.isfinite(curve.values).any() for curve in curves):
        raise NoData(f'{service.run}: it has no {quantity} of {user!r}. Add "measurements" to output.tables.')
    key: dict[str, Line2D] = {}
    for curve, colour in zip(curves, ("C0", "0.65"), strict=False):
        kept = every(len(curve.times_s), _MOST_POINTS)
        style = "steps-post" if quantity == "beam" else "default"
        values = factor * curve.values[kept]
        (key[curve.name],) = ax.plot(curve.times_s[kept], values, color=colour, linewidth=1.1, drawstyle=style)
        note_sampling(ax, kept.step * curve.step, "snapshots")
    changes = _changes_of(service, user, ax)
    if quantity == "sinr_db" and (network := service.run.scenario.network):
        q_out_db = network.handover.q_out_db
        (key["Q_out"],) = ax.plot(curves[0].times_s[[0, -1]], [q_out_db] * 2, "--", color="#e03131", linewidth=1)
        if len(expired_s := changes.time_s[(changes.event == "failure") & np.isin(changes.cause, ["link", "pending"])]):
            key["T310 that ran out"] = _spans(ax, expired_s, network.handover.t310_s, "#e03131")
    if list(key) != ["serving cell"]:
        legend_below(ax, list(key.values()), list(key))
    return ax


def draw_neighbours(service: Service, user: str, ax: Axes | None) -> Axes:
    """Why each handover came: the strongest cells' RSRP, and the time-to-trigger before it."""
    ax = labelled(ax, "time (s)", "RSRP without fading or beams (dBm)")
    curves = service.strongest_cells(user, _MOST_NEIGHBOURS)
    if len(curves) < 2:
        raise NoData(f"{service.run}: {user!r} has no neighbouring cells.")
    key: dict[str, Line2D] = {}
    for cell, curve in curves.items():
        kept = every(len(curve.times_s), _MOST_POINTS)
        (key[curve.name],) = ax.plot(curve.times_s[kept], curve.values[kept], color=cell_colours(cell), linewidth=1.1)
        note_sampling(ax, kept.step * curve.step, "snapshots")
    changes = _changes_of(service, user, ax)
    network = service.run.scenario.network
    if network and network.handover.time_to_trigger_s and (executed := changes.event == "handover").any():
        rule = network.handover
        decided_s = changes.time_s[executed] - rule.preparation_s * (rule.preparation_offset_db is None)
        key["time-to-trigger"] = _spans(ax, decided_s, rule.time_to_trigger_s, MARKS["handover"][1])
    legend_below(ax, list(key.values()), list(key))
    return ax


@takes_run
def plot_user(run: Run, quantity: str = "sinr_db", user: str | None = None, *, ax: Axes | None = None) -> Axes:
    """rsrp_dbm, sinr_db, beam, throughput_bps or queue_bytes over time. Grey lines are handovers, red ones failures."""
    return draw_user(Service(run), only("user", user, run.users, run), quantity, ax)


def _figure(run: Run, key: str) -> dict[str, float]:
    if key not in (run.network or {}):
        raise InputError(f"{run}: it carried no traffic. Add a [network] with some.")
    return dict((run.network or {})[key])


@takes_run
def plot_throughputs(run: Run, *, ax: Axes | None = None) -> Axes:
    """The distribution of the users' mean throughputs."""
    rates_bps = np.array(list(_figure(run, "user_throughput_bps").values()))
    return draw_cdf(labelled(ax, "mean throughput of a user (Mbit/s)", "CDF"), rates_bps / 1e6)


@takes_run
def plot_delays(run: Run, *, ax: Axes | None = None) -> Axes:
    """The distribution of the delays of delivered packets."""
    batches = run.batches("packets", columns=["time_s", "delivered_s"])
    delays_s = np.concatenate([[], *(np.subtract(rows["delivered_s"], rows["time_s"]) for rows in batches)])
    return draw_cdf(labelled(ax, "delay of a delivered packet (ms)", "CDF"), 1e3 * delays_s[~np.isnan(delays_s)])


@takes_run
def plot_cell_load(run: Run, *, ax: Axes | None = None) -> Axes:
    """The share of its PRBs in which each cell sent; of the busiest 60, where there are more."""
    load = _figure(run, "cell_load")
    ax = labelled(ax, "load (%)", "")
    rows = np.sort(np.argsort(list(load.values()))[-_MOST_CELLS:])
    if len(rows) < len(load):
        ax.set_title(f"the busiest {len(rows)} of {len(load):,}", loc="right", fontsize="x-small")
    ax.barh(np.arange(len(rows)), 100 * np.array(list(load.values()))[rows], 0.7, color=cell_colours(rows))
    ax.set_yticks(np.arange(len(rows)), [literal(run.base_stations[row]) for row in rows], fontsize="x-small")
    ax.set_ylim(len(rows) - 0.5, -0.5)
    return ax


def draw_cell_energy(run: Run, ax: Axes | None) -> Axes:
    """The mean power of each cell, with its carrier where there are several."""
    energy = (run.network or {})["energy"]
    cells = list(energy["cells"].items())[:_MOST_CELLS]
    carriers_hz = [run.seen_from(name).carrier_hz for name, _ in cells]
    names = [
        literal(name) + f", {carrier_hz / 1e9:g} GHz" * (len(set(carriers_hz)) > 1)
        for (name, _), carrier_hz in zip(cells, carriers_hz, strict=True)
    ]
    rows = np.arange(len(cells))
    ax = labelled(ax, f"mean power ({'W' if energy['unit'] == 'J' else 'deep sleep = 1'})", "")
    ax.barh(rows, [own["mean_power"] for _, own in cells], 0.7, color=cell_colours(rows))
    ax.set_yticks(rows, names, fontsize="x-small")
    ax.set_ylim(len(rows) - 0.5, -0.5)
    return ax


def change_places_m(service: Service, user: str, track: Floats) -> list[tuple[float, float, float, str, int, int]]:
    """Time, x, y, event, source and target of a user's handovers and failures. track: [point, 3], as time, x and y."""
    own = service.changes.take(
        (service.changes.user == service.run.users.index(user)) & np.isin(service.changes.event, list(MARKS))
    )
    x_m, y_m = (np.interp(own.time_s, track[:, 0], axis).round(2) for axis in track.T[1:])
    return list(
        zip(*(each.tolist() for each in (own.time_s, x_m, y_m, own.event, own.source, own.target)), strict=True)
    )


@takes_run
def plot_network(run: Run, *, ax: Axes | None = None) -> Axes:
    """The map: best servers, streets and buildings, routes in their serving cell's colour, handovers and failures."""
    service = Service(run)
    tracks = tracks_m(run, run.users, 10**5)[0]
    ax = labelled(ax, "x (m)", "y (m)")
    box_m = action_box_m(run, list(tracks.values()))
    if coverage := service.coverage(box_m):
        plot_coverage(coverage, "server", ax=ax).images[-1].set_alpha(0.2)
        ax.set_title("")
    draw_ground(service.deployment, streets_of(run), ax)
    changes = []
    for user, track in tracks.items():
        cells = service.cells_at(user, track[:-1, 0])
        pieces_m = np.stack([track[:-1, 1:], track[1:, 1:]], axis=1)
        ax.add_collection(
            LineCollection(
                list(pieces_m),
                colors=np.where(cells[:, None] < 0, [0, 0, 0, 1], cell_colours(cells)),
                linewidths=2,
                zorder=3,
            )
        )
        changes += change_places_m(service, user, track)
    key: dict[str, Line2D] = {}
    for event, (marker, colour) in MARKS.items():
        if places_m := [each[1:3] for each in changes if each[3] == event]:
            (key[event],) = ax.plot(
                *np.transpose(places_m), marker, color=colour, markersize=3 if marker == "o" else 6, zorder=4
            )
    if key:
        legend_below(ax, list(key.values()), list(key))
    ax.set(xlim=box_m[::2], ylim=box_m[1::2], aspect="equal")
    return ax
