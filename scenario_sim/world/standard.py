"""A world whose clusters give the spreads of TR 38.901: each is placed from a drawn delay and two drawn directions."""

import functools
import math
import tomllib
from importlib import resources
from typing import Any

import numpy as np

from scenario_sim.arrays import NEPER_PER_DB, SPEED_OF_LIGHT_MPS, Complexes, Floats, Ints
from scenario_sim.compiler import inline, kernel
from scenario_sim.scenario.base import FLOOR_HEIGHT_M
from scenario_sim.scenario.environment import Environment
from scenario_sim.streams import branch, disc_point, draws, mixed, stream_key, subkey, uniform, unit_phasor
from scenario_sim.world.array_regions import draw_array_regions, equivalent_length_m
from scenario_sim.world.cache import Cache
from scenario_sim.world.clusters import CLUSTER_SLOTS
from scenario_sim.world.fields import gaussian_field
from scenario_sim.world.gains import LEAST_TAPER_M
from scenario_sim.world.large_scale import LargeScale
from scenario_sim.world.mpcs import cached_discs, draw_polarisation
from scenario_sim.world.parts import (
    INDOOR_STATE,
    LOS_STATE,
    NO_POLYGONS,
    STATES,
    Clusters,
    Corridors,
    LinkClusters,
    Regions,
    Scatterers,
    Sites,
)
from scenario_sim.world.tiles import ID, RADIUS, X, Y, by_cluster, poisson_points, regions_near
from scenario_sim.world.tr38901 import LARGE_SCALE

SPREADS = LARGE_SCALE[2:]
# a further column of a tile
_STATE = 4
_COLUMNS = 5
# From the mast a VR should span a small angle, or a user's place in it adds to the spreads there.
_VR_RADIUS_PER_DISTANCE = 0.12
_SMALLEST_VR_SHARE = 0.33
# The spreads must vary slowly across a VR, or a link would average them over its clusters.
_SPREAD_DISTANCE_PER_VR_RADIUS = 10
_MOST_SPREADS_DEG = np.array([104.0, 104.0, 52.0, 52.0])[:, None]
_USER_SHARES = 0.3, 0.9
_TILE_PER_VR_RADIUS = 4
_THINNING_SLOT = -15
# Columns of a recipe. Directions are unit vectors, and those across and up from them are scaled by the rays' spread.
_SITE = 0
_CENTRE = 3
_DEPARTURE = 6
_ARRIVAL = 15
_LENGTH_M = 24
_DEPTH_M = 25
_USER_SHARE = 26
_RECIPE_COLUMNS = 27
_LEAVING_SLOT = 3
_ARRIVING_SLOT = 4
_DELAY_SLOT = 20
_PHASE_SLOT = 5


@functools.cache
def spread_factors() -> dict[str, dict[str, Any]]:
    """lg of the factors on SPREADS, by scenario and state. tools/fit_spreads.py writes them."""
    return tomllib.loads(resources.files(__package__).joinpath("spread_factors.toml").read_text("utf-8"))


@inline
def _ray(recipe: Floats, row: int, at: int, across: float, up: float) -> tuple[float, float, float]:
    x = recipe[row, at] + across * recipe[row, at + 3] + up * recipe[row, at + 6]
    y = recipe[row, at + 1] + across * recipe[row, at + 4] + up * recipe[row, at + 7]
    z = recipe[row, at + 2] + across * recipe[row, at + 5] + up * recipe[row, at + 8]
    scale = 1 / math.sqrt(x * x + y * y + z * z)
    return x * scale, y * scale, z * scale


@inline
def _to_ellipsoid_m(length_m: float, x: float, y: float, z: float, ray: tuple[float, float, float]) -> float:
    """How far along a ray the path turns that reaches the point (x, y, z) after `length_m`."""
    spare_m = length_m - (ray[0] * x + ray[1] * y + ray[2] * z)
    return max(length_m * length_m - (x * x + y * y + z * z), 0.0) / (2 * max(spare_m, 1e-9))


