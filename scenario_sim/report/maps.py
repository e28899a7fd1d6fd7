"""Maps of a scenario or a run, seen from above."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from matplotlib.lines import Line2D

from scenario_sim.arrays import Floats
from scenario_sim.report.figures import labelled, legend_below, literal
from scenario_sim.runner.replay import deployment_of
from scenario_sim.scenario.settings import Scenario
from scenario_sim.simulation.deployment import Deployment, Station
from scenario_sim.simulation.setup import Setup, set_up
from scenario_sim.store.reader import Run, takes_run
from scenario_sim.store.snapshots import codes, snapshot_numbers
from scenario_sim.world.parts import Corridors

_MOST_NAMES, _MOST_REGIONS = 20, 400


def boresight(station: Station) -> list[float] | None:
    """A unit vector, for arrays that look one way."""
    array = station.array
    if not array.is_directive or array.kind == "cylinder":
        return None
    angle = np.radians(90.0 if array.azimuth_deg is None else array.azimuth_deg)
    return [float(np.cos(angle)), float(np.sin(angle))]


def outlines_m(footprints: Sequence[Any]) -> list[Floats]:
    return [shapely.get_coordinates(footprint.exterior) for footprint in footprints]


def streets_of(run: Run) -> list[Floats]:
    return [shapely.get_coordinates(line) for line in shapely.get_parts(shapely.from_wkt(run.manifest.get("streets")))]


def action_box_m(run: Run, tracks: Sequence[Floats]) -> tuple[float, float, float, float]:
    """Around the sites and some tracks [point, 3], with a margin."""
    points_m = np.vstack(
        [[each["position_m"][:2] for each in run.manifest["base_stations"]], *(each[:, 1:] for each in tracks)]
    )
    margin_m = max(0.08 * np.ptp(points_m, axis=0).max(), 2.0)
    (west, south), (east, north) = (
        (points_m.min(axis=0) - margin_m).tolist(),
        (points_m.max(axis=0) + margin_m).tolist(),
    )
    return west, south, east, north


def tracks_m(run: Run, users: Sequence[str], most_points: int) -> tuple[dict[str, Floats], int]:
    """[point, 3] by user, as time, x and y, and the step between the snapshots that were kept."""
    rate_hz, stays = run.scenario.output.snapshot_rate_hz, {user["name"]: user for user in run.manifest["users"]}
    numbers = [
        snapshot_numbers(rate_hz, np.nextafter(stays[name]["arrive_s"], -1), stays[name]["leave_s"]) for name in users
    ]
    step, ends = (
        -(-sum(map(len, numbers)) // most_points) or 1,
        np.array([(each.start, each.stop - 1) for each in numbers]),
    )
    parts = defaultdict(list)
    for rows in run.batches("tracks", user=users, columns=["user", "time_s", "x_m", "y_m"]):
        user, values = codes(rows["user"], list(users)), np.column_stack(rows.columns[1:])
        number = np.round(values[:, 0] * rate_hz)
        kept = (number % step == 0) | (number[:, None] == ends[user]).any(axis=1)
        for row in np.unique(user[kept]):
            parts[users[row]].append(values[kept & (user == row)])
    return {name: np.concatenate(own) for name, own in parts.items()}, step


def draw_surroundings(deployment: Deployment, ax: Axes) -> None:
    """Outlines of the buildings and the sites, over a map that keeps its extent."""
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    ax.add_collection(
        PolyCollection(outlines_m(deployment.footprints.polygon), facecolors="none", edgecolors="k", linewidths=0.4)
    )
    ax.plot(*deployment.sites.position_m[:, :2].T, "^", color="w", markeredgecolor="k")
    ax.set(**limits)


def draw_ground(deployment: Deployment, streets_m: list[Floats], ax: Axes) -> dict[str, Line2D]:
    """Streets, buildings and base stations. Returns their entries for a legend."""
    key = {"base station": Line2D([], [], color="k", marker="^", linestyle="")}
    if streets_m:
        ax.add_collection(LineCollection(streets_m, colors="0.85", linewidths=3, zorder=1))
        key["street"] = Line2D([], [], color="0.85", linewidth=3)
    if len(deployment.footprints):
        ax.add_collection(
            PolyCollection(
                outlines_m(deployment.footprints.polygon), facecolors="#d9d0c1", edgecolors="#a99f8e", zorder=1
            )
        )
        key["building"] = Line2D([], [], color="#d9d0c1", linewidth=7)
    for station, antenna in zip(deployment.stations, deployment.station_antennas, strict=True):
        ax.plot(*(station.position_m + antenna.offsets_m)[:, :2].T, "k.", markersize=1.5, zorder=5)
        if direction := boresight(station):
            arrow = {"arrowstyle": "<-", "shrinkA": 0, "shrinkB": 0}
            ax.annotate(
                "",
                tuple(station.position_m[:2]),
                (18 * direction[0], 18 * direction[1]),
                textcoords="offset points",
                arrowprops=arrow,
            )
    for site, position_m in zip(deployment.sites.name, deployment.sites.position_m, strict=True):
        ax.plot(*position_m[:2], "k^", zorder=5)
        if len(deployment.sites) <= _MOST_NAMES:
            ax.annotate(
                literal(site),
                tuple(position_m[:2]),
                (7, -11),
                textcoords="offset points",
                fontsize="small",
                zorder=6,
            )
    return key


def _draw(deployment: Deployment, routes_m: dict[str, Floats], streets_m: list[Floats], ax: Axes | None) -> Axes:
    ax, colours = labelled(ax, "x (m)", "y (m)"), [f"C{row % 10}" for row in range(len(routes_m))]
    key = draw_ground(deployment, streets_m, ax)
    if routes_m:
        name, first_m = next(iter(routes_m.items()))
        ax.add_collection(LineCollection(list(routes_m.values()), colors=colours, linewidths=1.3, zorder=3))
        x_m, y_m = np.array([line_m[0] for line_m in routes_m.values()]).T
        ax.scatter(x_m, y_m, s=14 if len(colours) < 200 else 3, c=colours, zorder=4)
        key["route, from its dot"] = Line2D([], [], color="C0", marker="o", markersize=4)
        nearest = int(np.linalg.norm(deployment.sites.position_m[:, :2] - first_m[0], axis=1).argmin())
        near = deployment.propagation.world.near(Corridors.around(nearest, first_m[0]))
        regions = near.regions.take(np.flatnonzero(~near.clusters.local[near.regions.cluster])[:_MOST_REGIONS])
        widths_m, style = (
            2 * regions.radius_m,
            {"facecolors": "none", "edgecolors": "C0", "alpha": 0.25, "linewidths": 0.6},
        )
        ax.add_collection(
            EllipseCollection(
                widths_m, widths_m, 0, units="xy", offsets=regions.centre_m, offset_transform=ax.transData, **style
            )
        )
        ax.update_datalim(
            np.vstack([regions.centre_m - regions.radius_m[:, None], regions.centre_m + regions.radius_m[:, None]])
        )
        key[f"cluster VRs where {name} starts"] = Line2D([], [], color="C0", alpha=0.3, linewidth=0.8)
    ax.margins(0.07)
    ax.autoscale_view()
    ax.set_aspect("equal", "datalim")
    legend_below(ax, list(key.values()), list(key))
    return ax


def draw_setup(setup: Setup, ax: Axes | None) -> Axes:
    routes_m = {
        p.name: p.route.polyline_m(p.route.arrive_s, min(p.route.leave_s, setup.duration_s))[:, :2] for p in setup.users
    }
    streets_m = [
        line_m for network in setup.population.streets.values() for *_, line_m in network.graph.edges(data="line_m")
    ]
    return _draw(setup.deployment, routes_m, streets_m, ax)


def plot_layout(scenario: Scenario, *, ax: Axes | None = None) -> Axes:
    """Base stations, buildings, streets and routes of a scenario that has not been run."""
    return draw_setup(set_up(scenario), ax)


@takes_run
def plot_map(run: Run, *, ax: Axes | None = None) -> Axes:
    """Base stations, streets, buildings and tracks of a run."""
    return _draw(
        deployment_of(run),
        {name: track[:, 1:] for name, track in tracks_m(run, run.users, 10**6)[0].items()},
        streets_of(run),
        ax,
    )
