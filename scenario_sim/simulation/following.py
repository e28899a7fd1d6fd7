"""Follows users' events for those who wait, subscribe or ask for an active set. Nobody else pays for it."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import simpy

from scenario_sim.arrays import Bools, run_starts
from scenario_sim.engine.active import ActiveSet
from scenario_sim.engine.clock import Process, just_before, sleep_until
from scenario_sim.engine.intervals import ACTIONS, CAUSES, CLUSTER, END, MPC, REGIONS
from scenario_sim.engine.users import LiveUser, UserSpan
from scenario_sim.mobility.route import Route
from scenario_sim.simulation.blocks import Block, Request
from scenario_sim.simulation.core import Engine
from scenario_sim.simulation.logs import EventRows
from scenario_sim.simulation.lookahead import Held, Lookahead
from scenario_sim.simulation.planning import Planner

_TRAVEL_PER_VR_RADIUS = 4  # Short, since a new route discards what was solved ahead.
Matching = Callable[[EventRows], Bools]


class Event(NamedTuple):
    """A row of the `events` table."""

    time_s: float
    user: str
    base_station: str
    region: str
    action: str
    cause: str
    cluster_id: int | None
    mpc_id: int | None
    distance_m: float
    x_m: float
    y_m: float
    first_element: int | None
    last_element: int | None


@dataclass(eq=False)
class Follower:
    """One call of `wait_for` or `subscribe`."""

    after_s: float
    user: LiveUser | None
    matching: Matching
    changed: simpy.Event  # fires when what it was about to be told may no longer hold
    told_s: dict[LiveUser, float] = field(default_factory=dict)
    closings: list[tuple[LiveUser, EventRows]] = field(default_factory=list)  # of users who were removed just now
    open: bool = True

    def wake(self) -> None:
        if not self.changed.triggered:
            self.changed.succeed()

    def cancel(self) -> None:
        """No further calls are made."""
        self.open = False
        self.wake()


@dataclass
class _Carried:
    """A user's active sets by station, as they are after all events up to a time."""

    time_s: float
    sets: defaultdict[int, ActiveSet] = field(default_factory=lambda: defaultdict(ActiveSet))


