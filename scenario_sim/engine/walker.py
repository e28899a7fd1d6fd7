"""One user's SimPy process: solve a window ahead, wait it out, and report what has passed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import shapely
import simpy

from scenario_sim.engine import events as log
from scenario_sim.engine.clock import Process, sleep_until
from scenario_sim.engine.events import Events
from scenario_sim.engine.stretch import Place, Stretch, footprint, solve, window_end_s
from scenario_sim.mobility.route import Route

Batch = tuple[int, Stretch, Events]  # the site, and events of one stretch


class Stage:
    """What all users share: the clock, the sites, and the span of time (after_s, end_s] to simulate.

    With `final`, the run ends at end_s, and everyone leaves.
    """

    def __init__(self, places: Sequence[Place], after_s: float, end_s: float, final: bool, window_m: float) -> None:
        self.places, self.after_s, self.end_s, self.final, self.window_m = places, after_s, end_s, final, window_m
        self._tree = shapely.STRtree(shapely.points([place.position_m[:2] for place in places]))
        self.rewind()

    def rewind(self) -> None:
        self.env = simpy.Environment(max(self.after_s, 0.0))

    def solve(self, route: Route, start_s: float, end_s: float) -> dict[int, Stretch]:
        sites, reach_m = list(range(len(self.places))), self.places[0].reach_m
        if reach_m:
            sites = sorted(self._tree.query(footprint(route, start_s, end_s), "dwithin", reach_m * (1 + 1e-9)).tolist())
        solved = {site: solve(self.places[site], route, start_s, end_s) for site in sites}
        return {site: stretch for site, stretch in solved.items() if stretch}


@dataclass(frozen=True)
class Passage:
    """A user's time (after_s, until_s], now that nothing can change it."""

    user: str
    route: Route
    after_s: float
    until_s: float
    stretches: dict[int, Stretch]
    events: Callable[[], list[Batch]]


class Walker:
    def __init__(
        self,
        stage: Stage,
        name: str,
        route: Route,
        report: Callable[[Passage], None],
        replanned: Callable[["Walker"], None],
    ) -> None:
        self.name, self.route, self.gone = name, route, False
        self._stage, self._report, self._replanned = stage, report, replanned
        self._done_s = max(math.nextafter(route.arrive_s, -math.inf), stage.after_s)
        self._window_end_s = -math.inf
        self._stretches: dict[int, Stretch] = {}
        self._first: list[Batch] = []
        self._crossings: list[Batch] | None = None
        self._turned: tuple[float, dict[int, Stretch]] = (math.nan, {})
        self._generation = 0
        stage.env.process(self._walk(0))

    @property
    def last_s(self) -> float:
        return min(self.route.leave_s, self._stage.end_s)

    @property
    def present(self) -> bool:
        return self.route.arrive_s <= self._stage.env.now <= self.last_s

    def stretches(self) -> dict[int, Stretch]:
        """Those that hold now, by site."""
        self._arrive()
        return self._turned[1] if self._turned[0] == self._stage.env.now else self._stretches

    def events(self, after_s: float, until_s: float) -> list[Batch]:
        """Those of the current window, in the order of the log."""
        if self._crossings is None:
            self._crossings = [(site, stretch, log.crossings(stretch)) for site, stretch in self._stretches.items()]
        last_s = self.last_s
        until_s = min(until_s, last_s)
        batches = [
            (site, stretch, events.within(after_s, until_s)) for site, stretch, events in self._first + self._crossings
        ]
        if self._leaves and after_s <= last_s <= min(until_s, self._window_end_s):
            held = self._turned[1] if self._turned[0] == last_s else self._stretches
            batches += [(site, stretch, log.closing(stretch, last_s)) for site, stretch in held.items()]
        return [batch for batch in batches if len(batch[2])]

    def flush(self) -> None:
        """Report all up to now."""
        self._arrive()
        now_s = self._stage.env.now
        if self.present and not self.gone:
            self.gone, after_s = now_s >= self.last_s, self._done_s
            self._done_s = now_s
            self._report(
                Passage(self.name, self.route, after_s, now_s, self._stretches, lambda: self.events(after_s, now_s))
            )

    def reroute(self, route: Route) -> None:
        """`route` starts here and now. It counts from the next representable instant, so the present stands."""
        self.flush()
        if self.gone:
            return
        now_s, held = self._stage.env.now, self.stretches()
        self.route, self._turned, next_s = route, (now_s, held), math.nextafter(now_s, math.inf)
        self._plan(next_s)
        for site in sorted(held.keys() | self._stretches.keys()):
            self._first += [
                (site, *each) for each in log.turning(held.get(site), self._stretches.get(site), now_s, next_s)
            ]
        self._generation += 1
        self._stage.env.process(self._walk(self._generation))
        self._replanned(self)

    def leave(self) -> None:
        self._arrive()
        self._generation += 1
        if not self.gone:
            self.route = replace(self.route, leave_s=self._stage.env.now)
            self._window_end_s = self._stage.env.now
            self._replanned(self)
            self.flush()
            self._stage.env.process(self._forget())

    @property
    def _leaves(self) -> bool:
        return self._stage.final or self.route.leave_s <= self._stage.end_s

    def _plan(self, start_s: float) -> None:
        self._window_end_s = window_end_s(self.route, start_s, self.last_s, self._stage.window_m)
        self._stretches = self._stage.solve(self.route, start_s, self._window_end_s)
        self._first, self._crossings = [], None

    def _arrive(self) -> None:
        """Whoever asks first, at the instant of arrival, finds the user there."""
        if self._window_end_s == -math.inf and self.present:
            self._plan(float(self._stage.env.now))
            if self.route.arrive_s > self._stage.after_s:
                self._first = [(site, stretch, log.opening(stretch)) for site, stretch in self._stretches.items()]
            self._replanned(self)

    def _walk(self, generation: int) -> Process:
        env = self._stage.env
        yield from sleep_until(env, self.route.arrive_s)
        self._arrive()
        while self.present and generation == self._generation:
            yield from sleep_until(env, self._window_end_s)
            if generation != self._generation:
                return
            self.flush()
            if self.gone:
                yield from self._forget()
                return
            self._plan(float(env.now))
            self._replanned(self)

    def _forget(self) -> Process:
        # Others may still read the last instant.
        yield from sleep_until(self._stage.env, math.nextafter(self._stage.env.now, math.inf))
        self._stretches, self._first, self._crossings, self._turned = {}, [], [], (math.nan, {})
