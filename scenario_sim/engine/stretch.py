"""All that one user meets of one site over a stretch of time, solved as a batch."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from scenario_sim.arrays import Bools, Floats, Ints, Rows
from scenario_sim.channel.scene import Band, Lives, Poses, Scene, first_at_or_after
from scenario_sim.engine.crossings import ALWAYS, Spans, disc_spans, legs_of, lit_spans, overlap, union
from scenario_sim.mobility.route import Route
from scenario_sim.scenario.environment import Environment
from scenario_sim.world.gains import transition_gain
from scenario_sim.world.parts import Patch, World
from scenario_sim.world.shadows import Shadow

REGIONS = ("link", "los", "cluster", "mpc")
LINK, LOS, CLUSTER, MPC = range(4)
CAUSES = ("boundary", "cluster", "start", "end")
BOUNDARY, WITH_CLUSTER, START, END = range(4)
_MAX_LEGS = 64


@dataclass(frozen=True, eq=False)
class Place:
    """A site, as the engine sees it."""

    environment: Environment
    band: Band
    position_m: Floats
    world: World
    shadow: Shadow | None
    reach_m: float | None  # of its links


@dataclass(frozen=True)
class Visits(Rows):
    """Each is an enter event and its exit. Sorted by region, cluster, MPC and time."""

    region: Ints
    row: Ints  # in the patch's clusters, or −1
    index: Ints  # of the MPC in its cluster
    mpc_id: Ints
    on_s: Floats
    off_s: Floats  # infinite if it outlasts the stretch
    on_cause: Ints
    off_cause: Ints


@dataclass(frozen=True, eq=False)
class Stretch:
    place: Place
    route: Route
    start_s: float
    patch: Patch
    visits: Visits
    discs_m: Floats  # [MPC visit, 3]: centre and radius, or NaN

    def active(self, time_s: float) -> Bools:
        return np.asarray((self.visits.on_s <= time_s) & (time_s < self.visits.off_s))

    def counts(self, region: int, times_s: Floats) -> Ints:
        """The enters less the exits up to each time."""
        own = slice(*np.searchsorted(self.visits.region, [region, region + 1]))
        enters, exits = (
            np.bincount(first_at_or_after(times_s, each[own]), minlength=len(times_s) + 1)
            for each in (self.visits.on_s, self.visits.off_s)
        )
        return np.cumsum(enters - exits)[:-1]

    @property
    def cluster_ids(self) -> Ints:
        """Of each visit; 0 where it has no cluster."""
        return np.asarray(np.append(self.patch.clusters.cluster_id, 0)[self.visits.row])

    def scene(self, times_s: Floats, polarised: bool) -> Scene:
        place, visits, first = self.place, self.visits, len(self.visits) - len(self.discs_m)
        since, until = (first_at_or_after(times_s, each[first:]) for each in (visits.on_s, visits.off_s))
        seen = np.flatnonzero(since < until)
        own = visits.take(first + seen)
        used = np.zeros(len(self.patch.clusters), bool)
        used[own.row] = True
        patch = Patch(self.patch.clusters.take(used), self.patch.regions.take(used[self.patch.owners]))
        rows = (np.cumsum(used) - 1)[own.row]
        poses = poses_on(self.route, times_s)
        los, los_gain = self.counts(LOS, times_s) > 0, np.zeros(len(times_s))
        if los.any():
            environment, points_m = place.environment, poses.position_m[los, :2]
            distance_m = np.linalg.norm(points_m - place.position_m[:2], axis=1)
            edge = transition_gain(
                distance_m, environment.los_radius_m, environment.los_transition_m, place.band.wavelength_m
            )
            los_gain[los] = edge * place.shadow.gain(points_m) if place.shadow else edge
        return Scene(
            environment=place.environment,
            band=place.band,
            site_m=place.position_m,
            poses=poses,
            patch=patch,
            lives=Lives(rows, own.mpc_id, own.on_s, own.off_s, self.discs_m[seen]),
            scatterers=place.world.scatterers(patch.clusters, rows, own.index, polarised),
            los=los,
            los_gain=los_gain,
            los_k_db=place.world.los_k_db,
        )


def poses_on(route: Route, times_s: Floats) -> Poses:
    return Poses(
        times_s, route.positions_m(times_s), route.velocities_mps(times_s), route.headings_rad[route.legs_at(times_s)]
    )


def window_end_s(route: Route, start_s: float, limit_s: float, travel_m: float) -> float:
    """How far ahead to solve: a bounded distance and a bounded number of legs."""
    leg = int(route.legs_at(start_s))
    near = slice(leg, leg + _MAX_LEGS + 1)
    times_s, distances_m, goal_m = route.times_s[near], route.distances_m[near], route.travelled_m(start_s) + travel_m
    if goal_m >= distances_m[-1]:
        return limit_s if times_s[-1] == route.times_s[-1] else min(float(times_s[-1]), limit_s)
    return min(max(float(np.interp(goal_m, distances_m, times_s)), float(np.nextafter(start_s, np.inf))), limit_s)


def footprint(route: Route, start_s: float, end_s: float) -> Any:
    """The ground that the route covers, as a Shapely geometry."""
    points_m = route.polyline_m(start_s, end_s)[:, :2]
    return shapely.linestrings(points_m) if (points_m != points_m[0]).any() else shapely.points(points_m[0])


def _mpc_visits(
    place: Place, patch: Patch, legs: Floats, window_s: Floats, clusters: Spans
) -> tuple[Spans, Ints, Ints, Floats]:
    """The spans of the MPCs, with each one's cluster row, index in that cluster, and disc."""
    rows = np.unique(clusters.item)
    met = patch.clusters.take(rows)
    discs_m = place.world.discs(met.take(met.has_discs))
    if not met.has_discs.all():
        everywhere = np.full((met.mpc_count.sum(), 3), np.nan)
        everywhere[np.repeat(met.has_discs, met.mpc_count)] = discs_m
        discs_m = everywhere
    origins_m = patch.regions.centre_m[patch.first_regions[rows]]
    groups = np.column_stack([met.mpc_count, origins_m, np.full(len(rows), place.environment.disc_per_radius)])
    spans = disc_spans(legs, window_s, discs_m, clusters, np.ascontiguousarray(groups), rows)
    group = np.searchsorted(rows, clusters.item)[spans.parent]
    discs_m = discs_m[spans.item]
    discs_m[:, :2] += origins_m[group]
    index = spans.item - (np.cumsum(met.mpc_count) - met.mpc_count)[group]
    return spans, rows[group], index, discs_m


