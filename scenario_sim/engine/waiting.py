"""Wakes a researcher's process at the exact time of the next event of a kind."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import simpy

from scenario_sim.engine.clock import Process, sleep_until
from scenario_sim.engine.walker import Batch, Walker


@dataclass(eq=False)
class _Wait:
    after_s: float
    user: str | None
    matching: Callable[[Batch], Batch]
    describe: Callable[[Walker, Batch], list[Any]]
    signal: simpy.Event
    earliest: dict[str, tuple[float, Walker, list[Batch]]] = field(default_factory=dict)
    alarm_s: float = math.inf

    @property
    def due_s(self) -> float:
        return min((time_s for time_s, _, _ in self.earliest.values()), default=math.inf)


class Waits:
    """Each wait knows every user's first match in its current window, and is told when a window changes."""

    def __init__(self, env: simpy.Environment) -> None:
        self._env = env
        self._open: list[_Wait] = []

    def add(
        self,
        walkers: Iterable[Walker],
        user: str | None,
        matching: Callable[[Batch], Batch],
        describe: Callable[[Walker, Batch], list[Any]],
    ) -> simpy.Event:
        wait = _Wait(self._env.now, user, matching, describe, self._env.event())
        self._open.append(wait)
        for walker in walkers:
            if not walker.gone:
                self._look(wait, walker)
        self._set_alarm(wait)
        return wait.signal

    def replanned(self, walker: Walker) -> None:
        for wait in self._open:
            self._look(wait, walker)
            self._set_alarm(wait)

    def _look(self, wait: _Wait, walker: Walker) -> None:
        if wait.user not in (None, walker.name):
            return
        known_s, _, known = wait.earliest.pop(walker.name, (math.inf, walker, []))
        batches = [batch for batch in map(wait.matching, walker.events(wait.after_s, math.inf)) if len(batch[2])]
        first_s = min((float(events.time_s[0]) for _, _, events in batches), default=math.inf)
        batches = [(site, stretch, events.within(-math.inf, first_s)) for site, stretch, events in batches]
        # What is due at this very instant has happened, even if it belongs to the window before.
        if known_s <= self._env.now and known_s < first_s:
            first_s, batches = known_s, known
        if batches:
            wait.earliest[walker.name] = (first_s, walker, batches)

    def _set_alarm(self, wait: _Wait) -> None:
        if wait.due_s < wait.alarm_s:
            wait.alarm_s = wait.due_s
            self._env.process(self._ring(wait, wait.due_s))

    def _ring(self, wait: _Wait, time_s: float) -> Process:
        yield from sleep_until(self._env, time_s)
        yield self._env.timeout(0)  # Users who arrive at this instant get their turn first.
        if wait.alarm_s != time_s or wait.signal.triggered:
            return
        due = [
            (walker, batch) for at_s, walker, batches in wait.earliest.values() if at_s <= time_s for batch in batches
        ]
        if due:
            self._open.remove(wait)
            wait.signal.succeed([event for walker, batch in due for event in wait.describe(walker, batch)])
        else:
            wait.alarm_s = math.inf
            self._set_alarm(wait)
