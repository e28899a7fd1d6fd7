"""SUMO's movers as the users and bodies of a live run.

SUMO is kept one step ahead of our clock, so each route is known to its next knot before anything is solved on it.
Nothing is ever discarded, and a command through TraCI takes effect from the next step.
"""

import fnmatch
import math
from dataclasses import replace

import numpy as np

from scenario_sim.engine.clock import Process, sleep_until
from scenario_sim.engine.users import LiveUser
from scenario_sim.errors import warn
from scenario_sim.mobility.bodies import Screen
from scenario_sim.mobility.population import User
from scenario_sim.mobility.route import Route
from scenario_sim.mobility.sumo_process import SumoProcess
from scenario_sim.mobility.sumo_steps import Sample, Steps
from scenario_sim.scenario.movement import Sumo
from scenario_sim.simulation.core import Engine
from scenario_sim.simulation.setup import Setup

_EARLY_STEPS = 1e-4  # by which SUMO moves on before our clock reaches its last step
_TIDY_STEPS = 50
_KEPT_S = 1.0
_FASTER = 1.2


class SumoDriver:
    """The process that steps SUMO. It announces users who come, go, or grow faster than the network allows for."""

    def __init__(self, engine: Engine, setup: Setup, settings: Sumo) -> None:
        self._engine = engine
        self._env = engine.env
        self._settings = settings
        self._bodies = setup.deployment.bodies
        self._end_s = setup.duration_s
        self.process = SumoProcess(settings.file, settings.options)
        self.ids: dict[str, str] = {}
        self._routes: dict[str, Route] = {}  # of those who are there, with or without a device
        self._screens: dict[str, Screen] = {}
        self._told_mps: dict[str, float] = {}
        with self.process.reporting(self._env):
            taken = {*engine.users, *self._bodies.names.values()}
            self._source = Steps(self.process.connection, settings, setup.frame, taken)
            self._steps = iter(self._source)
            self._known_s = -math.inf
            while self._known_s <= 0:
                self._step(announce=False)
        engine.start(self._driving())

    def _driving(self) -> Process:
        while self._known_s <= self._end_s:
            yield from sleep_until(self._env, self._known_s - _EARLY_STEPS * self._source.step_s)
            if self._settings.bodies and round(self._known_s / self._source.step_s) % _TIDY_STEPS == 0:
                self._engine.flush()
                self._bodies.retire(self._env.now - _KEPT_S)
            with self.process.reporting(self._env):
                self._step(announce=True)
        if not self.ids:
            warn(f"{self._settings.file}: SUMO gave no user within duration_s. Check `time_zero` and `users`.")

    def _step(self, announce: bool) -> None:
        before_s = self._known_s
        (self._known_s, samples) = next(self._steps, (math.inf, {}))
        changed = [name for name in list(self._routes) if name not in samples and self._leave(name, before_s)]
        for name, sample in samples.items():
            if name in self._routes:
                changed += [name] * self._go_on(name, sample, before_s)
            elif self._known_s <= self._end_s:
                changed += [name] * self._arrive(name, sample)
        self._engine.known_until(self._known_s)
        for name in changed if announce else ():
            self._engine.changed(self._engine.users[name])

    def _arrive(self, name: str, sample: Sample) -> bool:
        settings = self._settings
        place_m = np.array([*sample.place_m, self._settings.height_m])
        self._routes[name] = route = Route.standing(place_m, self._known_s, heading_rad=sample.heading_rad)
        if settings.bodies:
            self._screens[name] = Screen(*sample.size_m, sample.size_m[1] / 2, math.nan)
            self._bodies.follow(name, self._screens[name], route)
        patterns = ["*"] if settings.users is None else settings.users
        if any(fnmatch.fnmatchcase(sample.sumo_id, each.replace("[", "[[]")) for each in patterns):
            in_car = settings.in_car and sample.rides
            user = User(name, route, settings.array, in_car=in_car, group="sumo", subscriber=settings)
            self._engine.add(LiveUser.of(user, self._end_s))
            self.ids[name] = sample.sumo_id
            self._told_mps[name] = 0.0
        return name in self.ids

    def _go_on(self, name: str, sample: Sample, before_s: float) -> bool:
        route = self._routes[name].extended(
            self._known_s, (*sample.place_m, self._settings.height_m), sample.heading_rad
        )
        self._follow(name, route, before_s)
        speed_mps = float(np.diff(route.distances_m[-2:])[0]) / (self._known_s - before_s)
        if faster := speed_mps > _FASTER * self._told_mps.get(name, math.inf):
            self._told_mps[name] = speed_mps
        return faster

    def _leave(self, name: str, time_s: float) -> bool:
        self._follow(name, replace(self._routes[name], leave_s=time_s), time_s)
        for each in (self._routes, self._screens, self._told_mps):
            each.pop(name, None)
        return name in self.ids

    def _follow(self, name: str, route: Route, from_s: float) -> None:
        self._routes[name] = route if name in self.ids else route.between(from_s, math.inf)
        if name in self._screens:
            self._bodies.follow(name, self._screens[name], route.between(from_s, math.inf), from_s)
        if name in self.ids:
            live = self._engine.users[name]
            live.user = replace(live.user, route=route)
            live.last_s = min(route.leave_s, live.last_s)
