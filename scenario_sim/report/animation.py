"""What the page's map needs to follow one link: its lives from the event log, and their places from the world."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from scenario_sim.analysis.pairing import Lifetimes, pair_events
from scenario_sim.arrays import Floats
from scenario_sim.engine.intervals import BLOCKAGE, CLUSTER, LOS, MPC
from scenario_sim.report.paths import RANGE_DB, STRONGEST, clusters_near
from scenario_sim.runner.redrawn import PathHistory
from scenario_sim.runner.regions import regions_met
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.simulation.regions import Shapes, array_sides_m
from scenario_sim.store.reader import Run


def _thinned(lives: Lifetimes, most: int) -> tuple[Lifetimes, int]:
    """By identity, so that whatever is shown is shown on each of its visits."""
    step = max(math.ceil(len(lives) / most), 1)
    return lives.take((lives.cluster_id + lives.mpc_id) % step == 0), step


def _times(lives: Lifetimes, leave_s: float) -> list[list[float]]:
    # A user's last instant comes before it leaves.
    ends_s = np.where((lives.end_s == leave_s) & (lives.censoring >= 2), leave_s + 1, lives.end_s)
    return [lives.start_s.round(7).tolist(), ends_s.round(7).tolist()]


def _discs_m(shapes: Shapes, mpcs: Lifetimes) -> Floats:
    """[MPC, 3]: x, y and the radius within which it is active; 0 where it has no MPC-VR."""
    row_of = {key: row for row, key in enumerate(zip(shapes.cluster_id.tolist(), shapes.mpc_id.tolist(), strict=True))}
    rows = [row_of.get(key, -1) for key in zip(mpcs.cluster_id.tolist(), mpcs.mpc_id.tolist(), strict=True)]
    return (
        np.vstack([np.column_stack([shapes.centre_m, shapes.radius_m]), np.zeros(3)]).take(rows, axis=0)
        if rows
        else np.zeros((0, 3))
    )


def _drawn(shapes: Shapes) -> Iterator[list[Any]]:
    """Each VR's cluster, and then a disc's x, y and radius, or a polygon's rings."""
    for name, centre_m, radius_m, outline in zip(
        shapes.cluster_id.tolist(), shapes.centre_m, shapes.radius_m, shapes.outline, strict=True
    ):
        if np.isnan(radius_m):
            rings = shapely.get_rings(shapely.get_parts(outline))
            yield [str(name), [shapely.get_coordinates(ring).round(3).tolist() for ring in rings]]
        else:
            yield [str(name), *np.append(centre_m, radius_m).round(3).tolist()]


def link_story(
    run: Run, deployment: Deployment | None, user: str, base_station: str, track: Floats, most: int
) -> dict[str, Any]:
    """Columns of lives, with at most about `most` MPCs. track: [point, 3], as time, x and y."""
    lives = pair_events(run, user, base_station, None)
    leave_s = run.manifest["users"][run.users.index(user)]["leave_s"]
    clusters, cluster_step = _thinned(lives.take(lives.region == CLUSTER), most // 4 + 1)
    mpcs, mpc_step = _thinned(lives.take(lives.region == MPC), most)
    # Tracks are sampled and cut corners; the crossings are exact.
    crossings = run.table(
        "events", user=user, base_station=base_station, region="cluster", columns=["time_s", "x_m", "y_m"]
    )
    track = np.unique(np.vstack([track, np.column_stack(crossings.columns)[::cluster_step]]), axis=0)
    regions = []
    discs_m = np.zeros((len(mpcs), 3))
    plane = None
    if deployment and len(crossings):
        station = run.base_stations.index(base_station)
        if run.scenario.environment.has_array_discs and deployment.station_antennas[station].height_m > 1e-9:
            points_m = np.vstack([track[:, 1:], np.column_stack(crossings.columns[1:])])
            near = clusters_near(run, deployment, (user, base_station), points_m)
            (half_m, shapes_m) = array_sides_m(deployment, station, near)
            own = np.isin(near.clusters.cluster_id, clusters.cluster_id)
            shapes = zip(map(str, near.clusters.cluster_id[own].tolist()), shapes_m[own].round(5).tolist(), strict=True)
            plane = {"half": half_m.tolist(), "shapes": dict(shapes)}
        outlines = regions_met(run, deployment, "cluster", station, user)
        regions = list(_drawn(outlines.take(np.isin(outlines.cluster_id, clusters.cluster_id))))
        discs_m = _discs_m(regions_met(run, deployment, "mpc", station, user), mpcs)
    # JavaScript's numbers do not hold every id.
    names = list(map(str, clusters.cluster_id.tolist()))
    return {
        "track": track.round(7).tolist(),
        "regions": regions,
        "plane": plane,
        "clusters": [
            *_times(clusters, leave_s),
            names,
            clusters.first_element.tolist(),
            clusters.last_element.tolist(),
        ],
        "mpcs": [*_times(mpcs, leave_s), *discs_m.round(3).T.tolist()],
        "los": _times(lives.take(lives.region == LOS), leave_s),
        "blocked": _times(lives.take(lives.region == BLOCKAGE), leave_s),
        "clusterStep": cluster_step,
        "mpcStep": mpc_step,
    }


def path_frames(history: PathHistory) -> list[dict[str, Any]]:
    """For each instant, the clusters' shares of the power in dB, and the scatterers of the strongest."""
    frames = []
    paths = history.paths
    for instant, time_s in enumerate(history.times_s.tolist()):
        ids, shares_db, rows = history.strongest_clusters(instant)
        heard = shares_db > -RANGE_DB
        names = list(map(str, ids[heard].tolist()))
        ends_m = np.hstack([paths.bs_m[rows], paths.ms_m[rows]])[heard][:STRONGEST]
        frames.append(
            {
                "time": time_s,
                "ids": names,
                "shares": shares_db[heard].round(1).tolist(),
                "paths": ends_m.round(2).tolist(),
            }
        )
    return frames
