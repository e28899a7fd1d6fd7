"""Plots of a link's paths, which are drawn again from the manifest and the `tracks` table."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse, Rectangle
from shapely.plotting import patch_from_polygon

from scenario_sim.arrays import Floats, decibels
from scenario_sim.report.figures import labelled, legend_below, note_sampling
from scenario_sim.report.links import draw_levels
from scenario_sim.runner.redrawn import PathHistory, path_history
from scenario_sim.runner.replay import deployment_of
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.simulation.regions import array_sides_m, cluster_regions
from scenario_sim.store.reader import Run, takes_run
from scenario_sim.world.parts import Corridors, LinkClusters

STRONGEST = 5
RANGE_DB = 20.0
_ANGLE_BINS = 120
_DOPPLER_BINS = 61


def clusters_near(run: Run, deployment: Deployment, link: tuple[str, str], points_m: Floats) -> LinkClusters:
    deployment = deployment.layer_of(run.base_stations.index(link[1]))
    level = deployment.propagation.large_scale
    first_m = run.manifest["users"][run.users.index(link[0])].get("first_m")
    floor = int(level.floors(np.array(first_m[2]))) if level else 0
    site = deployment.site_of[run.base_stations.index(link[1])]
    return deployment.propagation.world.near(Corridors.around(site, points_m, floor=floor))


def _spectrum(ax: Axes, history: PathHistory, values: Floats, edges: Floats, period_s: float) -> Axes:
    instants = np.arange(len(history.times_s) + 1)
    power = np.histogram2d(values, history.paths.instant, (edges, instants), weights=history.paths.power)[0]
    note_sampling(ax, history.step, "snapshots")
    edges_s = history.times_s[0] + (instants - 0.5) * history.step * period_s
    return draw_levels(ax, edges_s, (edges[:-1] + edges[1:]) / 2, decibels(power), 40)


def draw_angles(run: Run, history: PathHistory, ax: Axes | None) -> Axes:
    ax = labelled(ax, "time (s)", "azimuth at the base station (°)")
    edges_deg = np.linspace(-180, 180, _ANGLE_BINS + 1)
    return _spectrum(ax, history, history.paths.azimuth_deg, edges_deg, 1 / run.scenario.output.snapshot_rate_hz)


def draw_doppler(run: Run, history: PathHistory, ax: Axes | None) -> Axes:
    edges_hz = np.linspace(-1.1, 1.1, _DOPPLER_BINS + 1) * (np.abs(history.paths.doppler_hz).max(initial=0) or 1.0)
    ax = labelled(ax, "time (s)", "Doppler shift (Hz)")
    return _spectrum(ax, history, history.paths.doppler_hz, edges_hz, 1 / run.scenario.output.snapshot_rate_hz)


@takes_run
def plot_angles(run: Run, user: str | None = None, base_station: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The paths' power by azimuth at the base station, anticlockwise from +x, over time. No pattern is applied."""
    return draw_angles(run, path_history(run, deployment_of(run), run.link(user, base_station)), ax)


@takes_run
def plot_doppler(run: Run, user: str | None = None, base_station: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The paths' power by Doppler shift over time. It comes from their directions, so no snapshot rate aliases it."""
    return draw_doppler(run, path_history(run, deployment_of(run), run.link(user, base_station)), ax)


def _at_instant(run: Run, link: tuple[str, str], time_s: float) -> tuple[Deployment, PathHistory, LinkClusters]:
    history = path_history(run, deployment := deployment_of(run), link, time_s)
    return deployment, history, clusters_near(run, deployment, link, history.users_m)


@takes_run
def plot_paths(
    run: Run, user: str | None = None, base_station: str | None = None, *, time_s: float = 0.0, ax: Axes | None = None
) -> Axes:
    """From above at one time: cluster VRs, shaded by power, and the best path of each of the strongest clusters."""
    deployment, history, near = _at_instant(run, link := run.link(user, base_station), time_s)
    ax = labelled(ax, "x (m)", "y (m)")
    site_m = deployment.stations[run.base_stations.index(link[1])].position_m[:2]
    regions = cluster_regions(deployment, run.base_stations.index(link[1]), near.take(~near.clusters.local))
    for rank, (cluster, share_db, row) in enumerate(zip(*history.strongest_clusters(0), strict=True)):
        colour = f"C{rank}" if rank < STRONGEST else "0.5"
        weight = max(1 + share_db / RANGE_DB, 0.0)
        for shape in regions.geometry[regions.cluster_id == cluster]:
            ax.add_patch(patch_from_polygon(shape, facecolor=(colour, 0.25 * weight), edgecolor=(colour, weight)))
        if rank < STRONGEST:
            ax.plot(
                *np.array([site_m, history.paths.bs_m[row], history.paths.ms_m[row], history.users_m[0]]).T,
                "x-",
                color=colour,
                linewidth=1,
                label=f"{share_db:.0f} dB",
            )
    ax.plot(*site_m, "k^", *history.users_m[0], "ko")
    ax.set_aspect("equal", "datalim")
    if (key := ax.get_legend_handles_labels())[0]:
        legend_below(ax, *key)
    return ax


@takes_run
def plot_visibility(
    run: Run, user: str | None = None, base_station: str | None = None, *, time_s: float = 0.0, ax: Axes | None = None
) -> Axes:
    """The array's plane at one time: its elements, and the BS-VRs of the active clusters, shaded by power."""
    deployment, history, near = _at_instant(run, link := run.link(user, base_station), time_s)
    ax = labelled(ax, "along the array (m)", "up (m)")
    station = run.base_stations.index(link[1])
    half_m, shapes_m = array_sides_m(deployment, station, near)
    for rank, (cluster, share_db, _) in enumerate(zip(*history.strongest_clusters(0), strict=True)):
        for row in np.flatnonzero(near.clusters.cluster_id == cluster):
            (left, right, bottom, top) = shapes_m[row]
            weight = max(1 + share_db / RANGE_DB, 0.1)
            style: Any = {"facecolor": (f"C{rank % 10}", 0.3 * weight), "edgecolor": (f"C{rank % 10}", weight)}
            is_disc = np.isfinite(near.clusters.segment_up_m[row, 0])
            shape, place = (
                (Ellipse, ((left + right) / 2, (bottom + top) / 2)) if is_disc else (Rectangle, (left, bottom))
            )
            ax.add_patch(shape(place, right - left, top - bottom, **style))
    ax.plot(deployment.station_antennas[station].axis_m, deployment.station_antennas[station].up_m, "k.", markersize=2)
    ax.set(xlim=(-half_m[0], half_m[0]), ylim=(-half_m[1], half_m[1]))
    ax.grid(False)
    return ax
