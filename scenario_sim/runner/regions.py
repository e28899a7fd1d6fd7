"""The regions of a stored run, drawn again from its manifest."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from scenario_sim.arrays import Bools, Floats
from scenario_sim.errors import Names, known
from scenario_sim.mobility.population import User
from scenario_sim.runner.replay import deployment_of, users_of
from scenario_sim.scenario.hexagons import wrap_shifts_m
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.simulation.regions import KINDS, NO_SHAPES, OF_CLUSTERS, Shapes, chosen_stations, regions_in
from scenario_sim.store.reader import Run
from scenario_sim.store.snapshots import codes
from scenario_sim.world.parts import Corridors, LinkClusters


def _places_m(run: Run, station: str, users: Names = None) -> Iterator[tuple[User, Floats]]:
    """For each user, points [point, 2] that touch every VR that it entered."""
    if "events" in run.tables:
        rows = run.table("events", user=users, base_station=station, region="cluster", columns=["user", "x_m", "y_m"])
    else:
        rows = run.table("tracks", user=users, columns=["user", "x_m", "y_m"])
    user = codes(rows["user"], run.users)
    points_m = np.column_stack([rows["x_m"], rows["y_m"]])
    present = np.unique(user).tolist()
    for number, each in zip(present, users_of(run, [run.users[number] for number in present]), strict=True):
        yield each, np.unique(points_m[user == number], axis=0)


def _clusters_met(run: Run, deployment: Deployment, station: int, users: Names) -> Iterator[LinkClusters]:
    """Each once, around the site's own place."""
    site = deployment.site_of[station]
    level = deployment.propagation.large_scale
    shifts_m = np.zeros((1, 2))
    if run.scenario.hexagonal and run.scenario.wraps_around:
        shifts_m = wrap_shifts_m(run.scenario.hexagonal)[:, :2]
    by_floor = defaultdict(list)
    for user, points_m in _places_m(run, deployment.station_names[station], users):
        images_m = points_m[:, None] - shifts_m
        nearest = np.linalg.norm(images_m - deployment.sites.position_m[site, :2], axis=2).argmin(axis=1)
        floor = int(level.floors(np.array(user.first_m[2]))) if level else 0
        by_floor[floor].append(images_m[np.arange(len(nearest)), nearest])
    seen = np.empty(0, np.int64)
    for floor, points in by_floor.items():
        near = deployment.propagation.world.near(Corridors.around(site, np.concatenate(points), 1e-6, floor))
        yield near.take(~np.isin(near.clusters.cluster_id, seen))
        seen = np.append(seen, near.clusters.cluster_id)


def _entered(run: Run, shapes: Shapes, region: str, station: str, users: Names) -> Bools:
    rows = run.table(
        "events", user=users, base_station=station, region=region, action="enter", columns=["cluster_id", "mpc_id"]
    )
    keys = set(zip(rows["cluster_id"].to_pylist(), rows["mpc_id"].fill_null(-1).to_pylist(), strict=True))
    return np.array([key in keys for key in zip(shapes.cluster_id.tolist(), shapes.mpc_id.tolist(), strict=True)], bool)


def regions_met(run: Run, deployment: Deployment, kind: str, station: int, users: Names = None) -> Shapes:
    """Those that the event log names or, without one, those that hold a point of the tracks."""
    deployment = deployment.layer_of(station)
    parts = [OF_CLUSTERS[kind](deployment, station, near) for near in _clusters_met(run, deployment, station, users)]
    shapes = Shapes.concatenate([NO_SHAPES, *parts])
    if "events" not in run.tables:
        return shapes
    return shapes.take(_entered(run, shapes, "mpc" if kind == "mpc" else "cluster", run.base_stations[station], users))


def _surroundings(run: Run, deployment: Deployment) -> Any:
    """A box around the sites, the buildings, the tracks and an explicit world's regions."""
    points_m = [deployment.sites.position_m[:, :2], shapely.get_coordinates(deployment.footprints.polygon)]
    for table in {"tracks", "events"}.intersection(run.tables):
        points_m.append(np.column_stack(run.table(table, columns=["x_m", "y_m"]).columns))
    if deployment.world_tables:
        points_m.append(deployment.world_tables.regions.centre_m)
        points_m.append(shapely.get_coordinates(deployment.world_tables.polygons.shape))
    every_m = np.concatenate(points_m)
    margin_m = 0.1 * np.ptp(every_m, axis=0).max() + 1.0
    return shapely.box(*(every_m.min(axis=0) - margin_m), *(every_m.max(axis=0) + margin_m))


def stored_regions(run: Run, kind: str, base_station: Names, area: Any, height_m: float) -> Shapes:
    known("kind of region", kind, KINDS, run)
    deployment = deployment_of(run)
    stations = chosen_stations(deployment, base_station, run)
    if area is None and (kind == "shadow" or deployment.world_tables):
        area = _surroundings(run, deployment)
    if area is not None:
        return regions_in(deployment, kind, area, stations, height_m)
    return Shapes.concatenate([NO_SHAPES, *(regions_met(run, deployment, kind, station) for station in stations)])
