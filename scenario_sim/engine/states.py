"""When links are in LOS and indoors, and how far into each state a point is."""

from dataclasses import dataclass, replace

import numpy as np

from scenario_sim.arrays import Bools, Floats, Ints, run_starts, smoothstep
from scenario_sim.compiler import collected
from scenario_sim.engine import outlines
from scenario_sim.engine.crossings import disc_spans
from scenario_sim.engine.links import Links
from scenario_sim.engine.propagation import Propagation
from scenario_sim.engine.routes import Legs, RouteWindows
from scenario_sim.engine.spans import NO_SPANS, Spans, union, windowed, within, without
from scenario_sim.world.gains import transition_gain
from scenario_sim.world.large_scale import Placements, StateShares
from scenario_sim.world.parts import STATES
from scenario_sim.world.tiles import cells_near
from scenario_sim.world.walls import lines_of

# The two walls at a corner give two crossings a rounding error apart, and no state of their own between them.
CORNER_SLACK = 1e-12


@dataclass(frozen=True)
class Edges:
    """The borders of a state that each link comes near."""

    first: Ints  # [link + 1]
    table: Floats


@dataclass(frozen=True)
class Sight:
    """The outdoor line of sight of some links. Items are links."""

    lit: Spans
    partly_lit: Spans  # where LOS clusters have a share
    partly_dark: Spans  # and where NLOS clusters have
    edges: Edges | None = None