def solve(place: Place, route: Route, start_s: float, end_s: float) -> Stretch | None:
    """None if the link is out of reach throughout."""
    route, window_s, environment = route.between(start_s, end_s), np.array([start_s, end_s], float), place.environment
    legs = legs_of(route)

    def around_site(radius_m: float) -> Floats:
        return np.array([[*place.position_m[:2], radius_m]])

    link = disc_spans(legs, window_s, around_site(place.reach_m or np.nan), ALWAYS)
    if not len(link):
        return None
    los = disc_spans(legs, window_s, around_site(environment.los_radius_m), link)
    if place.shadow and len(los):
        los = overlap(los, lit_spans(legs, place.shadow), window_s)
    patch = place.world.near(footprint(route, start_s, end_s))
    regions = disc_spans(legs, window_s, np.column_stack([patch.regions.centre_m, patch.regions.radius_m]), link)
    clusters = union(Spans(patch.owners[regions.item], regions.on_s, regions.off_s, regions.parent))
    mpcs, rows, index, discs_m = _mpc_visits(place, patch, legs, window_s, clusters)

    def causes(end: str, censored: int) -> Ints:
        own = [np.where(getattr(s, end) == getattr(link, end)[s.parent], censored, BOUNDARY) for s in (los, clusters)]
        inherited = np.where(own[1] == BOUNDARY, WITH_CLUSTER, censored)[mpcs.parent]
        follows = getattr(mpcs, end) == getattr(clusters, end)[mpcs.parent]
        return np.concatenate([np.full(len(link), BOUNDARY), *own, np.where(follows, inherited, BOUNDARY)]).astype(
            np.int8
        )

    parts = (link, los, clusters, mpcs)
    none = np.full(len(link) + len(los) + len(clusters), -1)
    visits = Visits(
        region=np.repeat(np.arange(4, dtype=np.int8), [len(part) for part in parts]),
        row=np.concatenate([none[: len(link) + len(los)], clusters.item, rows]),
        index=np.concatenate([none, index]),
        mpc_id=np.concatenate([none, place.world.mpc_ids(patch.clusters, rows, index)]),
        on_s=np.concatenate([part.on_s for part in parts]),
        off_s=np.concatenate([part.off_s for part in parts]),
        on_cause=causes("on_s", START),
        off_cause=causes("off_s", END),
    )
    return Stretch(place, route, start_s, patch, visits, discs_m)
