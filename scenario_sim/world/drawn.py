"""A COST 2100 world without an edge, drawn tile by tile from the seed."""

import math
from dataclasses import replace

import numpy as np

from scenario_sim.arrays import Floats, Ints, ranges
from scenario_sim.scenario.environment import Environment
from scenario_sim.streams import children, draws, poisson_counts, stream_key, subkeys
from scenario_sim.world import clusters as drawing
from scenario_sim.world.array_regions import equivalent_length_m
from scenario_sim.world.cache import Cache
from scenario_sim.world.mpcs import SCALE, cached_discs, causal_delays_s, draw_scatterers
from scenario_sim.world.normalisation import GROUP_RADIUS_PER_VR_RADIUS, disc_points, normalisation
from scenario_sim.world.parts import (
    EVERYWHERE_M,
    NO_POLYGONS,
    Clusters,
    Corridors,
    LinkClusters,
    Regions,
    Scatterers,
    Sites,
)
from scenario_sim.world.tiles import ID, RADIUS, X, Y, by_cluster, poisson_points, regions_near

_TILE_PER_VR_RADIUS = 8
_LOCAL_CELLS_PER_TILE = 24
_SHARE_SLOT = -15
_GROUP_SLOT = -10
# Further columns of a tile: the centre of the cluster's first VR, the site that it was drawn for, and its kind.
_FIRST_X, _FIRST_Y, _HOST, _KIND, _COLUMNS = range(4, 9)
_FAR, _AROUND_USER, _AROUND_SITE = range(3)


def draw_los_k_db(environment: Environment, seed: int, sites: Sites) -> Floats:
    z = draws(np.array([stream_key(seed, name, "los") for name in sites.name]), 0, 0, 1)[1][0]
    return np.asarray((environment.los_k_mean_db or 0.0) + environment.los_k_sigma_db * z)


def _table(ids: Floats, centres_m: Floats, radius_m: float, firsts_m: Floats, host: Ints | int, kind: int) -> Floats:
    table = np.empty((len(ids), _COLUMNS))
    table[:, ID] = ids
    table[:, X : Y + 1] = centres_m
    table[:, _FIRST_X : _FIRST_Y + 1] = firsts_m
    table[:, RADIUS] = radius_m
    table[:, _HOST] = host
    table[:, _KIND] = kind
    return table


