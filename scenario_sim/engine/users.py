"""A user on the clock, and the SimPy process that moves it along its route a span at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import simpy

from scenario_sim.engine.clock import Process, just_before, sleep_until
from scenario_sim.mobility.population import User
from scenario_sim.mobility.route import Route


class UserSpan(NamedTuple):
    """One user's time (after_s, until_s]."""

    user: User
    after_s: float
    until_s: float
    leaves: bool = False  # at until_s
    turned_from: Route | None = None  # the route that it gave up at after_s

    @property
    def arrives(self) -> bool:
        return self.after_s < self.user.route.arrive_s

    @property
    def start_s(self) -> float:
        """A new route counts from the next representable instant, so that the present stands."""
        if self.turned_from:
            return min(math.nextafter(self.after_s, math.inf), self.until_s)
        return max(self.after_s, self.user.route.arrive_s)


@dataclass(eq=False)
class LiveUser:
    """A user on the clock, whose route may still change."""

    user: User
    arrive_s: float
    last_s: float  # when it leaves, or the run ends
    done_s: float  # up to when its spans have gone to the listener
    steady_s: float = math.inf  # how long its route may be expected to hold
    turned_from: Route | None = None
    turned_s: float = -math.inf
    known_s: float = math.inf  # Nothing may be solved beyond this, as the routes there are still to come.

    @classmethod
    def of(cls, user: User, end_s: float, steady_s: float = math.inf) -> "LiveUser":
        arrive_s = user.route.arrive_s
        return cls(user, arrive_s, min(user.route.leave_s, end_s), just_before(arrive_s), steady_s)

    @property
    def name(self) -> str:
        return self.user.name

    def is_present(self, time_s: float) -> bool:
        return self.arrive_s <= time_s <= self.last_s

    def at(self, time_s: float) -> User:
        """With the route that it follows at that time."""
        if self.turned_from and time_s <= self.turned_s:
            return replace(self.user, route=self.turned_from)
        return self.user

    def horizon_s(self, time_s: float) -> float:
        """A route that has held for long is likely to hold on, and one that replaced a short one is not."""
        horizon_s = self.user.route.arrive_s + self.steady_s
        return horizon_s if horizon_s >= time_s else 2 * time_s - self.user.route.arrive_s

    def span(self, after_s: float, until_s: float) -> UserSpan:
        turned_from = self.turned_from if after_s == self.turned_s else None
        until_s = min(until_s, self.known_s)
        return UserSpan(self.user, after_s, min(until_s, self.last_s), until_s >= self.last_s, turned_from)

    def turn(self, route: Route, now_s: float) -> None:
        if self.turned_s != now_s:
            self.steady_s = now_s - self.user.route.arrive_s
            self.turned_from = self.user.route
            self.turned_s = now_s
        self.user = replace(self.user, route=route)

    def leave(self, now_s: float) -> None:
        user = self.at(now_s)
        self.user = replace(user, route=replace(user.route, leave_s=now_s))
        self.last_s = now_s
        self.turned_from = None
        self.turned_s = -math.inf


def move(
    env: simpy.Environment,
    live: LiveUser,
    end_s: float,
    span_end_s: Callable[[LiveUser], float],
    passed: Callable[[LiveUser, float], None],
) -> Process:
    """A user's process. It sleeps through a span, and hands it on when nothing can change it any more."""
    while live.done_s < min(live.last_s, end_s):
        until_s = min(span_end_s(live), end_s)
        yield from sleep_until(env, until_s)
        passed(live, until_s)
