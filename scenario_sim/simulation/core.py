"""The engine of every run: users' processes on one SimPy environment, and those who listen to them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import simpy

from scenario_sim.arrays import Floats
from scenario_sim.engine.clock import Process, just_before
from scenario_sim.engine.users import LiveUser, UserSpan, move
from scenario_sim.mobility.route import Route
from scenario_sim.simulation.blocks import Block, Request
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.simulation.lookahead import Held, Lookahead
from scenario_sim.simulation.planning import Packer, Planner

Listener = Callable[[Block, Floats | None], None]  # takes a block, or the times (after, until] of it: [span, 2]
Watcher = Callable[[LiveUser, UserSpan | None], None]  # takes a changed user, with the span in which it left
_BLOCKS_AHEAD = 4.0


class Engine:
    """Users that move on a SimPy clock until `end_s`. A stored unit, a live run and a network each have one.

    listener: gets every span once it has passed, solved for `request`. Spans that a process has read ahead of the clock
    reach it from the look-ahead, so nothing is synthesised twice.
    """

    def __init__(
        self,
        env: simpy.Environment,
        deployment: Deployment,
        end_s: float,
        request: Request | None = None,
        listener: Listener | None = None,
    ) -> None:
        self.env = env
        self.deployment = deployment
        self.end_s = end_s
        self.users: dict[str, LiveUser] = {}
        self.watchers: list[Watcher] = []
        self.on_failure: Callable[[BaseException], None] = lambda _: None
        self.stopped = False
        self._listener = listener
        self._rate_hz = deployment.scenario.output.snapshot_rate_hz
        self._listened = Planner(deployment, request or Request(self._rate_hz))
        self._read = Planner(deployment, replace(self._listened.request, rate_hz=self._rate_hz))
        self._lookahead = Lookahead(deployment, _BLOCKS_AHEAD)
        self._passed = Packer(self._listened)
        self._planned: dict[LiveUser, UserSpan] = {}
        self._known_s = math.inf

    def start(self, process: Process) -> simpy.Process:
        """A process that ends with the run, and whose failure is the run's, whoever steps the clock."""
        return self.env.process(self._guarded(process))

    def _guarded(self, process: Process) -> Process:
        value = None
        while not self.stopped:
            try:
                event = process.send(value)
            except StopIteration as end:
                return end.value
            except BaseException as error:
                self.on_failure(error)
                raise
            value = yield event
        yield self.env.event()  # Whoever waits for it sleeps on.

    def add(self, live: LiveUser) -> None:
        live.known_s = self._known_s
        self.users[live.name] = live
        self.start(move(self.env, live, self.end_s, self._span_end_s, self._pass))

    def present(self) -> list[LiveUser]:
        now_s = self.env.now
        return [live for live in self.users.values() if live.arrive_s <= now_s <= live.last_s]

    def changed(self, live: LiveUser, closing: UserSpan | None = None) -> None:
        for watcher in self.watchers:
            watcher(live, closing)

    def known_until(self, time_s: float) -> None:
        """Routes are known up to this time, and not the legs that start at it."""
        before_s = min(self._known_s, just_before(time_s))
        self._known_s = just_before(time_s)
        for live in self.users.values():
            if live.last_s >= before_s:
                live.known_s = self._known_s

    def reroute(self, live: LiveUser, route: Route) -> None:
        self._hand_on([live], self.env.now)
        live.turn(route, self.env.now)
        self._lookahead.discard(live, self.env.now)
        self.changed(live)

    def remove(self, live: LiveUser) -> None:
        now_s = self.env.now
        self._hand_on([live], now_s)
        live.leave(now_s)
        self._lookahead.discard(live, now_s)
        closing = live.span(now_s, now_s)
        self._queue([closing])
        self.changed(live, closing)

    def end_now(self) -> None:
        """Those who are present leave, and those who are still to come are forgotten."""
        self.end_s = self.env.now
        for live in list(self.users.values()):
            if live.arrive_s > self.end_s:
                del self.users[live.name]
            elif live.last_s > self.end_s:
                self.remove(live)

    def discard_all(self) -> None:
        """Before a change from now on that all users' channels feel."""
        self.flush()
        for live in self.users.values():
            self._lookahead.discard(live, self.env.now)
            live.steady_s = min(live.steady_s, 2 * (self.env.now - live.user.route.arrive_s))

    def flush(self) -> None:
        """Gives the listener everything up to now."""
        self._hand_on(list(self.users.values()), self.env.now)
        self._tell(self._passed.take())

    def snapshot(self, users: Sequence[LiveUser], number: int, request: Request) -> list[tuple[Block, int]]:
        """Each user's block and instant for a snapshot that is now, to within rounding."""
        time_s = number / self._rate_hz
        found = [self._find(live, number, request) for live in users]
        if missing := [live for live, own in zip(users, found, strict=True) if own is None]:
            self._read_ahead([live for live in missing if live.turned_s < time_s], time_s, request)
            found = [own or self._find(live, number, request) for live, own in zip(users, found, strict=True)]
        return [own or self.instant(live, request) for live, own in zip(users, found, strict=True)]

    def instant(self, live: LiveUser, request: Request) -> tuple[Block, int]:
        """For a time between snapshots."""
        span = UserSpan(live.at(self.env.now), self.env.now, self.env.now)
        return Block(self.deployment, [span], replace(request, rate_hz=None)), 0

    def _span_end_s(self, live: LiveUser) -> float:
        until_s = min(live.last_s, self.end_s)
        if self._listener:
            start_s = max(live.done_s, live.arrive_s)
            until_s = self._listened.until_s(live.user, start_s, until_s)
            self._planned[live] = live.span(live.done_s, until_s)
        return until_s

    def _pass(self, live: LiveUser, until_s: float) -> None:
        self._hand_on([live], until_s)
        if live.done_s >= live.last_s:
            self._planned.pop(live, None)

    def _hand_on(self, users: Sequence[LiveUser], until_s: float) -> None:
        """Up to a time that nothing can change any more."""
        self._hand_on_held(users, until_s)
        for live in users:
            if live.done_s < min(until_s, live.last_s):
                if self._listener:
                    span = live.span(live.done_s, until_s)
                    self._queue([span] if _same(span, self._planned.get(live)) else self._listened.cut(span))
                live.done_s = min(until_s, live.last_s)

    def _hand_on_held(self, users: Sequence[LiveUser], until_s: float) -> None:
        parts: dict[Held, Floats] = {}
        for live in users:
            for held, row in self._lookahead.spans(live):
                end_s = min(until_s, float(held.until_s[row]), live.last_s)
                if held.after_s[row] <= live.done_s < end_s:
                    if held not in parts:
                        parts[held] = np.zeros((len(held.users), 2))
                    parts[held][row] = live.done_s, end_s
                    live.done_s = end_s
        if parts and self._listener:
            self._tell(self._passed.take())  # Each link's rows stay in time order.
            for held, times_s in parts.items():
                self._listener(held.block, times_s)

    def _queue(self, spans: Iterable[UserSpan]) -> None:
        for span in spans if self._listener else ():
            self._tell(self._passed.add(span))

    def _tell(self, spans: list[UserSpan]) -> None:
        if spans and self._listener:
            self._listener(self._listened.block(spans), None)

    def _find(self, live: LiveUser, number: int, request: Request) -> tuple[Block, int] | None:
        if found := self._lookahead.find(live, number / self._rate_hz):
            held, row = found
            if held.block.request.includes(request, live.name):
                return held.block, int(held.block.first_instant[row] + number - held.block.first_number[row])
        return None

    def _read_ahead(self, users: Sequence[LiveUser], time_s: float, request: Request) -> None:
        users = [live for live in users if live.is_present(time_s)]
        # Whatever has been read once is likely to be read again.
        if not all(self._read.request.includes(request, live.name) for live in users):
            self._read = Planner(self.deployment, self._read.request | request)
        passed_s = just_before(min(time_s, self.env.now))
        gone = [live for live in self.users.values() if live.last_s < passed_s and self._lookahead.spans(live)]
        self._hand_on_held([*gone, *users], passed_s)
        self._hand_on([live for live in users if live.done_s < time_s - 1.001 / self._rate_hz], passed_s)
        for live in [*gone, *users]:
            self._lookahead.discard(live)
        after_s = {live: min(live.done_s, just_before(time_s)) for live in users}
        self._lookahead.synthesise(self._read, after_s, time_s, len(self.present()))


def _same(span: UserSpan, planned: UserSpan | None) -> bool:
    return planned is not None and span.user is planned.user and span[1:3] == planned[1:3]
