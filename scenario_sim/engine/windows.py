"""All that some users meet of all sites over a window of time each, solved in one batch."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import shapely

from scenario_sim.arrays import Floats, Ints, offsets, run_starts
from scenario_sim.compiler import collected
from scenario_sim.engine.blockages import blocked_spans
from scenario_sim.engine.crossings import DiscGroups, disc_spans, group_spans
from scenario_sim.engine.intervals import (
    BLOCKAGE,
    BOUNDARY,
    CLUSTER,
    END,
    INDOOR,
    LINK,
    LOS,
    MPC,
    START,
    WITH_CLUSTER,
    ActiveIntervals,
)
from scenario_sim.engine.links import Links
from scenario_sim.engine.outlines import room_crossings
from scenario_sim.engine.propagation import Propagation
from scenario_sim.engine.routes import RouteWindows, legs_of
from scenario_sim.engine.screens import LinkEnds
from scenario_sim.engine.spans import NO_SPANS, Spans, union, windowed, within
from scenario_sim.engine.states import CORNER_SLACK, LinkStates
from scenario_sim.world.large_scale import Placements
from scenario_sim.world.parts import ANY_STATE, STATES, Corridors, LinkClusters
from scenario_sim.world.walls import lines_of


@dataclass(frozen=True)
class MpcSpans:
    """When MPCs are active. The items of `spans` are rows of clusters, and their parents are those clusters' spans."""

    spans: Spans
    index: Ints  # of the MPC in its cluster
    disc_m: Floats  # [span, 3]: the MPC-VR's centre and radius, or NaN; empty if no cluster has MPC-VRs


