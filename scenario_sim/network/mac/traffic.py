"""When packets arrive. It depends on the seed and the user's name alone, so every policy meets the same traffic."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from scenario_sim.errors import InputError, suggestion, warn
from scenario_sim.inputs.tables import read_table
from scenario_sim.scenario.network import Traffic, is_own
from scenario_sim.scenario.plugins import PolicyGuard, load_policy
from scenario_sim.scenario.settings import Scenario
from scenario_sim.streams import generator

Arrivals = Iterable[tuple[float, int]]
_FRAME_SIZE_SIGMA, _FRAME_SIZE_CUT, _JITTER_CUT = 0.105, 0.5, 2.0  # shares of the mean, and standard deviations
_MOST_AT_ONCE = 100_000
_COLUMNS = {
    "time_s": ("time_s", "time", "arrival_s", "arrival", "t"),
    "user": ("user", "user_id", "ue", "ue_id", "name", "id"),
    "bytes": ("bytes", "size_bytes", "packet_bytes", "size", "length"),
}


class TrafficSource(Protocol):
    """Gives each user's packets."""

    def arrivals(self, user: str, start_s: float, random: np.random.Generator) -> Arrivals:
        """Pairs of time and bytes in time order, from the user's arrival at start_s on. They need not end."""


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
    """Each user has a phase of its own."""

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
        first_s, time_s = start_s + _JITTER_CUT * self.jitter_s + random.random() / self.frame_rate_hz, start_s
        for frame in itertools.count():
            jitter_s = self.jitter_s * _cut_normal(random, _JITTER_CUT)
            time_s = max(first_s + frame / self.frame_rate_hz + jitter_s, time_s)
            size = 1 + _FRAME_SIZE_SIGMA * _cut_normal(random, _FRAME_SIZE_CUT / _FRAME_SIZE_SIGMA)
            yield time_s, max(round(size * self.rate_bps / self.frame_rate_hz / 8), 1)


class _Listed:
    """The rows of a file. stays_s: when each user comes and goes."""

    def __init__(self, path: Path, stays_s: Mapping[str, tuple[float, float]]) -> None:
        table = read_table(path, _COLUMNS, labels=["user"])
        table.require(*_COLUMNS)
        times_s, sizes, users = table.numbers("time_s"), table.integers("bytes"), table.text("user")
        table.refuse(times_s < 0, "time_s is negative. Count it from the start of the run.")
        table.refuse(sizes < 1, "bytes is under 1. Give the packet's size.")
        self._packets: dict[str, list[tuple[float, int]]] = {}
        for row in np.argsort(times_s, kind="stable").tolist():
            if (user := users[row]) not in stays_s:
                raise InputError(f"{table.place(row)}: there is no user {user!r}. {suggestion(user, stays_s)}")
            if stays_s[user][0] <= times_s[row] < stays_s[user][1]:
                self._packets.setdefault(user, []).append((float(times_s[row]), int(sizes[row])))
        if absent := len(table) - sum(map(len, self._packets.values())):
            warn(f"{path}: {absent:,} of {len(table):,} packets come while their user is not there, and are left out.")

    def arrivals(self, user: str, start_s: float, random: np.random.Generator) -> Arrivals:
        return self._packets.get(user, ())


def traffic_source(scenario: Scenario, traffic: Traffic, stays_s: Mapping[str, tuple[float, float]]) -> Any:
    """A `TrafficSource`, or None where there are no packets."""
    if is_own(traffic.kind):
        place = f"{scenario.source}: network.traffic.kind"
        return load_policy(traffic.kind, "arrivals", place=place, folder=scenario.folder, options=traffic.options)
    if traffic.file:
        return _Listed(traffic.file, stays_s)
    kind: Any = {"ftp": _Ftp, "periodic": _Periodic, "xr": _Video}.get(traffic.kind)
    return kind and kind(*(getattr(traffic, key) for key in kind.__dataclass_fields__))


class PacketFeed:
    """Merges the users' arrivals, one packet ahead of each."""

    def __init__(
        self, source: TrafficSource, seed: int, blame: PolicyGuard, arrived: Callable[[int, float, int], None]
    ):
        self._source, self._seed, self._blame, self._arrived = source, seed, blame, arrived
        self._streams: dict[int, Iterator[Any]] = {}
        self._next: list[tuple[float, int, int]] = []  # time, row and bytes

    def admit(self, row: int, user: str, start_s: float) -> None:
        random = generator(self._seed, "traffic", user)
        self._streams[row] = self._blame.call(lambda: iter(self._source.arrivals(user, start_s, random)))
        self._fetch(row, start_s)

    def release(self, row: int, leave_s: float) -> None:
        others = [each for each in self._next if each[1] != row]
        self._next = [each for each in self._next if each[1] == row]
        self.run_to(math.nextafter(leave_s, -math.inf))
        self._next = sorted(others)
        del self._streams[row]

    def run_to(self, time_s: float) -> None:
        counts: dict[int, int] = {}
        while self._next and self._next[0][0] <= time_s:
            arrival_s, row, size = heapq.heappop(self._next)
            self._arrived(row, arrival_s, size)
            counts[row] = counts.get(row, 0) + 1
            if counts[row] > _MOST_AT_ONCE:
                raise self._blame.refuse(f"over {_MOST_AT_ONCE:,} packets in one slot", "Let its time move on")
            self._fetch(row, arrival_s)

    def _fetch(self, row: int, earliest_s: float) -> None:
        if (packet := self._blame.call(next, self._streams[row], self)) is self:
            return
        try:
            time_s, size = packet
            sound = earliest_s <= time_s and 1 <= size == int(size) < 2**62
        except (TypeError, ValueError, OverflowError):
            sound = False
        if not sound:
            mend = f"Yield a time from {earliest_s:.9g} s on, and a whole number of bytes"
            raise self._blame.refuse(f"{packet!r:.60}", mend)
        heapq.heappush(self._next, (float(time_s), row, int(size)))