class EventStream:
    """The events of an engine's users, each at its own time."""

    def __init__(self, engine: Engine) -> None:
        deployment = engine.deployment
        self._engine = engine
        self._env = engine.env
        self._planner = Planner(deployment, Request(None, events=True))
        self._lookahead = Lookahead(deployment, blocks=1.0)
        self._travel_m = _TRAVEL_PER_VR_RADIUS * deployment.scenario.environment.vr_radius_m
        self._followers: list[Follower] = []
        self._carried: dict[LiveUser, _Carried] = {}
        self._sorted: WeakKeyDictionary[Held, list[EventRows]] = WeakKeyDictionary()
        engine.watchers.append(self._changed)

    def wait(self, user: LiveUser | None, matching: Matching) -> simpy.Event:
        """Its value is the matching events of the first instant after now that has any."""
        return self._engine.start(self._follow(self._follower(self._env.now, user, matching), None))

    def subscribe(self, user: LiveUser | None, matching: Matching, callback: Callable[[Event], None]) -> Follower:
        follower = self._follower(just_before(self._env.now), user, matching)
        self._engine.start(self._follow(follower, callback))
        return follower

    def active(self, live: LiveUser, station: int) -> ActiveSet:
        """After all events up to now. A user that leaves now still has its last snapshot's."""
        now_s = self._env.now
        if live not in self._carried or not self._carry(live):
            self._carried[live] = _Carried(now_s)
            user = live.at(now_s)
            # Whatever a user sees enters at its arrival, so it is made to arrive now.
            standing = Route.standing(user.route.positions_m(now_s), now_s)
            arriving = UserSpan(replace(user, route=standing), -math.inf, now_s)
            self._update(live, Block(self._engine.deployment, [arriving], self._planner.request).events)
        self._solve_ahead([live])
        return self._carried[live].sets[station].copy()

    def _carry(self, live: LiveUser) -> bool:
        """Brings a user's active sets up to now, if all events since they were last used are at hand."""
        carried = self._carried[live]
        for held, row in self._lookahead.spans(live):
            until_s = min(float(held.until_s[row]), self._env.now)
            if held.after_s[row] <= carried.time_s < until_s:
                rows = _between(self._rows(held)[row], carried.time_s, until_s)
                self._update(live, rows.take((rows.cause != END) | (rows.time_s < live.last_s)))
                carried.time_s = until_s
        return carried.time_s == self._env.now

    def _update(self, live: LiveUser, rows: EventRows) -> None:
        sets = self._carried[live].sets
        columns = (rows.station, rows.region, rows.exits, rows.cluster_id, rows.mpc_id)
        for station, *event in zip(*(column.tolist() for column in columns), strict=True):
            sets[station].update(*event)

    def _follower(self, after_s: float, user: LiveUser | None, matching: Matching) -> Follower:
        self._followers.append(Follower(after_s, user, matching, self._env.event()))
        return self._followers[-1]

    def _changed(self, live: LiveUser, closing: UserSpan | None) -> None:
        self._lookahead.discard(live, self._env.now)
        followers = [each for each in self._followers if each.user in (None, live)]
        if followers and closing:
            rows = Block(self._engine.deployment, [closing], self._planner.request).events
            for follower in followers:
                follower.closings.append((live, rows.take(follower.matching(rows))))
        for follower in followers:
            follower.wake()

    def _rows(self, held: Held) -> list[EventRows]:
        """For each span, in time order."""
        if held not in self._sorted:
            rows = held.block.events
            rows = rows.take(np.lexsort((rows.time_s, rows.span)))
            firsts = run_starts(rows.span, len(held.users)).tolist()
            self._sorted[held] = [rows.take(slice(*ends)) for ends in itertools.pairwise(firsts)]
        return self._sorted[held]

    def _solve_ahead(self, users: Sequence[LiveUser]) -> None:
        now_s = float(self._env.now)
        spans = {}
        for live in users:
            held = self._lookahead.spans(live)
            solved_s = held[-1][0].until_s[held[-1][1]] if held else -math.inf
            if solved_s > now_s or solved_s >= live.last_s:
                continue
            if live in self._carried:
                self._carry(live)
            self._lookahead.release(live, now_s)
            # What is due at this very instant is solved too, unless it has been, or the route is new.
            after_s = now_s if now_s in (solved_s, live.turned_s) else just_before(now_s)
            spans[live] = live.span(after_s, live.user.route.window_end_s(now_s, live.last_s, self._travel_m))
            if live.user.route.leave_s == now_s > live.arrive_s and live.done_s == now_s:
                spans[live] = spans[live]._replace(leaves=False)  # It was removed, and its exits have been told.
        self._lookahead.solve(self._planner, spans)

    def _coming(self, follower: Follower) -> tuple[list[LiveUser], EventRows | None, float]:
        """The matches from now on in time order, with `span` counting the users, and up to when none lacks."""
        now_s = self._env.now
        users = [follower.user] if follower.user else list(self._engine.users.values())
        horizon_s = min((live.arrive_s for live in users if live.arrive_s > now_s), default=math.inf)
        present = [live for live in users if live.is_present(now_s)]
        self._solve_ahead(present)
        found = []
        for live in present:
            after_s = max(follower.told_s.get(live, follower.after_s), just_before(now_s))
            for held, row in self._lookahead.spans(live):
                rows = _between(self._rows(held)[row], after_s, held.until_s[row])
                found.append((live, rows.take(follower.matching(rows))))
                if now_s < held.until_s[row] < live.last_s:
                    horizon_s = min(horizon_s, float(held.until_s[row]))
        found = [(live, rows) for live, rows in found + follower.closings if len(rows)]
        follower.closings = []
        if not found:
            return [], None, horizon_s
        rows = EventRows.concatenate([replace(own, span=np.full(len(own), n)) for n, (_, own) in enumerate(found)])
        rows = rows.take(np.argsort(rows.time_s, kind="stable"))
        return [live for live, _ in found], _between(rows, -math.inf, horizon_s), horizon_s

    def _follow(self, follower: Follower, callback: Callable[[Event], None] | None) -> Process:
        while follower.open:
            follower.changed = self._env.event()
            users, rows, horizon_s = self._coming(follower)
            for instant in _instants(rows):
                if not (yield from self._reach(follower, float(instant.time_s[0]))):
                    break
                events = self._described(users, instant)
                if callback is None:
                    self._followers.remove(follower)
                    return events
                follower.told_s |= {users[number]: self._env.now for number in set(instant.span.tolist())}
                for event in events:
                    if follower.open:
                        callback(event)
            else:
                yield from self._reach(follower, horizon_s)
        self._followers.remove(follower)

    def _reach(self, follower: Follower, time_s: float) -> Generator[simpy.Event, Any, bool]:
        """Sleeps until a time. False if something changed on the way."""
        env = self._env
        if time_s > env.now:
            if not follower.changed.triggered:
                yield (
                    follower.changed | env.process(sleep_until(env, time_s)) if time_s < math.inf else follower.changed
                )
            yield env.timeout(0)  # Others who act at this instant get their turn first.
            return not follower.changed.triggered
        return True

    def _described(self, users: list[LiveUser], rows: EventRows) -> list[Event]:
        stations = self._engine.deployment.station_names
        events = []
        for row in zip(*(column.tolist() for column in vars(rows).values()), strict=True):
            user, station, time_s, region, exits, cause, cluster_id, mpc_id, distance_m, x_m, y_m, first, last, _ = row
            link = (users[user].name, stations[station])
            what = (REGIONS[region], ACTIONS[exits], CAUSES[cause])
            ids = (cluster_id if region >= CLUSTER else None, mpc_id if region == MPC else None)
            elements = (first, last) if first >= 0 else (None, None)
            events.append(Event(time_s, *link, *what, *ids, distance_m, x_m, y_m, *elements))
        return events


def _between(rows: EventRows, after_s: float, until_s: float) -> EventRows:
    """Of rows in time order."""
    return rows.take(slice(*np.searchsorted(rows.time_s, [after_s, until_s], side="right")))


def _instants(rows: EventRows | None) -> Iterator[EventRows]:
    start = 0
    while rows is not None and start < len(rows):
        end = int(np.searchsorted(rows.time_s, rows.time_s[start], side="right"))
        yield rows.take(slice(start, end))
        start = end
