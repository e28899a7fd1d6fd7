"""Cuts users' time into spans and packs them into blocks, so that memory is bounded and calls are few."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from scenario_sim.engine.clock import just_before
from scenario_sim.engine.users import UserSpan
from scenario_sim.mobility.bodies import ON
from scenario_sim.mobility.population import User
from scenario_sim.simulation.blocks import Block, Request
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.simulation.workload import mean_counts

# What fills a block.
_CHANNEL_BYTES = 2**25
_ROWS = 200_000
_MPC_SPANS = 250_000
_ENTRIES_OF_A_LINK = 200_000  # so that its scratch memory stays in cache
_LEAST_SNAPSHOTS = 8  # to spread the cost of facing the scatterers, if two blocks' memory allows
_TRAVEL_PER_VR_RADIUS = 0.5, 24.0
# that a link snapshot is likely to list, and each one's cost in rows
_MOST_SCREENS = 400
_SCREEN_COST = 0.1
_BODY_LEGS = 1_000_000  # summed over the links that they come near
# in MPC spans
_DISC_COST = 0.125
_LINK_COST = 5.0


class Planner:
    """The sizes of spans and blocks for one request. A load is a share of one full block."""

    def __init__(self, deployment: Deployment, request: Request) -> None:
        self._deployment = deployment
        self.request = request
        environment = deployment.scenario.environment
        self._means = means = mean_counts(environment, deployment.sites)
        sites = deployment.propagation.finder.most_links
        if isinstance(request.channels, Mapping) and not (request.events or request.gains or request.paths):
            sites = min(sites, max(map(len, request.channels.values()), default=1))
        self._stations = sites * len(deployment.stations) / len(deployment.sites)
        solved = request.events or request.gains or request.channels or request.paths
        discs = _DISC_COST * means.clusters * environment.mpcs_per_cluster * environment.mpc_regions * bool(solved)
        copies = self._stations if request.events else sites
        self._standing = (
            copies * means.mpcs * bool(solved) + sites * (discs + _LINK_COST * (1 + means.clusters))
        ) / _MPC_SPANS
        crossing = (discs + _LINK_COST * means.clusters) / environment.vr_radius_m + 1
        self._per_m = (copies * means.births_per_m * bool(solved) + sites * crossing) / _MPC_SPANS
        least_m, most_m = (share * environment.vr_radius_m for share in _TRAVEL_PER_VR_RADIUS)
        self._travel_m = min(max((1 - self._standing) / self._per_m, least_m), most_m)
        self._screens = sites * min(len(deployment.bodies), _MOST_SCREENS) * _SCREEN_COST
        starts_s = deployment.bodies.legs[:, ON]
        self._per_s = sites * len(starts_s) / max(np.ptp(starts_s) if len(starts_s) else 0.0, 1.0) / _BODY_LEGS
        self._standing += sites * len(deployment.bodies) / _BODY_LEGS
        self._ports: dict[int, tuple[object, int]] = {}

    def _user_ports(self, user: User) -> int:
        if id(user.array) not in self._ports:  # The array is kept, so that its id stays its own.
            self._ports[id(user.array)] = user.array, len(self._deployment.antenna(user.array))
        return self._ports[id(user.array)][1]

    def snapshot_load(self, user: User) -> float:
        request = self.request
        deployment = self._deployment
        stations = (
            self._stations * request.channels
            if isinstance(request.channels, bool)
            else len(request.channels.get(user.name, ()))
        )
        width = (
            2 * (self._means.mpcs + 1) if request.taps else request.subcarriers or deployment.scenario.radio.subcarriers
        )
        size = 8 * stations * self._user_ports(user) * deployment.mean_ports * width
        rows = (
            1
            + (self._stations + self._screens) * bool(request.gains or request.channels or request.paths)
            + self._stations * request.paths * (self._means.mpcs + 1)
        )
        return size / _CHANNEL_BYTES + rows / _ROWS

    def until_s(self, user: User, start_s: float, last_s: float, load: float = 1.0) -> float:
        """Where a span from `start_s` should end, to give at most this load. It holds one snapshot at least."""
        request = self.request
        each = self.snapshot_load(user)
        snapshots = max(load / each, min(2 * load / each, _LEAST_SNAPSHOTS), 1)
        if self._means.mpcs and (request.gains or request.channels):
            snapshots = min(snapshots, max(_ENTRIES_OF_A_LINK / (self._user_ports(user) * self._means.mpcs), 1))
        if request.rate_hz:
            last_s = min(
                last_s,
                just_before((math.floor(start_s * request.rate_hz + 0.5) + 1 + int(snapshots)) / request.rate_hz),
            )
        if self._per_s:
            last_s = min(last_s, start_s + max(1 / self._per_s, 1.0))
        return user.route.window_end_s(start_s, last_s, self._travel_m)

    def cut(self, span: UserSpan) -> Iterator[UserSpan]:
        while (until_s := self.until_s(span.user, span.start_s, span.until_s)) < span.until_s:
            yield span._replace(until_s=until_s, leaves=False)
            span = span._replace(after_s=until_s, turned_from=None)
        yield span

    def load(self, span: UserSpan) -> float:
        route = span.user.route
        start_s = span.start_s
        snapshots = (span.until_s - start_s) * (self.request.rate_hz or 0.0) + 1
        moves = start_s < min(span.until_s, route.times_s[-1])
        travel_m = float(route.travelled_m(span.until_s) - route.travelled_m(start_s)) if moves else 0.0
        return max(
            self._standing + self._per_m * travel_m + self._per_s * (span.until_s - start_s),
            snapshots * self.snapshot_load(span.user),
        )

    def pack(self, spans: Iterable[UserSpan]) -> Iterator[list[UserSpan]]:
        """The spans in their order, uncut, a block's worth at a time."""
        packer = Packer(self)
        yield from filter(None, map(packer.add, spans))
        if rest := packer.take():
            yield rest

    def block(self, spans: Sequence[UserSpan]) -> Block:
        return Block(self._deployment, spans, self.request)

    def blocks(self, spans: Iterable[UserSpan]) -> Iterator[Block]:
        return map(self.block, self.pack(spans))


class Packer:
    """The spans that wait for a block to fill."""

    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self._spans: list[UserSpan] = []
        self._load = 0.0

    def add(self, span: UserSpan) -> list[UserSpan]:
        """Returns the earlier spans, if this one does not fit beside them."""
        load = self._planner.load(span)
        full = self.take() if self._load + load > 1 else []
        self._spans.append(span)
        self._load += load
        return full

    def take(self) -> list[UserSpan]:
        spans = self._spans
        self._spans = []
        self._load = 0.0
        return spans
