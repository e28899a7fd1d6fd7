"""When packets arrive. It depends on the seed and the user's name alone, so every policy meets the same traffic."""

import heapq
import itertools
import math
from collections import Counter, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scenario_sim.engine.users import LiveUser
from scenario_sim.network.mac.packet_logs import PacketLog
from scenario_sim.network.mac.queues import Queues
from scenario_sim.network.policies import Arrivals
from scenario_sim.network.state import UserRows
from scenario_sim.scenario.movement import Subscriber
from scenario_sim.scenario.network import UPLINK, Network
from scenario_sim.scenario.plugins import PolicyGuard, policy_of
from scenario_sim.scenario.policies import is_own
from scenario_sim.scenario.settings import Scenario
from scenario_sim.scenario.traffic import Traffic
from scenario_sim.simulation.core import Engine
from scenario_sim.streams import generator

# shares of the mean, and standard deviations
_FRAME_SIZE_SIGMA = 0.105
_FRAME_SIZE_CUT = 0.5
_JITTER_CUT = 2.0
_MOST_AT_ONCE = 100_000


@dataclass(frozen=True)
class _Ftp:
    """FTP model 3: files of one size, as a Poisson process."""

    file_bytes: int
    rate_per_s: float

    def arrivals(self, user: str, start_s: float, random: np.random.Generator) -> Arrivals:
        while True:
            start_s += random.exponential(1 / self.rate_per_s)
            yield start_s, self.file_bytes


@dataclass(frozen=True)
class _Periodic:
    """Packets of one size at one period. Each user has a phase of its own."""

    packet_bytes: int
    period_s: float

    def arrivals(self, user: str, start_s: float, random: np.random.Generator) -> Arrivals:
        phase = random.random()
        return ((start_s + (phase + number) * self.period_s, self.packet_bytes) for number in itertools.count())


def _cut_normal(random: np.random.Generator, limit: float) -> float:
    while abs(value := random.standard_normal()) > limit:
        pass
    return value


@dataclass(frozen=True)
class _Video:
    """The XR video of TR 38.838: one packet for each frame."""

    rate_bps: float
    frame_rate_hz: float
    jitter_s: float

    def arrivals(self, user: str, start_s: float, random: np.random.Generator) -> Arrivals:
        first_s = start_s + _JITTER_CUT * self.jitter_s + random.random() / self.frame_rate_hz
        time_s = start_s
        for frame in itertools.count():
            jitter_s = self.jitter_s * _cut_normal(random, _JITTER_CUT)
            time_s = max(first_s + frame / self.frame_rate_hz + jitter_s, time_s)
            size = 1 + _FRAME_SIZE_SIGMA * _cut_normal(random, _FRAME_SIZE_CUT / _FRAME_SIZE_SIGMA)
            yield time_s, max(round(size * self.rate_bps / self.frame_rate_hz / 8), 1)


def traffic_of(settings: Network, subscriber: Subscriber | None, direction: str) -> Traffic:
    """A user's in one direction."""
    key = "uplink_traffic" if direction == UPLINK and settings.direction == "tdd" else "traffic"
    traffic: Traffic = getattr(subscriber, key, None) or getattr(settings, key)
    return traffic


def traffic_source(
    scenario: Scenario, traffic: Traffic, direction: str, stays_s: Mapping[str, tuple[float, float]]
) -> Any:
    """A `TrafficSource`, or None where there are no packets. stays_s: when the users with this traffic come and go."""
    if is_own(traffic.kind):
        return policy_of(scenario, "traffic.kind", traffic.kind, "arrivals", traffic.options)
    if traffic.file:
        return PacketLog(traffic, direction, stays_s)
    kind: Any = {"ftp": _Ftp, "periodic": _Periodic, "xr": _Video}.get(traffic.kind)
    return kind and kind(*(getattr(traffic, key) for key in kind.__dataclass_fields__))


@dataclass
class _Coming:
    """The next packet of each user, and those that processes have sent."""

    packets: list[tuple[float, int, int, int]] = field(default_factory=list)  # a heap of time, row, ticket and bytes
    fetched: Counter[int] = field(default_factory=Counter)  # by row


