"""The `world` output: all that the routes met, drawn again and laid out as an explicit world."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import shapely

from scenario_sim.engine.stretch import footprint, window_end_s
from scenario_sim.mobility.route import Route
from scenario_sim.runner.layout import Layout
from scenario_sim.store.writer import Sink
from scenario_sim.world.explicit import SCHEMAS, clusters_table, mpcs_table, regions_table
from scenario_sim.world.parts import Clusters

_MPCS_AT_ONCE = 100_000


def _add(sink: Sink, name: str, table: pa.Table) -> None:
    for rows in table.to_batches() or [pa.RecordBatch.from_pylist([], table.schema)]:
        sink.add(f"world/{name}", rows)


def write_world(layout: Layout, journeys: Iterable[tuple[Route, float]], sink: Sink) -> None:
    """journeys: routes, each with the time up to which it was followed."""
    environment = layout.scenario.environment
    levels = [[site.name for site in layout.sites], [place.world.los_k_db for place in layout.places]]
    for name, schema in SCHEMAS.items():
        _add(sink, name, pa.table(levels, schema=schema) if name == "los" else schema.empty_table())
    regions_seen: set[tuple[float, ...]] = set()
    clusters_seen: set[int] = set()

    def add_clusters(site: int, clusters: Clusters) -> None:
        clusters = clusters.take(np.array([each not in clusters_seen for each in clusters.cluster_id.tolist()], bool))
        clusters_seen.update(clusters.cluster_id.tolist())
        step = max(_MPCS_AT_ONCE // int(clusters.mpc_count.max(initial=1)), 1)
        for start in range(0, len(clusters), step):
            some = clusters.take(slice(start, start + step))
            _add(sink, "clusters", clusters_table(some))
            _add(sink, "mpcs", mpcs_table(layout.places[site].world, some))

    for route, last_s in journeys:
        end_s = -np.inf
        while end_s < last_s:
            start_s = max(end_s, route.arrive_s)
            end_s = window_end_s(route, start_s, last_s, 16 * environment.vr_radius_m)
            ground = footprint(route, start_s, end_s)
            for site, place in enumerate(layout.places):
                if place.reach_m and not shapely.dwithin(ground, shapely.points(place.position_m[:2]), place.reach_m):
                    continue
                patch = place.world.near(ground)
                keys = [
                    (site, each, *centre)
                    for each, centre in zip(
                        patch.regions.cluster_id.tolist(), patch.regions.centre_m.tolist(), strict=True
                    )
                ]
                patch = patch.with_regions(np.flatnonzero([key not in regions_seen for key in keys]))
                regions_seen.update(keys)
                _add(sink, "regions", regions_table(layout.sites[site].name, patch.regions, environment))
                add_clusters(site, patch.clusters)
