"""Blocks of the live pipeline, synthesised ahead for the network's users on one grid of time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenario_sim.arrays import Bools, Ints
from scenario_sim.engine.clock import just_before
from scenario_sim.engine.users import LiveUser, UserSpan
from scenario_sim.simulation.blocks import Block, Request
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.simulation.planning import Planner
from scenario_sim.store.snapshots import snapshot_numbers

_BLOCKS_AHEAD = 6.0  # the memory of one feed


@dataclass(eq=False)
class Reading:
    """A block, and the user's row of each of its spans."""

    block: Block
    rows: Ints
    first: Ints  # snapshot numbers
    last: Ints  # lowered when a span is discarded
    begun: Bools  # for the reader to set

    def covers(self, number: int) -> Bools:
        return (self.first <= number) & (number <= self.last)

    def instants(self, number: int, spans: Bools | int) -> Ints:
        return np.asarray(self.block.first_instant[:-1][spans] + number - self.first[spans])


class Feed:
    """All users' blocks end together, so that they stay few and large. request: what to read for some rows."""

    def __init__(self, deployment: Deployment, rate_hz: float, request: Callable[[Sequence[int]], Request]) -> None:
        self._deployment, self._rate_hz, self._request = deployment, rate_hz, request
        self.users: dict[int, LiveUser] = {}
        self._last: dict[int, int] = {}  # by row, the last snapshot that is held
        self._readings: list[Reading] = []
        self._common_last = self._soonest = -1

    def add(self, row: int, live: LiveUser) -> None:
        self.users[row], self._last[row], self._soonest = live, -1, -1

    def remove(self, row: int) -> None:
        self.discard(row, -math.inf)
        del self.users[row], self._last[row]

    def discard(self, row: int, after_s: float) -> None:
        last = math.floor(max(after_s * self._rate_hz + 1e-6, -1.0))
        self._last[row], self._soonest = min(self._last[row], last), min(self._soonest, last)
        for reading in self._readings:
            reading.last[(reading.rows == row) & (reading.last > last)] = last

    def at(self, number: int) -> list[Reading]:
        """The numbers must not fall. A user who came after this snapshot is covered by none."""
        if number > self._soonest and self.users:
            self._readings = [each for each in self._readings if each.last.max() >= number]
            self._synthesise([row for row, last in self._last.items() if last < number], number)
            self._soonest = min(self._last.values())
        return self._readings

    def _synthesise(self, rows: list[int], number: int) -> None:
        if not rows:
            return
        planner, time_s = Planner(self._deployment, self._request(rows)), number / self._rate_hz
        if number > self._common_last:
            load, lives = min(_BLOCKS_AHEAD / len(self.users), 1.0), [self.users[row] for row in rows]
            until_s = min(planner.until_s(live.user, time_s, time_s + 1e4 / self._rate_hz, load) for live in lives)
            self._common_last = max(math.floor(until_s * self._rate_hz), number)
        spans = {row: span for row in rows if (span := self._span(row, number)).start_s <= span.until_s}
        waiting = iter(spans)
        for block in planner.blocks(spans.values()):
            last = block.first_number + np.diff(block.first_instant) - 1
            own = np.array([next(waiting) for _ in block.spans])
            self._readings.append(Reading(block, own, block.first_number, last, np.zeros(len(own), bool)))

    def _span(self, row: int, number: int) -> UserSpan:
        live, time_s, last = self.users[row], number / self._rate_hz, self._common_last
        if time_s <= live.turned_s:
            last = number
        elif live.turned_from:
            last = min(last, math.ceil(live.horizon_s(time_s) * self._rate_hz))
        if last / self._rate_hz > live.known_s:
            last = max(snapshot_numbers(self._rate_hz, -1.0, live.known_s).stop - 1, number)
        self._last[row] = last
        user = replace(live.user, route=live.route_at(time_s)) if live.turned_from else live.user
        return UserSpan(user, just_before(time_s), min(last / self._rate_hz, live.last_s))
