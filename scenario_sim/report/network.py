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
from scenario_sim.report.service import Service
from scenario_sim.report.statistics import draw_cdf
from scenario_sim.store.reader import Run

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
_MOST_POINTS, _MOST_CELLS = 3000, 60


def draw_user(service: Service, user: str, quantity: str, ax: Axes | None) -> Axes:
    label, factor = USER_QUANTITIES[known("quantity", quantity, list(USER_QUANTITIES), "plot_user")]
    ax, curves, lines = labelled(ax, "time (s)", label), service.curves(user, quantity), []
    if not any(np.isfinite(curve.values).any() for curve in curves):
        raise NoData(f'{service.run}: it has no {quantity} of {user!r}. Add "measurements" to output.tables.')
    for curve, colour in zip(curves, ("C0", "0.65"), strict=False):
        kept, style = every(len(curve.times_s), _MOST_POINTS), "steps-post" if quantity == "beam" else "default"
        lines += ax.plot(curve.times_s[kept], factor * curve.values[kept], color=colour, linewidth=1.1, drawstyle=style)
        note_sampling(ax, kept.step * curve.step, "snapshots")
    changes = service.changes.take(service.changes.user == service.run.users.index(user))
    for event, (_, colour) in MARKS.items():
        ax.vlines(
            changes.time_s[changes.event == event],
            0,
            1,
            colour,
            transform=ax.get_xaxis_transform(),
            alpha=0.3,
            linewidth=1,
        )
    if len(curves) > 1 or curves[0].name != "serving cell":
        legend_below(ax, lines, [curve.name for curve in curves])
    return ax


def plot_user(run: Run, quantity: str = "sinr_db", user: str | None = None, *, ax: Axes | None = None) -> Axes:
    """rsrp_dbm, sinr_db, beam, throughput_bps or queue_bytes over time. Grey lines are handovers, red ones failures."""
    return draw_user(Service(run), only("user", user, run.users, run), quantity, ax)


def _figure(run: Run, key: str) -> dict[str, float]:
    if key not in (run.network or {}):
        raise InputError(f"{run}: it carried no traffic. Add a [network] with some.")
    return dict((run.network or {})[key])


def plot_throughputs(run: Run, *, ax: Axes | None = None) -> Axes:
    """The distribution of the users' mean throughputs."""
    rates_bps = np.array(list(_figure(run, "user_throughput_bps").values()))
    return draw_cdf(labelled(ax, "mean throughput of a user (Mbit/s)", "CDF"), rates_bps / 1e6)


def plot_delays(run: Run, *, ax: Axes | None = None) -> Axes:
    """The distribution of the delays of delivered packets."""
    batches = run.batches("packets", columns=["time_s", "delivered_s"])
    delays_s = np.concatenate([[], *(np.subtract(rows["delivered_s"], rows["time_s"]) for rows in batches)])
    return draw_cdf(labelled(ax, "delay of a delivered packet (ms)", "CDF"), 1e3 * delays_s[~np.isnan(delays_s)])


def plot_cell_load(run: Run, *, ax: Axes | None = None) -> Axes:
    """The share of its PRBs in which each cell sent; of the busiest 60, where there are more."""
    load = _figure(run, "cell_load")
    ax, rows = labelled(ax, "load (%)", ""), np.sort(np.argsort(list(load.values()))[-_MOST_CELLS:])
    if len(rows) < len(load):
        ax.set_title(f"the busiest {len(rows)} of {len(load):,}", loc="right", fontsize="x-small")
    ax.barh(np.arange(len(rows)), 100 * np.array(list(load.values()))[rows], 0.7, color=cell_colours(rows))
    ax.set_yticks(np.arange(len(rows)), [literal(run.base_stations[row]) for row in rows], fontsize="x-small")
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


def plot_network(run: Run, *, ax: Axes | None = None) -> Axes:
    """The map: best servers, streets and buildings, routes in their serving cell's colour, handovers and failures."""
    service, tracks, ax = Service(run), tracks_m(run, run.users, 10**5)[0], labelled(ax, "x (m)", "y (m)")
    box_m = action_box_m(run, list(tracks.values()))
    if coverage := service.coverage(box_m):
        plot_coverage(coverage, "server", ax=ax).images[-1].set_alpha(0.2)
        ax.set_title("")
    draw_ground(service.deployment, streets_of(run), ax)
    changes = []
    for user, track in tracks.items():
        cells, pieces_m = service.cells_at(user, track[:-1, 0]), np.stack([track[:-1, 1:], track[1:, 1:]], axis=1)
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
