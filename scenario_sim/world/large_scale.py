"""The standard level of a link: TR 38.901's path loss, shadow fading, K-factor and penetration loss."""

import functools
import math
import statistics
from dataclasses import dataclass

import numpy as np

from scenario_sim.arrays import Bools, Floats, Ints, Rows, smoothstep
from scenario_sim.scenario.base import FLOOR_HEIGHT_M
from scenario_sim.scenario.environment import Environment
from scenario_sim.streams import branch, draws, stream_key
from scenario_sim.world import aerial
from scenario_sim.world.fields import gaussian_field
from scenario_sim.world.parts import INDOOR_STATE, LOS_STATE, NLOS_STATE, Sites
from scenario_sim.world.tr38901 import Standard
from scenario_sim.world.tuned import TunedLevel

LATTICE_CELLS_PER_DISTANCE = 10
_INDOOR_DB_PER_M = 0.5
_WALL_CORRELATION_M = 10.0
_LOS_FIELD = 3  # Slots of a site's stream: the states come first.
_SURE = 3.2  # A threshold that the field passes in 0.07% of places.
_RURAL_FAR_SIGMA_DB = 6.0
_RURAL_BLEND_M = 20.0
_AERIAL_BLEND_M = 5.0  # of height, over which the level passes to that of TR 36.777
# A blended level follows a field this many times as wide as the standard's, without its short waves, and passes from
# one state to the other within about ± this many σ of it. Both were chosen for the steps that drive tests show.
_BLEND_STRETCH = 8.0
_BLEND_WIDTH = 0.5
_BLEND_M_PER_DB2 = 1.4  # Its shadow fading is correlated over at least this times σ², for the same reason.


@dataclass(frozen=True)
class Placements(Rows):
    """What the level of a link knows of its user, whatever the route."""

    key: Ints  # from its name
    first_m: Floats  # [user, 3]: where it first appeared
    indoor: Bools  # for want of buildings
    in_car: Bools


@dataclass(frozen=True)
class StateShares(Rows):
    """How far each of some points is in a state: 0 or 1, except on a rim."""

    lit: Floats  # of the outdoor part of the link
    indoor: Floats
    direct: Floats  # the amplitude of the direct ray; 0 unless the link is in LOS
    depth_m: Floats  # behind a building's wall
    block: Ints  # that building's, or −1


@dataclass(frozen=True)
class Level(Rows):
    """By link snapshot. The paths share out shadow_fading_db − path_loss_db."""

    path_loss_db: Floats
    shadow_fading_db: Floats  # positive for more power
    direct_share: Floats  # of the power
    state_gain: Floats  # [snapshot, state]: on the amplitudes of that state's clusters


@functools.cache
def _quantiles() -> tuple[Floats, Floats]:
    z = np.linspace(-6, _SURE, 1000)
    return np.log([statistics.NormalDist().cdf(each) for each in z]), z