@kernel
def _place(ids: Ints, recipe: Floats, rows: Ints, index: Ints) -> tuple[Floats, Floats, Floats, Complexes]:
    """Both scatterers, the link delay and the phase of MPCs. An index of −1 stands for the cluster's centre."""
    bs_m = np.empty((len(rows), 3))
    ms_m = np.empty((len(rows), 3))
    delays_s = np.empty(len(rows))
    phasors = np.empty(len(rows), np.complex128)
    for mpc in range(len(rows)):
        row = rows[mpc]
        key = subkey(ids[rows[mpc]], index[mpc])
        spread = 1.0 if index[mpc] >= 0 else 0.0
        a, b, _ = disc_point(key, _LEAVING_SLOT)
        c, d, _ = disc_point(key, _ARRIVING_SLOT)
        leaving = _ray(recipe, row, _DEPARTURE, spread * a, spread * b)
        arriving = _ray(recipe, row, _ARRIVAL, spread * c, spread * d)
        length_m = recipe[row, _LENGTH_M] + spread * uniform(key, _DELAY_SLOT) * recipe[row, _DEPTH_M]
        site = recipe[row, _SITE], recipe[row, _SITE + 1], recipe[row, _SITE + 2]
        x, y, z = recipe[row, _CENTRE] - site[0], recipe[row, _CENTRE + 1] - site[1], recipe[row, _CENTRE + 2] - site[2]
        last_m = recipe[row, _USER_SHARE] * _to_ellipsoid_m(length_m, -x, -y, -z, arriving)
        last = x + last_m * arriving[0], y + last_m * arriving[1], z + last_m * arriving[2]
        first_m = _to_ellipsoid_m(length_m - last_m, last[0], last[1], last[2], leaving)
        square_m2 = 0.0
        for axis in range(3):
            bs_m[mpc, axis] = site[axis] + first_m * leaving[axis]
            ms_m[mpc, axis] = site[axis] + last[axis]
            square_m2 += (bs_m[mpc, axis] - ms_m[mpc, axis]) ** 2
        delays_s[mpc] = math.sqrt(square_m2) / SPEED_OF_LIGHT_MPS
        phasors[mpc] = unit_phasor(key, _PHASE_SLOT)
    return bs_m, ms_m, delays_s, phasors


def _cone(azimuth_rad: Floats, elevation_rad: Floats, wide_deg: float, high_deg: Floats | float) -> Floats:
    """[cluster, 9]: a direction, and the half-axes of an ellipse around it whose points have these RMS spreads."""
    east = np.cos(azimuth_rad)
    north = np.sin(azimuth_rad)
    flat = np.cos(elevation_rad)
    up = np.sin(elevation_rad)
    wide, high = (2 * np.tan(np.radians(np.minimum(each, 40.0) * 1.5)) / 1.5 for each in (wide_deg, high_deg))
    across = [-north * wide * flat, east * wide * flat, 0 * up]
    return np.column_stack([east * flat, north * flat, up, *across, -east * up * high, -north * up * high, flat * high])