class LinkWindows:
    """Solves each part when it is first asked for. Clusters stay in their site's own frame, whatever image serves."""

    def __init__(
        self, propagation: Propagation, routes: RouteWindows, users: Placements, links: Links | None = None
    ) -> None:
        """links: some of those that the routes have. Default: all."""
        self.propagation = propagation
        self.routes = routes
        self.links = links = propagation.finder.links(routes) if links is None else links
        self.users = users.take(links.user)
        self._legs = legs_of(routes, links.user, links.on_s, links.off_s, links.shift_m)
        self.states = LinkStates(propagation, routes, links, self._legs, self.users)

    @functools.cached_property
    def _state_spans(self) -> Spans | None:
        return self.states.cluster_spans() if self.propagation.large_scale else None

    @functools.cached_property
    def near(self) -> LinkClusters:
        """The clusters whose VRs the links touch."""
        level = self.propagation.large_scale
        links = self.links
        legs = self._legs
        floor = np.zeros(len(links), np.int64)
        states = np.ones((len(links), len(STATES)), bool)
        if level and self._state_spans is not None:
            floor = level.floors(self.users.first_m[:, 2])
            states = ~states
            states.flat[self._state_spans.item] = True
        if not self.propagation.environment.multipath:
            return self.propagation.world.near(
                Corridors(links.site[:0], floor[:0], states[:0], legs.link[:0], legs.piece_m[:0])
            )
        return self.propagation.world.near(Corridors(links.site, floor, states, legs.link, legs.piece_m))

    @functools.cached_property
    def cluster_spans(self) -> Spans:
        """Items are rows of `near`, and parents are links."""
        near = self.near
        links = self.links
        link = near.link[near.regions.cluster]
        centres_m = near.regions.centre_m + links.shift_m[link, :2]
        spans = disc_spans(self.routes, centres_m, near.regions.radius_m, link, links.spans, links.user)
        if (near.regions.polygon >= 0).any():
            spans = union(spans.take(near.regions.polygon[spans.item] < 0), self._polygon_spans(link))
        spans = replace(spans, item=near.regions.cluster[spans.item])
        if len(near.regions) > len(near.clusters):
            spans = union(spans)
        state = near.clusters.state[spans.item]
        if self._state_spans is None or (state == ANY_STATE).all():
            return spans
        bound = within(spans, self._state_spans, np.where(state == ANY_STATE, -1, spans.parent * len(STATES) + state))
        return union(bound, spans.take(state == ANY_STATE)) if (state == ANY_STATE).any() else bound

    def _polygon_spans(self, link: Ints) -> Spans:
        """Items are the regions that are polygons, and parents are links. link: [region]."""
        polygons = self.propagation.world.polygons
        polygon = self.near.regions.polygon
        legs = self._legs
        own = np.flatnonzero(polygon >= 0)
        # Shapely finds the triangles that a leg meets, and the kernel the exact times.
        leg, triangle = shapely.STRtree(polygons.triangles).query(lines_of(legs.piece_m), "dwithin", distance=1e-6)
        keys = link[own] * len(polygons.shape) + polygon[own]
        met = legs.link[leg] * len(polygons.shape) + np.searchsorted(polygons.first_triangle, triangle, "right") - 1
        order = np.argsort(keys)
        region = own[order[np.searchsorted(keys, met, sorter=order).clip(max=len(own) - 1)]]
        kept = np.isin(met, keys)
        rooms = np.column_stack([polygons.corners_m[triangle[kept]], np.full(kept.sum(), np.inf)])
        ends = legs.ends[leg[kept]]
        found = collected(room_crossings, region[kept], ends, np.arange(len(ends)), rooms, rows=len(ends), columns=4)
        spans = union(Spans.of(found), slack=CORNER_SLACK)
        spans = within(replace(spans, parent=link[spans.item]), self.links.spans, link[spans.item])
        return windowed(spans, self.routes.end_s[self.links.user[spans.parent]])

    @functools.cached_property
    def mpc_spans(self) -> MpcSpans:
        near = self.near
        parents = self.cluster_spans
        propagation = self.propagation
        first_parent = run_starts(parents.item, len(near.clusters))
        counts = near.clusters.mpc_count * (np.diff(first_parent) > 0)
        with_discs = near.clusters.has_discs & (counts > 0)
        discs_m = propagation.world.discs(near.clusters.take(with_discs)) if with_discs.any() else np.empty((0, 3))
        first_disc = np.where(with_discs, offsets(counts * with_discs)[:-1], -1)
        origins_m = near.regions.centre_m[near.first_regions[:-1]]
        shifted_m = origins_m + self.links.shift_m[near.link, :2]
        groups = DiscGroups(counts, first_disc, shifted_m, first_parent[:-1], first_parent[1:])
        scale = propagation.environment.disc_per_radius
        user = self.links.user[parents.parent]
        spans = group_spans(self.routes, discs_m, scale, groups, parents, user)
        cluster = parents.item[spans.parent]
        index = spans.item - offsets(counts)[cluster]
        if len(discs_m):
            discs_m = discs_m.take(np.maximum(first_disc[cluster], 0) + index, axis=0, mode="clip")
            discs_m[:, :2] += origins_m.take(cluster, axis=0)
            discs_m[first_disc[cluster] < 0] = np.nan
        return MpcSpans(replace(spans, item=cluster), index, discs_m)

    @functools.cached_property
    def ends(self) -> LinkEnds:
        links = self.links
        span_s = np.column_stack([links.on_s, np.minimum(links.off_s, self.routes.end_s[links.user])])
        return LinkEnds(
            self.propagation.sites.position_m[links.site], links.shift_m, span_s, self.users.key, self._legs
        )

    @functools.cached_property
    def blockages(self) -> Spans:
        """Items are links. Without a line of sight, there is none to block."""
        if not len(self.propagation.bodies):
            return NO_SPANS
        spans = within(self.states.los, blocked_spans(self.propagation.bodies.legs, self.ends))
        return windowed(spans, self.routes.end_s[self.links.user[spans.item]])

    @functools.cached_property
    def intervals(self) -> ActiveIntervals:
        links = self.links
        clusters = self.cluster_spans
        mpcs = self.mpc_spans
        states = {LOS: self.states.los, INDOOR: self.states.indoor, BLOCKAGE: self.blockages}
        parts = {LINK: links.spans, **states, CLUSTER: clusters, MPC: mpcs.spans}
        owners = [*(part.item for part in (links.spans, *states.values())), clusters.parent]
        link = np.concatenate(owners)
        plain = sum(map(len, owners[:-1]))

        def causes(end: str, censored: int) -> Ints:
            own_s = np.concatenate([getattr(part, end) for region, part in parts.items() if region != MPC])
            own = np.where(own_s == getattr(links, end)[link], censored, BOUNDARY).astype(np.int8)
            own[: len(links)] = BOUNDARY
            inherited = np.where(own[plain:] == BOUNDARY, WITH_CLUSTER, censored).astype(np.int8)[mpcs.spans.parent]
            follows = getattr(mpcs.spans, end) == getattr(clusters, end)[mpcs.spans.parent]
            return np.concatenate([own, np.where(follows, inherited, np.int8(BOUNDARY))])

        mpc_ids = self.propagation.world.mpc_ids(self.near.clusters, mpcs.spans.item, mpcs.index)
        return ActiveIntervals(
            region=np.repeat(np.array(list(parts), np.int8), [len(part) for part in parts.values()]),
            link=np.concatenate([link, clusters.parent[mpcs.spans.parent]]),
            cluster=np.concatenate([np.full(plain, -1), clusters.item, mpcs.spans.item]),
            mpc_id=np.concatenate([np.full(len(link), -1), mpc_ids]),
            on_s=np.concatenate([part.on_s for part in parts.values()]),
            off_s=np.concatenate([part.off_s for part in parts.values()]),
            on_cause=causes("on_s", START),
            off_cause=causes("off_s", END),
        )
