"""A world without an edge, drawn tile by tile from the seed."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import shapely

from scenario_sim.arrays import Floats, Ints, ranges
from scenario_sim.scenario.environment import Environment
from scenario_sim.streams import children, draws, poisson_counts, stream_key, subkeys
from scenario_sim.world import clusters as drawing
from scenario_sim.world.cache import Cache
from scenario_sim.world.clusters import Site
from scenario_sim.world.mpcs import SCALE, draw_discs, draw_scatterers
from scenario_sim.world.normalisation import GROUP_RADIUS_PER_VR_RADIUS, disc_points, normalisation
from scenario_sim.world.parts import EVERYWHERE_M, Clusters, IndexedPatch, Patch, Regions, Scatterers

_TILE_PER_VR_RADIUS = 8
_LOCAL_CELLS_PER_TILE = 24
_BYTES_PER_REGION = 600
_MPCS_WORTH_CACHING = 200  # A smaller cluster is drawn as quickly as it is stored.
_PLACE_SLOTS, _SHARE_SLOT, _GROUP_SLOT = -20, -15, -10


def draw_los_k_db(environment: Environment, seed: int, site: str) -> float:
    z = draws(np.array([stream_key(seed, site, "los")]), 0, 0, 1)[1][0, 0]
    return float((environment.los_k_mean_db or 0.0) + environment.los_k_sigma_db * z)


def _tiles_near(geometry: Any, side_m: float, reach_m: float) -> list[list[int]]:
    west, south, east, north = geometry.bounds
    columns = np.arange(math.floor((west - reach_m) / side_m), math.floor((east + reach_m) / side_m) + 1)
    rows = np.arange(math.floor((south - reach_m) / side_m), math.floor((north + reach_m) / side_m) + 1)
    x, y = np.repeat(columns, len(rows)), np.tile(rows, len(columns))
    boxes = shapely.box(x * side_m, y * side_m, (x + 1) * side_m, (y + 1) * side_m)
    tiles: list[list[int]] = np.column_stack([x, y])[shapely.dwithin(boxes, geometry, reach_m)].tolist()
    return tiles


class DrawnWorld:
    """The world of `site`. The other `sites` matter only where clusters are common."""

    def __init__(
        self, environment: Environment, seed: int, wavelength_m: float, site: Site, sites: Sequence[Site], cache: Cache
    ) -> None:
        self._environment, self._seed, self._wavelength_m = environment, seed, wavelength_m
        self._site, self._sites, self._cache = site, sites, cache
        self._tile_m = _TILE_PER_VR_RADIUS * environment.vr_radius_m
        self._group_m = (
            GROUP_RADIUS_PER_VR_RADIUS * environment.vr_radius_m * bool(environment.extra_regions_per_cluster)
        )
        self._cell_m, self._local_disc_m = drawing.local_cell_m(environment), drawing.local_disc_m(environment)
        self._local_reach_m = self._cell_m / math.sqrt(2) + self._local_disc_m
        self.los_k_db = draw_los_k_db(environment, seed, site.name)

    def near(self, geometry: Any) -> Patch:
        reach_m = (self._environment.vr_radius_m + self._group_m) * (1 + 1e-6)
        tiles = [self._tile(self._far_tile, x, y) for x, y in _tiles_near(geometry, self._tile_m, reach_m)]
        if self._environment.local_cluster_user:
            local = _tiles_near(geometry, self._cell_m * _LOCAL_CELLS_PER_TILE, self._local_reach_m)
            tiles += [self._tile(self._local_tile, x, y) for x, y in local]
        parts = [tile.near(geometry) for tile in tiles]
        return Patch.merge([*parts, self._bs_local] if self._environment.local_cluster_bs else parts)

    def discs(self, clusters: Clusters) -> Floats:
        if clusters.mpc_count.max(initial=0) < _MPCS_WORTH_CACHING:
            return draw_discs(self._environment, clusters, self._cell_m, self._local_disc_m)
        ids = clusters.cluster_id.tolist()
        parts = [self._cache.get(cluster_id) for cluster_id in ids]
        missing = np.array([row for row, part in enumerate(parts) if part is None], dtype=int)
        if len(missing):
            fresh = clusters.take(missing)
            drawn = draw_discs(self._environment, fresh, self._cell_m, self._local_disc_m)
            for row, part in zip(missing, np.split(drawn, np.cumsum(fresh.mpc_count)[:-1]), strict=True):
                parts[row] = part.copy()
                self._cache.put(ids[row], parts[row], part.nbytes + 300)
        return np.concatenate(parts)

    def mpc_ids(self, clusters: Clusters, rows: Ints, index: Ints) -> Ints:
        return index

    def scatterers(self, clusters: Clusters, rows: Ints, index: Ints, polarised: bool) -> Scatterers:
        return draw_scatterers(self._environment, clusters, rows, index, self._cell_m, polarised)

    def _tile(self, draw: Callable[[int, int], Patch], x: int, y: int) -> IndexedPatch:
        key = (self._site.name, draw.__name__, x, y)
        tile: IndexedPatch | None = self._cache.get(key)
        if tile is None:
            tile = IndexedPatch(Patch.merge([draw(x, y)]))
            self._cache.put(key, tile, _BYTES_PER_REGION * (len(tile.patch.regions) + 10))
        return tile

    def _gain_db(self, site: Site, centres_m: Floats) -> Floats:
        if not self._environment.normalise_power:
            return np.zeros(len(centres_m))
        factor = normalisation(self._environment, float(site.position_m[2]), self._wavelength_m)
        return factor.gain_db(np.hypot(*(centres_m - site.position_m[:2]).T))

    def _seeds(self, site: Site, x: int, y: int) -> tuple[Ints, Floats]:
        """Ids and first VR centres of a site's own clusters in a tile."""
        environment = self._environment
        key = stream_key(self._seed, site.name, x, y)
        mean = environment.region_density_per_m2(site.array_length_m) * self._tile_m**2
        count = poisson_counts(np.array([key]), -1, mean / (1 + environment.extra_regions_per_cluster))[0]
        ids = children(key, count)
        return ids, (draws(ids, _PLACE_SLOTS, 2, 0)[0].T + np.array([x, y])) * self._tile_m

    def _far_tile(self, x: int, y: int) -> Patch:
        ids, centres_m = self._seeds(self._site, x, y)
        if not self._environment.common_cluster_share or len(self._sites) < 2:
            return self._far_patch(self._site, ids, centres_m)
        # At each place the two nearest sites share: the second drops some of its clusters for the first one's.
        own = self._sites.index(self._site)
        _, second, marked = self._sharing(self._site, ids, centres_m)
        keep = ~(marked & (second == own))
        parts = [self._far_patch(self._site, ids[keep], centres_m[keep])]
        distances_m = self._site_distances_m((np.array([[x, y]]) + 0.5) * self._tile_m)[0]
        for host in np.flatnonzero(distances_m <= distances_m.min() + self._tile_m * math.sqrt(2)).tolist():
            if host != own:
                ids, centres_m = self._seeds(self._sites[host], x, y)
                first, second, marked = self._sharing(self._sites[host], ids, centres_m)
                take = marked & (first == host) & (second == own)
                parts.append(self._far_patch(self._sites[host], ids[take], centres_m[take]))
        return Patch.merge(parts)

    def _site_distances_m(self, points_m: Floats) -> Floats:
        positions_m = np.array([site.position_m[:2] for site in self._sites])
        return np.asarray(np.linalg.norm(points_m[:, None] - positions_m, axis=2))

    def _sharing(self, site: Site, ids: Ints, centres_m: Floats) -> tuple[Ints, Ints, Ints]:
        """The nearest and second nearest site of each cluster, and whether it falls in the common share."""
        first, second = np.argsort(self._site_distances_m(centres_m), axis=1, kind="stable")[:, :2].T
        density = np.array([self._environment.region_density_per_m2(each.array_length_m) for each in self._sites])
        common = self._environment.common_cluster_share * np.minimum(density[first], density[second])
        return first, second, draws(ids, _SHARE_SLOT, 1, 0)[0][0] * density[self._sites.index(site)] < common

    def _far_patch(self, host: Site, ids: Ints, centres_m: Floats) -> Patch:
        clusters = drawing.far_clusters(self._environment, host, ids, centres_m)
        host_gain_db = self._gain_db(host, centres_m)
        clusters.recipe[:, SCALE] *= 10 ** (host_gain_db / 20)
        owners = np.arange(len(ids))
        if self._group_m:
            extra = poisson_counts(ids, _GROUP_SLOT, self._environment.extra_regions_per_cluster)
            parents = np.repeat(owners, extra)
            keys = subkeys(ids[parents], -1000 - ranges(np.zeros_like(extra), extra))
            centres_m = np.vstack([centres_m, centres_m[parents] + disc_points(draws(keys, 0, 2, 0)[0], self._group_m)])
            owners = np.concatenate([owners, parents])
        # Amplitudes carry the factor of the first VR at the host; any other region makes up the difference.
        gain_db = self._gain_db(self._site, centres_m) - host_gain_db[owners]
        radii_m = np.full(len(owners), self._environment.vr_radius_m)
        return Patch(clusters, Regions(ids[owners], centres_m, radii_m, gain_db))

    def _local_tile(self, x: int, y: int) -> Patch:
        side = _LOCAL_CELLS_PER_TILE
        cells = np.column_stack(np.divmod(np.arange(side**2), side)) + side * np.array([x, y])
        centres_m = (cells + 0.5) * self._cell_m
        keys = children(stream_key(self._seed, self._site.name, "local", x, y), side**2)
        clusters = drawing.user_local_clusters(self._environment, keys, centres_m)
        clusters.recipe[:, SCALE] *= 10 ** (self._gain_db(self._site, centres_m) / 20)
        radii_m = np.full(len(keys), self._local_reach_m)
        return Patch(clusters, Regions(clusters.cluster_id, centres_m, radii_m, np.zeros(len(keys))))

    @functools.cached_property
    def _bs_local(self) -> Patch:
        keys = children(stream_key(self._seed, self._site.name, "local"), 1)
        clusters = drawing.bs_local_clusters(self._environment, self._site, keys)
        if self._environment.normalise_power:
            factor = normalisation(self._environment, float(self._site.position_m[2]), self._wavelength_m)
            clusters.recipe[:, SCALE] *= 10 ** (factor.bs_local_gain_db / 20)
        return Patch(
            clusters, Regions(clusters.cluster_id, clusters.bs_m[:, :2], np.full(1, EVERYWHERE_M), np.zeros(1))
        )
