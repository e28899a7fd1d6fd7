"""Which ports see each cluster of a run: the ground truth for detecting visibility regions."""

import numpy as np

from scenario_sim.arrays import Bools, Ints
from scenario_sim.engine.routes import standing_at
from scenario_sim.errors import Names, only
from scenario_sim.store.reader import Run, takes_run
from scenario_sim.store.snapshots import codes
from scenario_sim.world.array_regions import covers
from scenario_sim.world.parts import STATES, Corridors

# A cluster may enter just as its link begins, on the border of a site's reach or of its image.
_AROUND_M = 1e-4 * np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])
_PLACES_AT_ONCE = 200


@takes_run
def visibility_masks(run: Run, base_station: str | None = None, *, user: Names = None) -> tuple[Ints, Bools]:
    """The ids of the clusters in the event log, rising, and [cluster, port]: whether each port is in the BS-VR."""
    from scenario_sim.runner.replay import deployment_of

    name, deployment = only("base station", base_station, run.base_stations, run), deployment_of(run)
    station, propagation = run.base_stations.index(name), deployment.propagation
    columns = ["cluster_id", "user", "x_m", "y_m"]
    enters = run.table("events", user=user, base_station=name, region="cluster", action="enter", columns=columns)
    ids, first = np.unique(np.asarray(enters["cluster_id"]), return_index=True)
    enters, antenna = enters.take(first), deployment.station_antennas[station]
    heights_m = np.array([each.get("first_m", [0, 0, 0])[2] for each in run.manifest["users"]])
    places_m = np.column_stack([enters["x_m"], enters["y_m"], heights_m[codes(enters["user"], run.users)]])
    places_m, masks = np.unique(places_m, axis=0), np.zeros((len(ids), len(antenna)), bool)
    for start in range(0, len(places_m), _PLACES_AT_ONCE):
        points_m = (places_m[start : start + _PLACES_AT_ONCE, None] + _AROUND_M).reshape(-1, 3)
        links = propagation.finder.links(standing_at(points_m))
        links = links.take(links.site == deployment.site_of[station])
        points_m = points_m[links.user] - links.shift_m
        floor = propagation.large_scale.floors(points_m[:, 2]) if propagation.large_scale else 0 * links.site
        states, pieces_m = np.ones((len(links), len(STATES)), bool), np.tile(points_m[:, :2], 2)
        clusters = propagation.world.near(
            Corridors(links.site, floor, states, np.arange(len(links)), pieces_m, 1e-3)
        ).clusters
        _, rows, own = np.intersect1d(ids, clusters.cluster_id, return_indices=True)
        masks[rows] = covers(clusters.take(own), antenna.axis_m, antenna.up_m)
    return ids, masks