class LargeScale:
    """A function of the seed and the place. Positions count in each site's own frame."""

    def __init__(
        self, environment: Environment, carrier_hz: float, seed: int, sites: Sites, tuned: TunedLevel | None = None
    ) -> None:
        self.tuned = tuned
        self._blended = environment.los == "blended"
        self.standard = Standard(environment, carrier_hz)
        self._environment = environment
        self._sites = sites
        self._site_keys = np.array([stream_key(seed, name, "fields") for name in sites.name])
        self._key = stream_key(seed, "penetration")
        self.ground_floor_m = float(self.standard.table["user_heights_m"][0] if not self.standard.has_walls else 1.5)
        self.lattice_m = self.standard.table["los_correlation_m"] / LATTICE_CELLS_PER_DISTANCE

    def floors(self, heights_m: Floats) -> Ints:
        return np.maximum(np.round((heights_m - self.ground_floor_m) / FLOOR_HEIGHT_M), 0).astype(np.int64)

    def keys(self, site: Ints, floor: Ints, state: int) -> Ints:
        """The stream of a state's fields. Its slots are the entries of LARGE_SCALE."""
        return branch(self._site_keys[site], floor, state)

    def drawn_depth_m(self, users: Placements) -> Floats:
        """How far behind its wall an `indoor` user is."""
        uniforms = draws(self._user_keys(users), 0, 2, 0)[0]
        share = uniforms[0] if self._older_walls else uniforms.min(axis=0)
        return np.asarray(users.indoor * share * self.standard.table["deepest_indoors_m"])

    @property
    def _older_walls(self) -> bool:
        return self._environment.wall_model == "20-db"

    def _los_law(self, site: Ints, users: Placements, link: Ints, points_m: Floats) -> tuple[Floats, Floats]:
        """A threshold, and a unit normal field that lies under it with the standard's LOS probability."""
        standard = self.standard
        offsets_m = points_m[:, :2] - self._sites.position_m[site[link], :2]
        outdoors_m = np.hypot(offsets_m[:, 0], offsets_m[:, 1]) - self.drawn_depth_m(users)[link]
        heights_m = users.first_m[link, 2]
        probability = standard.los_probability(outdoors_m, heights_m)
        flying = np.flatnonzero((heights_m > standard.aerial_from_m) & ~users.indoor[link])
        if len(flying):
            probability[flying] = aerial.los_probability(standard.name, outdoors_m[flying], heights_m[flying])
        threshold = np.interp(np.log(np.maximum(probability, 1e-30)), *_quantiles())
        threshold += np.maximum(standard.sure_los_m - outdoors_m, 0.0) * (3 / self.lattice_m)
        threshold[flying[probability[flying] == 1]] = 2 * _SURE
        keys = self.keys(site, self.floors(users.first_m[:, 2]), _LOS_FIELD)[link]
        distance_m = standard.table["los_correlation_m"]
        if self._blended:
            return threshold, gaussian_field(keys, points_m, _BLEND_STRETCH * distance_m, _BLEND_STRETCH * distance_m)
        # Between the corners of the lattice, interpolation takes some 5% off the variance.
        return threshold, 1.03 * gaussian_field(keys, points_m, distance_m)

    def los_margin(self, site: Ints, users: Placements, link: Ints, points_m: Floats) -> Floats:
        """Positive with the standard's LOS probability. site, users: [link]. link: of each of points_m [point, 2]."""
        threshold, field = self._los_law(site, users, link, points_m)
        return threshold - field

    def blend(self, site: Ints, users: Placements, link: Ints, points_m: Floats) -> tuple[Floats, Floats]:
        """The share of LOS in a blended level, whose mean is the LOS probability, and the direct ray's amplitude."""
        from scipy.special import ndtr

        threshold, field = self._los_law(site, users, link, points_m)
        share = ndtr((math.hypot(1, _BLEND_WIDTH) * threshold - field) / _BLEND_WIDTH)
        return share, np.sqrt(share) * smoothstep((threshold - field) / _BLEND_WIDTH)

    def level(self, site: Ints, users: Placements, link: Ints, points_m: Floats, shares: StateShares) -> Level:
        """site, users: [link]. link: of each of points_m [snapshot, 3]."""
        standard = self.standard
        environment = self._environment
        sites_m = self._sites.position_m[site[link]]
        flat_m = np.hypot(points_m[:, 0] - sites_m[:, 0], points_m[:, 1] - sites_m[:, 1])
        heights_m = sites_m[:, 2], points_m[:, 2]
        distance_m = np.hypot(flat_m, heights_m[0] - heights_m[1])
        los_db, nlos_db = standard.path_loss_db(flat_m, *heights_m, self._clutter_m(site, users, link))
        loss_db = nlos_db + shares.lit * (los_db - nlos_db)
        aloft = np.zeros(len(link))
        if len(flying := np.flatnonzero(heights_m[1] > standard.aerial_from_m)):
            rise = smoothstep((heights_m[1][flying] - standard.aerial_from_m) / _AERIAL_BLEND_M)
            aloft[flying] = rise * (1 - shares.indoor[flying])
            los_db, nlos_db = aerial.path_loss_db(
                standard.name, standard.carrier_ghz, distance_m[flying], heights_m[1][flying]
            )
            loss_db[flying] += aloft[flying] * (nlos_db + shares.lit[flying] * (los_db - nlos_db) - loss_db[flying])
        if self.tuned:
            loss_db = self.tuned.loss_db(site[link], distance_m)
        loss_db += self._penetration_db(users, link, points_m, shares)
        if standard.oxygen_db_per_m and not self.tuned:
            loss_db += standard.oxygen_db_per_m * distance_m
        weights = np.column_stack(
            [shares.lit * (1 - shares.indoor), (1 - shares.lit) * (1 - shares.indoor), shares.indoor]
        )
        # Independent fields keep their variance through a long blend only with these.
        fading_weights = np.sqrt(weights) if self._blended else weights
        floor = self.floors(users.first_m[:, 2])
        fading_db = np.zeros(len(link))
        direct_share = np.full(len(link), float(not environment.multipath))
        has_fading = environment.shadow_fading and not self.tuned
        for state, parameters in enumerate(standard.states):
            own = np.flatnonzero(weights[:, state])
            has_k = state == LOS_STATE and environment.multipath
            if not len(own) or not (has_fading or has_k):
                continue
            keys = self.keys(site, floor, state)
            _, sigma_db, correlation_m = parameters["sf"]
            if self._blended and standard.has_walls and state != INDOOR_STATE:
                correlation_m = max(correlation_m, _BLEND_M_PER_DB2 * sigma_db**2)
            fading = gaussian_field(branch(keys, 0)[link[own]], points_m[own], correlation_m)
            if state == LOS_STATE and standard.name == "rural-macro":
                beyond_m = (flat_m - standard.breakpoint_m(*heights_m))[own]
                sigma_db += (_RURAL_FAR_SIGMA_DB - sigma_db) * smoothstep(beyond_m / _RURAL_BLEND_M + 0.5)
            if len(flying):
                sigma_db += aloft[own] * (
                    aerial.sigma_db(standard.name, state == LOS_STATE, heights_m[1][own]) - sigma_db
                )
            if environment.shadow_fading_sigma_db is not None:
                sigma_db = environment.shadow_fading_sigma_db
            fading_db[own] += fading_weights[own, state] * sigma_db * fading * has_fading
            if has_k:
                mean_db, sigma_db, correlation_m = parameters["k"]
                own_part = gaussian_field(branch(keys, 1)[link[own]], points_m[own], correlation_m)
                k_db = mean_db + sigma_db * (parameters.mixing[1, 0] * fading + parameters.mixing[1, 1] * own_part)
                k_db += aloft[own] * (aerial.DRONE_K_DB - k_db)
                direct_share[own] = shares.direct[own] ** 2 / (1 + 10 ** (-k_db / 10))
        if self.tuned and environment.shadow_fading:
            fading_db = self.tuned.fading_db(site[link], points_m[:, :2] - sites_m[:, :2])
        return Level(loss_db, fading_db, direct_share, weights[:, [LOS_STATE, NLOS_STATE, INDOOR_STATE]].copy())

    def _user_keys(self, users: Placements) -> Ints:
        return branch(np.full(len(users), self._key), users.key)

    def _clutter_m(self, site: Ints, users: Placements, link: Ints) -> Floats | float:
        """h_E, which urban-macro draws once for each high user and site."""
        if self.standard.name != "urban-macro" or not (users.first_m[:, 2] > 13).any():
            return 1.0
        flat_m = np.hypot(*(users.first_m - self._sites.position_m[site])[:, :2].T)
        chance, pick = draws(branch(self._user_keys(users), self._site_keys[site]), 0, 2, 0)[0]
        raised = chance > 1 / (1 + self.standard.high_user_term(flat_m, users.first_m[:, 2]))
        choices = np.maximum(np.floor((np.minimum(users.first_m[:, 2], 22.5) - 13.5) / 3) + 1, 1)
        return np.where(raised, 12 + 3 * np.floor(pick * choices), 1.0)[link]

    def _penetration_db(self, users: Placements, link: Ints, points_m: Floats, shares: StateShares) -> Floats:
        environment = self._environment
        standard = self.standard
        loss_db = np.zeros(len(link))
        if (users.indoor | users.in_car).any():
            (kind,), (wall, car) = draws(self._user_keys(users), 2, 1, 2)
            own_db = users.in_car * (environment.car_loss_db[0] + environment.car_loss_db[1] * car)
            walls_db = standard.wall_db(kind < environment.high_loss_share, wall)
            loss_db += (
                own_db + users.indoor * standard.has_walls * walls_db + _INDOOR_DB_PER_M * self.drawn_depth_m(users)
            )[link]
        if len(own := np.flatnonzero(shares.block >= 0)):
            keys = np.full(len(own), self._key)
            high_loss = draws(branch(keys, -1, shares.block[own]), 0, 1, 0)[0][0] < environment.high_loss_share
            walls_db = standard.wall_db(high_loss, gaussian_field(keys, points_m[own], _WALL_CORRELATION_M))
            loss_db[own] += shares.indoor[own] * walls_db + _INDOOR_DB_PER_M * shares.depth_m[own]
        return loss_db
