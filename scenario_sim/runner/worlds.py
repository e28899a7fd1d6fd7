"""The `world` output: all that the routes met, drawn again and laid out as an explicit world."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import shapely

from scenario_sim.arrays import Floats
from scenario_sim.engine.users import UserSpan
from scenario_sim.inputs.frame import Frame
from scenario_sim.inputs.shapes import geoparquet_metadata
from scenario_sim.simulation.blocks import Request
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.simulation.planning import Planner
from scenario_sim.simulation.spans import solve
from scenario_sim.store.commits import CommitLog
from scenario_sim.store.writer import MemorySink, Sink, abandoning
from scenario_sim.world.explicit import SCHEMAS, clusters_table, mpcs_table, regions_table
from scenario_sim.world.parts import EVERYWHERE_M, Regions, World
from scenario_sim.world.polygons import disc_shapes

_MPCS_AT_ONCE = 100_000
_CORNERS = 64
_MAPPED = ("regions", "clusters", "mpcs")  # They are GeoParquet.


def _add(sink: Sink, name: str, table: pa.Table, shapes: Any = None, offset_m: Floats | None = None) -> None:
    """shapes: [row], in the scenario's metres, which are those of its coordinate system plus `offset_m`."""
    if shapes is not None:
        placed = shapely.transform(shapes, lambda points_m: points_m - offset_m)
        table = table.append_column("geometry", pa.array(shapely.to_wkb(placed).tolist(), pa.binary()))
    for rows in table.to_batches() or [pa.RecordBatch.from_pylist([], table.schema)]:
        sink.add(f"world/{name}", rows)


def _outlines(world: World, regions: Regions) -> Any:
    shapes = disc_shapes(regions.centre_m, regions.radius_m, _CORNERS)
    shapes[regions.polygon >= 0] = world.polygons.shape[regions.polygon[regions.polygon >= 0]]
    shapes[regions.radius_m >= EVERYWHERE_M] = None
    return shapes


def _last_scatterers(table: pa.Table) -> Any:
    return shapely.points(np.asarray(table["ms_x_m"]), np.asarray(table["ms_y_m"]))


def _unseen(keys: Iterable[object], seen: set[object]) -> list[int]:
    """The rows of the keys that come for the first time."""
    return [row for row, key in enumerate(keys) if key not in seen and not seen.add(key)]  # type: ignore[func-returns-value]


def write_world(deployment: Deployment, journeys: Iterable[UserSpan], sink: Sink, offset_m: Floats) -> None:
    environment = deployment.scenario.environment
    world = deployment.propagation.world
    sites = deployment.sites
    seed = str(deployment.world_seed) if environment.large_scale else None
    levels = [sites.name.tolist(), world.los_k_db, [seed] * len(sites)]
    add = functools.partial(_add, sink, offset_m=offset_m)
    add("los", pa.table(levels, schema=SCHEMAS["los"]))
    for name in _MAPPED:
        add(name, SCHEMAS[name].empty_table(), np.empty(0, object))
    regions_seen: set[object] = set()
    clusters_seen: set[object] = set()
    planner = Planner(deployment, Request(None))
    for spans in planner.pack(piece for journey in journeys for piece in planner.cut(journey)):
        windows = solve(deployment, spans)
        near = windows.near
        site = windows.links.site[near.link[near.regions.cluster]]
        ids = near.clusters.cluster_id[near.regions.cluster]
        rows = np.array(
            _unseen(
                zip(
                    site.tolist(),
                    ids.tolist(),
                    *near.regions.centre_m.T.tolist(),
                    near.regions.polygon.tolist(),
                    strict=True,
                ),
                regions_seen,
            ),
            int,
        )
        regions = near.regions.take(rows)
        table = regions_table(sites.name[site[rows]].tolist(), ids[rows], regions, environment)
        add("regions", table, _outlines(world, regions))
        clusters = near.clusters.take(np.array(_unseen(near.clusters.cluster_id.tolist(), clusters_seen), int))
        step = max(_MPCS_AT_ONCE // int(clusters.mpc_count.max(initial=1)), 1)
        for start in range(0, len(clusters), step):
            some = clusters.take(slice(start, start + step))
            for name, table in (("clusters", clusters_table(some)), ("mpcs", mpcs_table(world, some))):
                add(name, table, _last_scatterers(table))


def add_world(deployment: Deployment, journeys: Iterable[UserSpan], commits: CommitLog, memory: MemorySink) -> None:
    if "world" in deployment.scenario.output.tables and "world" not in commits.manifest["units"]:
        sink = commits.writer("world", memory)
        frame = Frame.of(commits.manifest["frame"])
        with abandoning(sink):
            write_world(deployment, journeys, sink, frame.offset_m)
        metadata = {f"world/{name}": geoparquet_metadata(frame.crs) for name in _MAPPED}
        entry = {"users": [0, len(commits.manifest["users"])], "time_s": [0.0, commits.manifest["duration_s"]]}
        sink.close(metadata, lambda parts: commits.commit("world", entry | {"parts": parts})).result()
