"""The one cache of blocks that are solved ahead of the clock, for processes, subscribers and the network alike."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from scenario_sim.arrays import Bools, Floats, Ints
from scenario_sim.engine.clock import just_before
from scenario_sim.engine.users import LiveUser, UserSpan
from scenario_sim.simulation.blocks import Block, Request
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.simulation.planning import Planner

_MOST_SNAPSHOTS = 1e4


@dataclass(eq=False)
class Held:
    """A block, and how much of each of its spans still stands."""

    block: Block
    users: list[LiveUser]  # [span]
    after_s: Floats  # [span]
    until_s: Floats  # [span]; lowered when a user's future is discarded

    def covers(self, time_s: float) -> Bools:
        """[span]"""
        return (self.after_s < time_s) & (time_s <= self.until_s)

    def instants(self, number: int, spans: Bools | int) -> Ints:
        """Of a snapshot in the block."""
        return np.asarray(self.block.first_instant[:-1][spans] + number - self.block.first_number[spans])


class Lookahead:
    """The blocks of one reader. A change of route discards what lies ahead of that user alone.

    blocks: the memory of all users together. together: their spans end at one time, so that blocks stay few and large.
    """

    def __init__(self, deployment: Deployment, blocks: float, together: bool = False) -> None:
        self._deployment = deployment
        self._blocks = blocks
        self._together = together
        self._common_s = -math.inf
        self._covering: list[Held] = []  # the last answer of `cover`, which holds between the next two times
        self._from_s = math.inf
        self._until_s = -math.inf
        self._spans: dict[LiveUser, list[tuple[Held, int]]] = {}

    def spans(self, live: LiveUser) -> Sequence[tuple[Held, int]]:
        """A user's, in time order: the block, and the row in it."""
        return self._spans.get(live, ())

    def find(self, live: LiveUser, time_s: float) -> tuple[Held, int] | None:
        for held, row in self.spans(live):
            if held.after_s[row] < time_s <= held.until_s[row]:
                return held, row
        return None

    def cover(
        self, users: Collection[LiveUser], time_s: float, request: Callable[[list[LiveUser]], Request], kept_s: float
    ) -> list[Held]:
        """Blocks among which each user has its snapshot at `time_s`, if it is there then and its route is known.

        request: what to read of some users. kept_s: the earliest time that may still be asked for.
        """
        if self._from_s <= time_s <= self._until_s:
            return self._covering
        for live in users:
            self.release(live, kept_s)
        there = [live for live in users if live.is_present(time_s) and time_s <= live.known_s]
        if missing := [live for live in there if not self.find(live, time_s)]:
            planner = Planner(self._deployment, request(missing))
            self.synthesise(planner, dict.fromkeys(missing, just_before(time_s)), time_s, len(users))
        found = [own for live in there if (own := self.find(live, time_s))]
        self._covering = list(dict.fromkeys(held for held, _ in found))
        self._from_s = time_s if len(found) == len(users) else math.inf
        self._until_s = min((held.until_s[row] for held, row in found), default=-math.inf)
        return self._covering

    def discard(self, live: LiveUser, after_s: float = -math.inf) -> None:
        """Drops what lies after a time. It also tells `cover` of a new user."""
        self._from_s = math.inf
        for held, row in self.spans(live):
            held.until_s[row] = min(held.until_s[row], after_s)
        self.release(live, -math.inf)

    def release(self, live: LiveUser, before_s: float) -> None:
        """Frees the spans that end before a time, and those of which nothing stands."""
        spans = self._spans.pop(live, ())
        if kept := [(held, row) for held, row in spans if held.until_s[row] >= max(before_s, _first_s(held, row))]:
            self._spans[live] = kept

    def solve(self, planner: Planner, spans: Mapping[LiveUser, UserSpan]) -> None:
        waiting = iter(spans)
        for block in planner.blocks(spans.values()):
            bounds_s = np.array([(span.after_s, span.until_s) for span in block.spans])
            held = Held(block, [next(waiting) for _ in block.spans], *bounds_s.T.copy())
            for row, live in enumerate(held.users):
                self._spans.setdefault(live, []).append((held, row))

    def synthesise(self, planner: Planner, after_s: Mapping[LiveUser, float], time_s: float, present: int) -> None:
        """A span for each user, from its `after_s` on, that holds the snapshot at `time_s` and as many more as fit."""
        rate_hz = float(planner.request.rate_hz or 1.0)
        load = min(self._blocks / max(present, 1), 1.0)
        limit_s = time_s + _MOST_SNAPSHOTS / rate_hz
        if self._together and time_s > self._common_s:
            self._common_s = min(planner.until_s(live.user, time_s, limit_s, load) for live in after_s)
        spans = {}
        for live, start_s in after_s.items():
            until_s = min(self._common_s if self._together else limit_s, live.horizon_s(time_s))
            if not self._together:
                until_s = planner.until_s(live.user, time_s, until_s, load)
            # It ends just before a snapshot, so that the next span starts with one.
            following_s = (round(max(until_s, time_s) * rate_hz) + 1) / rate_hz
            span = live.span(start_s, just_before(following_s))
            if time_s <= live.turned_s:
                span = UserSpan(live.at(time_s), start_s, time_s)
            if span.start_s <= span.until_s:
                spans[live] = span
        self.solve(planner, spans)


def _first_s(held: Held, row: int) -> float:
    return math.nextafter(held.after_s[row], math.inf)