class LinkStates:
    """Solves the states of some links over their windows. Items of its spans are links."""

    def __init__(
        self, propagation: Propagation, routes: RouteWindows, links: Links, legs: Legs, users: Placements
    ) -> None:
        """users: [link]"""
        self._propagation = propagation
        self._links = links
        self._legs = legs
        self._users = users
        self._end_s = routes.end_s[links.user]
        self._sites_m = propagation.sites.position_m[links.site]
        whole = links.spans
        level = propagation.large_scale
        if level is None:
            radius_m = propagation.environment.los_radius_m
            centres_m = self._sites_m + links.shift_m
            whole = disc_spans(routes, centres_m, radius_m, whole.item, whole, links.user) if radius_m else NO_SPANS
        self.sight = self._sight(whole)
        self._walls: Edges | None
        inside, near_walls, self._walls = (
            self._rooms() if propagation.city and propagation.city.has_rooms else (NO_SPANS, NO_SPANS, None)
        )
        self.indoor = NO_SPANS
        self._enterable = bool(level and level.standard.has_walls)
        if self._enterable:
            behind_a_wall = whole.take(users.indoor)
            self.indoor = union(inside, behind_a_wall)
            self._deep = union(without(inside, near_walls), behind_a_wall)
        elif propagation.los == "buildings" and len(inside):
            dark = union(self.sight.partly_dark, inside, near_walls)
            self.sight = replace(self.sight, lit=without(self.sight.lit, inside), partly_dark=dark)
        self.los = without(self.sight.lit, self.indoor)

    def cluster_spans(self) -> Spans:
        """When the clusters of each state are active, with link × 3 + state for an item."""
        outdoors = [self.sight.partly_lit, self.sight.partly_dark]
        layers = [*(without(each, self._deep) for each in outdoors), self.indoor] if self._enterable else outdoors
        return union(*(replace(each, item=each.item * len(STATES) + state) for state, each in enumerate(layers)))

    def los_gain(self, link: Ints, points_m: Floats, los: Bools) -> Floats:
        """A_LOS of a COST preset. points_m: [point, 3], in the sites' own frames, each on its `link`."""
        propagation = self._propagation
        gain = np.zeros(len(link))
        own = np.flatnonzero(los)
        if len(own):
            environment = propagation.environment
            link = link[own]
            points_m = points_m[own]
            distance_m = np.hypot(*(points_m - self._sites_m[link])[:, :2].T)
            radii_m = environment.los_radius_m, environment.los_transition_m
            gain[own] = transition_gain(distance_m, *radii_m, propagation.band.wavelength_m)
            if propagation.city and propagation.rim_m:
                # 0 on the outline, so that an event is no step.
                gain[own] *= np.sin(np.pi / 2 * np.minimum(self._shadow_m(link, points_m) / propagation.rim_m, 1)) ** 2
        return gain

    def shares(self, link: Ints, points_m: Floats, lit: Bools, indoor: Bools) -> StateShares:
        """Under a standard level. `lit` and `indoor` say which of the spans hold each point."""
        rim_m = self._propagation.rim_m
        edges = self.sight.edges
        count = len(link)
        lit_share = lit.astype(float)
        direct = lit.astype(float)
        if self._propagation.los == "blended" and (level := self._propagation.large_scale):
            lit_share, direct = level.blend(self._links.site, self._users, link, points_m)
            direct *= lit
        elif edges and self._propagation.los == "drawn":
            # This rim lies on both sides of the border, so that it leaves the mean level alone.
            first = edges.first[link]
            last = edges.first[link + 1]
            depth = outlines.edge_distances_m(points_m, first, last, edges.table, rim_m / 2) / rim_m
            lit_share = smoothstep(0.5 + np.where(lit, depth, -depth))
            direct = smoothstep(2 * depth) * lit
        elif edges:
            lit_share[lit] = direct[lit] = smoothstep(self._shadow_m(link[lit], points_m[lit]) / rim_m)
        inward = indoor.astype(float)
        depth_m = np.zeros(count)
        block = np.full(count, -1)
        if self._enterable and self._walls and self._propagation.city:
            walls = self._walls
            free = ~self._users.indoor[link]
            wall_m = outlines.edge_distances_m(points_m, walls.first[link], walls.first[link + 1], walls.table, np.inf)
            direct *= smoothstep(2 * wall_m / rim_m)
            own = np.flatnonzero(indoor & free)
            inward[own] = smoothstep(wall_m[own] / rim_m)
            depth_m[own] = np.minimum(wall_m[own], self._deepest_m)
            block[own] = self._propagation.city.blocks_at(points_m[own])
        return StateShares(lit_share, inward, direct * ~indoor, depth_m, block)

    @property
    def _deepest_m(self) -> float:
        level = self._propagation.large_scale
        return float(level.standard.table["deepest_indoors_m"]) if level else 0.0

    def _shadow_m(self, link: Ints, points_m: Floats) -> Floats:
        edges = self.sight.edges
        walls = self._walls
        assert edges
        offsets_m = points_m - self._sites_m[link]
        distance_m = outlines.shadow_distances_m(offsets_m, edges.first[link], edges.first[link + 1], edges.table)
        if walls and not self._enterable:
            wall_m = outlines.edge_distances_m(points_m, walls.first[link], walls.first[link + 1], walls.table, np.inf)
            distance_m = np.minimum(distance_m, wall_m)
        return distance_m

    def _joined(self, found: Floats) -> Spans:
        """A kernel's spans, as one set for each link within its window."""
        spans = within(self._links.spans, union(Spans.of(found), slack=CORNER_SLACK))
        return windowed(spans, self._end_s[spans.item])

    def _sight(self, whole: Spans) -> Sight:
        match self._propagation.los if len(whole) else "never":
            case "drawn" | "blended":
                return self._drawn_sight(whole)
            case "buildings" if self._propagation.city:
                return self._sight_between_buildings(whole)
            case "never":
                return Sight(NO_SPANS, NO_SPANS, whole)
        return Sight(whole, whole, NO_SPANS)

    def _drawn_sight(self, whole: Spans) -> Sight:
        level = self._propagation.large_scale
        legs = self._legs
        rim_m = self._propagation.rim_m / 2
        assert level
        cells = cells_near(legs.piece_m, level.lattice_m, 1.5 * rim_m)
        corners, own = outlines.shared_corners(cells)
        margins = level.los_margin(
            self._links.site, self._users, legs.link[corners[0]], corners[1:].T * level.lattice_m
        )[own]
        size = {"rows": cells.shape[1], "columns": 4}
        lit = self._joined(
            collected(outlines.lattice_crossings, legs.link, legs.ends, cells, margins, level.lattice_m, **size)
        )
        if self._propagation.los == "blended":
            both = whole if self._propagation.environment.multipath else NO_SPANS
            return Sight(lit, both, both)
        found = collected(outlines.lattice_edges, cells, margins, level.lattice_m, rows=cells.shape[1], columns=6)
        leg = found[0].astype(np.int64)
        edges_m = found[1:].T.copy()
        edges = Edges(run_starts(legs.link[leg], len(self._links)), edges_m)
        if not self._propagation.environment.multipath:
            return Sight(lit, NO_SPANS, NO_SPANS, edges)
        rims = self._joined(collected(outlines.edge_crossings, legs.link, legs.ends, leg, edges_m, rim_m, **size))
        return Sight(lit, union(lit, rims), union(without(whole, lit), rims), edges)

    def _sight_between_buildings(self, whole: Spans) -> Sight:
        propagation = self._propagation
        links = self._links
        legs = self._legs
        assert propagation.city
        walls_of = propagation.cache.keeping(propagation.city.casting_walls)
        ends = legs.ends.copy()
        ends[:, [1, 2, 3, 5, 6, 7]] -= np.tile(self._sites_m[legs.link], 2)
        bounds_s = np.column_stack([links.on_s, np.minimum(links.off_s, self._end_s)])[legs.link]
        bounds_s[:, 0] = np.maximum(bounds_s[:, 0], ends[:, 0])
        seen = np.isin(legs.link, whole.item)
        sites = links.site[legs.link]
        crossings = []
        near_links = []
        near_walls = []
        for site in np.unique(sites[seen]).tolist():
            own = seen & (sites == site)
            walls = walls_of(*propagation.sites.position_m[site].tolist())
            arguments = legs.link[own], ends[own], bounds_s[own], walls, float(propagation.rim_m)
            crossings.append(
                found := collected(outlines.shadow_crossings, *arguments, rows=8 * int(own.sum()), columns=4)
            )
            link, wall = np.divmod(
                np.unique((found[0] * len(walls) + found[3])[found[3] >= 0].astype(np.int64)), max(len(walls), 1)
            )
            near_links.append(link)
            near_walls.append(walls[wall])
        found = np.hstack(crossings)
        link = np.concatenate(near_links)
        order = np.argsort(link, kind="stable")
        edges = Edges(run_starts(link[order], len(links)), np.concatenate(near_walls)[order])
        lit = without(whole, self._joined(found[:, found[3] < 0]))
        return Sight(lit, lit, self._joined(found) if propagation.large_scale else NO_SPANS, edges)

    def _rooms(self) -> tuple[Spans, Spans, Edges]:
        """When links are inside a footprint and when near a wall, and the walls that they come near."""
        city = self._propagation.city
        legs = self._legs
        rim_m = float(self._propagation.rim_m)
        assert city
        lines = lines_of(legs.piece_m)
        leg, room = city.rooms.near(lines, 0.0)
        counts = ~city.shelters(city.rooms.building[room], self._sites_m[legs.link[leg]])
        leg = leg[counts]
        rooms = city.rooms.table[room[counts]]
        inside = self._joined(
            collected(outlines.room_crossings, legs.link, legs.ends, leg, rooms, rows=len(leg), columns=4)
        )
        reach_m = np.where(np.isin(legs.link, inside.item), max(self._deepest_m, 1.5 * rim_m), 1.5 * rim_m)
        leg, wall = city.outer_walls.near(lines, reach_m)
        counts = ~city.shelters(city.outer_walls.building[wall], self._sites_m[legs.link[leg]])
        leg = leg[counts]
        walls = city.outer_walls.table[wall[counts]]
        near = collected(outlines.edge_crossings, legs.link, legs.ends, leg, walls, rim_m, rows=len(leg), columns=4)
        return inside, self._joined(near), Edges(run_starts(legs.link[leg], len(self._links)), walls)
