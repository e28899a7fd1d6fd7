"""Table rows from what the engine and the channel compute."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from scenario_sim.arrays import Complexes, Floats
from scenario_sim.channel.antennas import Antenna
from scenario_sim.channel.direct import Paths, centre_paths
from scenario_sim.channel.scene import Response, Scene
from scenario_sim.engine.events import ACTIONS, Events
from scenario_sim.engine.stretch import CAUSES, CLUSTER, MPC, REGIONS, Stretch, poses_on
from scenario_sim.mobility.route import Route
from scenario_sim.store.schemas import SCHEMAS, batch, labels, lists, words
from scenario_sim.world.gains import path_gain

_REGIONS, _ACTIONS, _CAUSES = words(REGIONS), words(ACTIONS), words(CAUSES)


@dataclass(frozen=True)
class Label:
    """One name of a dictionary. Batches that share their dictionary stay dictionary-encoded in Parquet."""

    names: pa.Array
    index: int

    def column(self, rows: int) -> pa.Array:
        return labels(self.names, np.full(rows, self.index, np.int32))


def _keys(times_s: Floats, names: Sequence[Label]) -> list[object]:
    return [times_s, *(name.column(len(times_s)) for name in names)]


def event_rows(link: Sequence[Label], stretch: Stretch, events: Events, station: Antenna) -> pa.RecordBatch:
    visits, route, clusters = stretch.visits, stretch.route, stretch.patch.clusters
    region, row = visits.region[events.visit], visits.row[events.visit]
    first, last = (np.append(ends, -1).astype(np.int32)[row] for ends in station.covered(clusters.segment_m))
    columns = [
        labels(_REGIONS, region),
        labels(_ACTIONS, events.exits),
        labels(_CAUSES, events.cause),
        (np.append(clusters.cluster_id, 0)[row], region >= CLUSTER),
        (visits.mpc_id[events.visit], region == MPC),
        route.travelled_m(events.time_s),
        *(np.interp(events.time_s, route.times_s, route.points_m[:, axis]) for axis in (0, 1)),
        (first, first >= 0),
        (last, last >= 0),
    ]
    return batch("events", _keys(events.time_s, link) + columns)


def track_rows(user: Label, route: Route, times_s: Floats) -> pa.RecordBatch:
    poses = poses_on(route, times_s)
    columns = [*poses.position_m.T, *poses.velocity_mps.T, np.degrees(poses.heading_rad), route.travelled_m(times_s)]
    return batch("tracks", _keys(times_s, [user]) + columns)


def link_rows(
    links: Sequence[Sequence[Label]], stretch: Stretch, scene: Scene, responses: Sequence[Response]
) -> Iterator[pa.RecordBatch]:
    """A batch for each sector of a site. They share their path loss and counts."""
    times_s, distance_m = scene.poses.time_s, np.linalg.norm(scene.poses.position_m - scene.site_m, axis=1)
    loss_db = -20 * np.log10(path_gain(scene.environment, scene.band.wavelength_m, distance_m))
    counts = [stretch.counts(region, times_s) for region in (CLUSTER, MPC)]
    for link, own in zip(links, responses, strict=True):
        yield batch("links", [*_keys(times_s, link), own.gain_db, loss_db, *counts, scene.los, own.delay_spread_s])


def snapshot_rows(link: Sequence[Label], times_s: Floats, h: Complexes) -> pa.RecordBatch:
    samples = lists(h.reshape(len(h), -1).view(np.float32), SCHEMAS["snapshots"].field("h").type)
    return batch("snapshots", [*_keys(times_s, link), samples])


def path_rows(links: Sequence[Sequence[Label]], scene: Scene) -> Iterator[pa.RecordBatch]:
    """A batch for each sector of a site. Without antenna patterns, they have the same paths."""
    each = [centre_paths(scene, snapshot) for snapshot in range(len(scene.poses))]
    times_s = np.repeat(scene.poses.time_s, [len(paths) for paths in each])
    cluster_id, mpc_id, gain, *rest = vars(Paths.concatenate(each)).values()
    columns = [(cluster_id, mpc_id >= 0), (mpc_id, mpc_id >= 0), gain.real, gain.imag, *rest]
    for link in links:
        yield batch("paths", _keys(times_s, link) + columns)