class PacketFeed:
    """The arrivals of all users in one direction, merged in time order."""

    def __init__(self, engine: Engine, settings: Network, direction: str, users: UserRows, queues: Queues) -> None:
        self._engine = engine
        self._settings = settings
        self._direction = direction
        self._queues = queues
        self._coming = users.keep(_Coming())
        self._streams: dict[int, tuple[Iterator[Any], PolicyGuard]] = {}
        self._sources: dict[int, tuple[Traffic, Any]] = {}  # by the id of the settings
        for live in engine.users.values():
            self._source(live)

    @property
    def policies(self) -> list[tuple[str, Any]]:
        return [(traffic.kind, source) for traffic, source in self._sources.values() if is_own(traffic.kind)]

    def _traffic(self, live: LiveUser) -> Traffic:
        return traffic_of(self._settings, live.user.subscriber, self._direction)

    def _source(self, live: LiveUser) -> Any:
        traffic = self._traffic(live)
        if id(traffic) not in self._sources:
            users = self._engine.users.values() if traffic.file else ()
            stays_s = {each.name: (each.arrive_s, each.last_s) for each in users if self._traffic(each) is traffic}
            self._sources[id(traffic)] = (
                traffic,
                traffic_source(self._engine.deployment.scenario, traffic, self._direction, stays_s),
            )
        return self._sources[id(traffic)][1]

    def admit(self, row: int, live: LiveUser) -> None:
        self._queues.admit(row, self._traffic(live))
        if self.open(row, live):
            self._fetch(row, live.arrive_s)

    def open(self, row: int, live: LiveUser) -> bool:
        """Starts a user's arrivals, if it has any. After a checkpoint, those that have come are passed over."""
        if not (source := self._source(live)):
            return False
        both = self._settings.direction == "tdd" and self._direction == UPLINK
        random = generator(self._engine.deployment.scenario.seed, "uplink traffic" if both else "traffic", live.name)
        guard = PolicyGuard("traffic source", self._traffic(live).kind, lambda: self._engine.env.now)
        stream = guard.call(lambda: iter(source.arrivals(live.name, live.arrive_s, random)))
        guard.call(deque, itertools.islice(stream, self._coming.fetched[row]), 0)
        self._streams[row] = stream, guard
        return True

    def send(self, row: int, time_s: float, size: int, ticket: int) -> None:
        heapq.heappush(self._coming.packets, (time_s, row, ticket, size))

    def release(self, row: int, leave_s: float) -> None:
        coming = self._coming
        others = [each for each in coming.packets if each[1] != row]
        coming.packets = sorted(each for each in coming.packets if each[1] == row)
        self.run_to(math.nextafter(leave_s, -math.inf))
        for time_s, _, ticket, size in coming.packets:
            if ticket:
                self._queues.add(row, time_s, size, ticket)
        coming.packets = sorted(others)
        del coming.fetched[row]
        self._streams.pop(row, None)

    def run_to(self, time_s: float) -> None:
        packets = self._coming.packets
        counts = Counter[int]()
        while packets and packets[0][0] <= time_s:
            arrival_s, row, ticket, size = heapq.heappop(packets)
            self._queues.add(row, arrival_s, size, ticket)
            if not ticket:
                counts[row] += 1
                if counts[row] > _MOST_AT_ONCE:
                    raise self._streams[row][1].refuse(
                        f"over {_MOST_AT_ONCE:,} packets in one slot", "Let its time move on"
                    )
                self._fetch(row, arrival_s)

    def _fetch(self, row: int, earliest_s: float) -> None:
        stream, guard = self._streams[row]
        if (packet := guard.call(next, stream, self)) is self:
            return
        try:
            time_s, size = packet
            sound = earliest_s <= time_s and 1 <= size == int(size) < 2**62
        except (TypeError, ValueError, OverflowError):
            sound = False
        if not sound:
            raise guard.refuse(
                f"{packet!r:.60}", f"Yield a time from {earliest_s:.9g} s on, and a whole number of bytes"
            )
        self._coming.fetched[row] += 1
        heapq.heappush(self._coming.packets, (float(time_s), row, 0, int(size)))