class DrawnWorld:
    """The clusters of a COST preset. A tile keeps only their VRs; the rest is drawn for those that a route meets."""

    polygons = NO_POLYGONS

    def __init__(self, environment: Environment, seed: int, wavelength_m: float, sites: Sites, cache: Cache) -> None:
        self._environment = environment
        self._seed = seed
        self._wavelength_m = wavelength_m
        self._sites = sites
        self._cache = cache
        self._tile_m = _TILE_PER_VR_RADIUS * environment.vr_radius_m
        self._group_m = (
            GROUP_RADIUS_PER_VR_RADIUS * environment.vr_radius_m * bool(environment.extra_regions_per_cluster)
        )
        self._cell_m = drawing.local_cell_m(environment)
        self._local_disc_m = drawing.local_disc_m(environment)
        self._local_reach_m = self._cell_m / math.sqrt(2) + self._local_disc_m
        self._densities = np.array(
            [environment.region_density_per_m2(each) for each in equivalent_length_m(environment, sites)]
        )
        self._far_tile = cache.keeping(self._draw_far_tile)
        self._local_tile = cache.keeping(self._draw_local_tile)
        self.los_k_db = draw_los_k_db(environment, seed, sites)

    def near(self, corridors: Corridors) -> LinkClusters:
        environment = self._environment
        pieces = np.arange(len(corridors.link))
        corridors = replace(corridors, floor=np.zeros_like(corridors.floor))
        layers = [(self._tile_m, environment.vr_radius_m + self._group_m, self._far_tile)]
        if environment.local_cluster_user:
            layers.append((self._cell_m * _LOCAL_CELLS_PER_TILE, self._local_reach_m, self._local_tile))
        found = [regions_near(corridors, pieces, *layer, _COLUMNS) for layer in layers]
        if environment.local_cluster_bs:
            found.append((np.arange(len(corridors.site)), self._around_sites(corridors.site)))
        link, table, owners, firsts = by_cluster(*map(np.concatenate, zip(*found, strict=True)))
        clusters, scaled_db = self._clusters(table[firsts])
        centres_m = np.ascontiguousarray(table[:, X : Y + 1])
        # Amplitudes carry the factor of the first VR at the host; any other region makes up the difference.
        gain_db = np.zeros(len(link))
        if self._group_m or environment.common_cluster_share:
            far = table[:, _KIND] == _FAR
            gain_db[far] = self._gain_db(corridors.site[link[far]], centres_m[far]) - scaled_db[owners[far]]
        return LinkClusters(link[firsts], clusters, Regions.discs(owners, centres_m, table[:, RADIUS].copy(), gain_db))

    def discs(self, clusters: Clusters) -> Floats:
        return cached_discs(self._environment, clusters, self._cell_m, self._local_disc_m, self._cache)

    def mpc_ids(self, clusters: Clusters, rows: Ints, index: Ints) -> Ints:
        return index

    def scatterers(self, clusters: Clusters, rows: Ints, index: Ints, polarised: bool) -> Scatterers:
        return draw_scatterers(self._environment, clusters, rows, index, self._cell_m, polarised)

    def _clusters(self, table: Floats) -> tuple[Clusters, Floats]:
        """The cluster of each row, and the normalising factor in its amplitudes, in dB."""
        environment = self._environment
        kinds = table[:, _KIND]
        ids = table[:, ID].astype(np.int64)
        hosts = table[:, _HOST].astype(np.int64)
        centres_m = table[:, _FIRST_X : _FIRST_Y + 1]
        far, near_user, near_site = (np.flatnonzero(kinds == kind) for kind in (_FAR, _AROUND_USER, _AROUND_SITE))
        parts = [drawing.far_clusters(environment, self._sites.take(hosts[far]), ids[far], centres_m[far])]
        if len(near_user):
            parts.append(drawing.user_local_clusters(environment, -ids[near_user] - 1, centres_m[near_user]))
        if len(near_site):
            positions_m = self._sites.position_m[hosts[near_site]]
            parts.append(drawing.bs_local_clusters(environment, -ids[near_site] - 1, positions_m))
        if environment.causal_twins:
            parts[0] = replace(
                parts[0], link_delay_s=causal_delays_s(parts[0].bs_m, parts[0].ms_m, parts[0].link_delay_s)
            )
        clusters = Clusters.concatenate(parts)
        if len(parts) > 1:
            clusters = clusters.take(np.argsort(np.concatenate([far, near_user, near_site])))
        gain_db = self._gain_db(hosts, centres_m, kinds == _AROUND_SITE)
        clusters.recipe[:, SCALE] *= 10 ** (gain_db / 20)
        return clusters, gain_db

    def _gain_db(self, site: Ints, centres_m: Floats, around_site: Ints | None = None) -> Floats:
        gain_db = np.zeros(len(site))
        positions_m = self._sites.position_m[site]
        distances_m = np.hypot(centres_m[:, 0] - positions_m[:, 0], centres_m[:, 1] - positions_m[:, 1])
        for height_m in set(positions_m[:, 2].tolist()) if self._environment.normalise_power else ():
            factor = normalisation(self._environment, height_m, self._wavelength_m)
            own = positions_m[:, 2] == height_m
            if around_site is not None and around_site[own].any():
                gain_db[own & around_site] = factor.bs_local_gain_db
                own = own & ~around_site
            gain_db[own] = factor.gain_db(distances_m[own])
        return gain_db

    def _first_regions(self, site: int, x: int, y: int) -> Floats:
        """[cluster, 3]: the id and first VR centre of each of a site's own clusters in a tile."""
        mean = self._densities[site] * self._tile_m**2 / (1 + self._environment.extra_regions_per_cluster)
        return poisson_points(stream_key(self._seed, self._sites.name[site], x, y), mean, x, y, self._tile_m)

    def _draw_far_tile(self, site: int, floor: int, x: int, y: int) -> Floats:
        points = self._first_regions(site, x, y)
        if not self._environment.common_cluster_share or len(self._sites) < 2:
            return self._with_groups(site, points)
        # At each place the two nearest sites share: the second drops some of its clusters for the first one's.
        _, second, marked = self._sharing(site, points)
        parts = [self._with_groups(site, points[~(marked & (second == site))])]
        distances_m = self._site_distances_m((np.array([[x, y]]) + 0.5) * self._tile_m)[0]
        for host in np.flatnonzero(distances_m <= distances_m.min() + self._tile_m * math.sqrt(2)).tolist():
            if host != site:
                points = self._first_regions(host, x, y)
                first, second, marked = self._sharing(host, points)
                parts.append(self._with_groups(host, points[marked & (first == host) & (second == site)]))
        return np.concatenate(parts)

    def _site_distances_m(self, points_m: Floats) -> Floats:
        return np.asarray(np.linalg.norm(points_m[:, None] - self._sites.position_m[:, :2], axis=2))

    def _sharing(self, site: int, points: Floats) -> tuple[Ints, Ints, Ints]:
        """The nearest and second nearest site of each cluster, and whether it falls in the common share."""
        first, second = np.argsort(self._site_distances_m(points[:, X:]), axis=1, kind="stable")[:, :2].T
        common = self._environment.common_cluster_share * np.minimum(self._densities[first], self._densities[second])
        chance = draws(points[:, ID].astype(np.int64), _SHARE_SLOT, 1, 0)[0][0]
        return first, second, chance * self._densities[site] < common

    def _with_groups(self, host: int, points: Floats) -> Floats:
        centres_m = points[:, X:]
        if self._group_m:
            ids = points[:, ID].astype(np.int64)
            extra = poisson_counts(ids, _GROUP_SLOT, self._environment.extra_regions_per_cluster)
            parents = np.repeat(np.arange(len(ids)), extra)
            keys = subkeys(ids[parents], -1000 - ranges(np.zeros_like(extra), extra))
            centres_m = np.vstack([centres_m, centres_m[parents] + disc_points(draws(keys, 0, 2, 0)[0], self._group_m)])
            points = np.vstack([points, points[parents]])
        return _table(points[:, ID], centres_m, self._environment.vr_radius_m, points[:, X:], host, _FAR)

    def _draw_local_tile(self, site: int, floor: int, x: int, y: int) -> Floats:
        side = _LOCAL_CELLS_PER_TILE
        centres_m = (
            np.column_stack(np.divmod(np.arange(side**2), side)) + side * np.array([x, y]) + 0.5
        ) * self._cell_m
        keys = children(stream_key(self._seed, self._sites.name[site], "local", x, y), side**2)
        return _table(-keys - 1, centres_m, self._local_reach_m, centres_m, site, _AROUND_USER)

    def _around_sites(self, site: Ints) -> Floats:
        streams = np.array([stream_key(self._seed, name, "local") for name in self._sites.name])[site]
        centres_m = self._sites.position_m[site, :2]
        return _table(-subkeys(streams, 0 * site) - 1, centres_m, EVERYWHERE_M, centres_m, site, _AROUND_SITE)