class StandardWorld:
    """The clusters of a standard preset. Each belongs to one state and one floor."""

    polygons = NO_POLYGONS

    def __init__(self, environment: Environment, seed: int, sites: Sites, level: LargeScale, cache: Cache) -> None:
        self._environment = environment
        self._seed = seed
        self._sites = sites
        self._level = level
        self._cache = cache
        self._states = level.standard.states
        self._tile = cache.keeping(self._draw_tile)
        self._radii_m = [environment.vr_radius_m * each["vr_scale"] for each in self._states]
        self.los_k_db = np.zeros(len(sites))
        self._lengths_m = equivalent_length_m(environment, sites)

    def near(self, corridors: Corridors) -> LinkClusters:
        found = []
        for state, radius_m in enumerate(self._radii_m):
            pieces = np.flatnonzero(corridors.states[corridors.link, state])
            tile = functools.partial(self._tile, state)
            found.append(regions_near(corridors, pieces, _TILE_PER_VR_RADIUS * radius_m, radius_m, tile, _COLUMNS))
        link, table, owners, _ = by_cluster(*map(np.concatenate, zip(*found, strict=True)))
        regions = Regions.discs(owners, table[:, X : Y + 1].copy(), table[:, RADIUS].copy(), np.zeros(len(link)))
        return LinkClusters(link, self._clusters(corridors.site[link], corridors.floor[link], table), regions)

    def discs(self, clusters: Clusters) -> Floats:
        return cached_discs(self._environment, clusters, 1.0, 1.0, self._cache)

    def mpc_ids(self, clusters: Clusters, rows: Ints, index: Ints) -> Ints:
        return index

    def scatterers(self, clusters: Clusters, rows: Ints, index: Ints, polarised: bool) -> Scatterers:
        bs_m, ms_m, delays_s, phasors = _place(clusters.cluster_id, clusters.recipe, rows, index)
        matrices = np.empty((len(rows), 0, 0), complex)
        if polarised:
            laws_db = np.array([each["xpr_db"] for each in self._states], float)[clusters.state[rows]]
            matrices = draw_polarisation(clusters.cluster_id[rows], index, laws_db)
            # In the standard, the cross-polar power comes on top of the co-polar.
            matrices *= (math.sqrt(0.5) / np.abs(matrices[:, 0, 0]))[:, None, None]
        return Scatterers(bs_m, ms_m, delays_s, phasors * (1 / math.sqrt(self._environment.drawn_mpcs)), matrices)

    def _radius_m(self, state: int, distance_m: Floats) -> Floats:
        full_m = self._radii_m[state]
        return np.clip(distance_m * _VR_RADIUS_PER_DISTANCE, max(_SMALLEST_VR_SHARE * full_m, LEAST_TAPER_M), full_m)

    def _draw_tile(self, state: int, site: int, floor: int, x: int, y: int) -> Floats:
        """VRs shrink toward the mast and grow in number, so that as many cover each place."""
        environment = self._environment
        site_m = self._sites.position_m[site, :2]
        side_m = _TILE_PER_VR_RADIUS * self._radii_m[state]
        gaps_m = np.maximum(np.abs((np.array([x, y]) + 0.5) * side_m - site_m) - side_m / 2, 0.0)
        least_m = float(self._radius_m(state, np.hypot(*gaps_m)))
        density = environment.region_density_per_m2(self._lengths_m[site], self._states[state]["clusters"])
        key = stream_key(self._seed, self._sites.name[site], STATES[state], floor, x, y)
        points = poisson_points(key, density * (environment.vr_radius_m * side_m / least_m) ** 2, x, y, side_m)
        table = np.empty((len(points), _COLUMNS))
        table[:, :RADIUS] = points
        table[:, RADIUS] = least_m
        table[:, _STATE] = state
        if least_m < self._radii_m[state]:
            table[:, RADIUS] = self._radius_m(state, np.hypot(*(points[:, X:] - site_m).T))
            chance = draws(points[:, ID].astype(np.int64), _THINNING_SLOT, 1, 0)[0][0]
            table = table[chance < (least_m / table[:, RADIUS]) ** 2]
        return table

    def _clusters(self, site: Ints, floor: Ints, table: Floats) -> Clusters:
        ids = table[:, ID].astype(np.int64)
        states = table[:, _STATE].astype(np.int64)
        count = len(table)
        uniforms, normals = draws(ids, CLUSTER_SLOTS, 6, 6)
        recipe = np.empty((count, _RECIPE_COLUMNS))
        power_db = np.empty(count)
        recipe[:, _SITE : _SITE + 3] = self._sites.position_m[site]
        recipe[:, _CENTRE : _CENTRE + 2] = table[:, X : Y + 1]
        recipe[:, _CENTRE + 2] = self._level.ground_floor_m + FLOOR_HEIGHT_M * floor
        recipe[:, _USER_SHARE] = _USER_SHARES[0] + (_USER_SHARES[1] - _USER_SHARES[0]) * uniforms[1]
        for state, parameters in enumerate(self._states):
            if len(own := np.flatnonzero(states == state)):
                lateness = -np.log(uniforms[0, own])
                keys = self._level.keys(site[own], floor[own], state)
                recipe[own, _DEPARTURE:_USER_SHARE] = self._aim(state, keys, recipe[own], lateness, normals[:4, own])
                decay_db = lateness * (parameters["delay_ratio"] - 1) / NEPER_PER_DB
                power_db[own] = parameters["cluster_shadowing_db"] * normals[4, own] - decay_db
        bs_m, ms_m, delays_s, _ = _place(ids, recipe, np.arange(count), np.full(count, -1))
        on_array = draw_array_regions(self._environment, self._sites.take(site), ids, uniforms[2:], normals[5])
        return Clusters(
            cluster_id=ids,
            bs_m=bs_m,
            ms_m=ms_m,
            link_delay_s=delays_s,
            shadowing_db=power_db,
            **on_array._asdict(),
            local=np.zeros(count, bool),
            mpc_count=np.full(count, self._environment.drawn_mpcs),
            has_discs=np.full(count, self._environment.mpc_regions),
            state=states,
            floor=floor,
            recipe=recipe,
        )

    def _fields(self, state: int, keys: Ints, centres_m: Floats) -> Floats:
        """[6, cluster]: unit normals for SPREADS, correlated as the standard says, and one for the first delay."""
        parameters = self._states[state]
        slow_m = _SPREAD_DISTANCE_PER_VR_RADIUS * self._radii_m[state]
        normals = np.zeros((len(LARGE_SCALE) + 1, len(keys)))
        for slot, name in enumerate([*LARGE_SCALE, "late"]):
            if name in ("sf", "k") and name in parameters.table:
                normals[slot] = gaussian_field(branch(keys, slot), centres_m, parameters[name][2])
            elif name in SPREADS or (name == "late" and state != LOS_STATE):
                normals[slot] = gaussian_field(branch(keys, slot), centres_m, slow_m, slow_m)
        return np.vstack([mixed(parameters.mixing[2:], normals[:-1]), normals[-1:]])

    def _aim(self, state: int, keys: Ints, recipe: Floats, lateness: Floats, normals: Floats) -> Floats:
        """The recipe's directions, length and depth. lateness: exponential, of mean 1."""
        standard = self._level.standard
        parameters = self._states[state]
        sites_m = recipe[:, _SITE : _SITE + 3]
        centres_m = recipe[:, _CENTRE : _CENTRE + 3]
        x, y, z = (centres_m - sites_m).T
        flat_m = np.hypot(x, y)
        fields = self._fields(state, keys, centres_m)
        zsd_mean, zsd_sigma, offset_deg = standard.departure_zenith(
            state == LOS_STATE, flat_m, sites_m[:, 2], centres_m[:, 2]
        )
        laws: list[Any] = [(zsd_mean, zsd_sigma) if name == "zsd" else parameters.law(name) for name in SPREADS]
        spreads = 10 ** np.array([mean + sigma * field for (mean, sigma), field in zip(laws, fields, strict=False)])
        spreads[1:] = np.minimum(spreads[1:], _MOST_SPREADS_DEG)
        spreads *= 10 ** np.array(spread_factors()[standard.name][STATES[state]])[:, None]
        delay_s = parameters["delay_ratio"] * spreads[0] * lateness
        if state != LOS_STATE:
            delay_s += 10 ** (standard.table["late"][0] + standard.table["late"][1] * fields[5])
        turns = np.radians(spreads[1:] * normals)
        bearing = np.arctan2(y, x)
        rise = np.arctan2(z, flat_m)
        depth_ns, leaving_deg, arriving_deg, high_deg = parameters["cluster_spreads"]
        depth_ns = depth_ns or max(0.25, 6.5622 - 3.4084 * parameters.carrier_term)
        departure = _cone(
            bearing + turns[0], rise + turns[2] - np.radians(offset_deg), leaving_deg, 3 / 8 * 10**zsd_mean
        )
        # Behind a wall, paths arrive around the horizon.
        arrival = _cone(bearing + np.pi + turns[1], turns[3] - rise * (state != INDOOR_STATE), arriving_deg, high_deg)
        depth_m = np.full(len(x), math.sqrt(12) * depth_ns * 1e-9 * SPEED_OF_LIGHT_MPS)
        return np.column_stack([departure, arrival, np.hypot(flat_m, z) + delay_s * SPEED_OF_LIGHT_MPS, depth_m])
