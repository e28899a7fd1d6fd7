"""All users of a scenario, with their routes."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import shapely

from scenario_sim.errors import InputError, warn
from scenario_sim.inputs.frame import Frame
from scenario_sim.mobility import models
from scenario_sim.mobility.areas import Ground
from scenario_sim.mobility.models import Knots
from scenario_sim.mobility.route import Route, waypoint_times
from scenario_sim.scenario.antennas import Array
from scenario_sim.scenario.movement import (
    Crowd,
    Drops,
    GaussMarkov,
    Group,
    RandomWaypoint,
    StaticRoute,
    StreetRoute,
    Trips,
    User,
    WaypointRoute,
)
from scenario_sim.scenario.settings import Scenario
from scenario_sim.streams import generator

if TYPE_CHECKING:
    from scenario_sim.mobility.streets import Network


@dataclass(frozen=True)
class Person:
    name: str
    route: Route
    array: Array


def _at_height(knots: Knots, height_m: float) -> Knots:
    return knots[0], np.column_stack([knots[1], np.full(len(knots[0]), height_m)])


class Population:
    def __init__(self, scenario: Scenario, frame: Frame) -> None:
        self._scenario = scenario
        self.streets: dict[str, Network] = {}
        if scenario.streets:
            from scenario_sim.mobility.street_maps import load_streets

            self.streets = load_streets(scenario.streets, frame)
        people = [self.person(user, f"{scenario.source}: users[{row}]") for row, user in enumerate(scenario.users)]
        for row, group in enumerate(scenario.groups):
            people += self._group(group, f"{scenario.source}: groups[{row}]")
        if scenario.traces:
            from scenario_sim.mobility.traces import read_traces

            people += [Person(name, route, trace.array) for trace, name, route in read_traces(scenario.traces, frame)]
        for name, count in Counter(person.name for person in people).items():
            if count > 1:
                raise InputError(
                    f"{scenario.source}: {count} users have the name {name!r}. Rename one, or set a trace's `prefix`."
                )
        ends_s = [p.route.times_s[-1] if math.isinf(p.route.leave_s) else p.route.leave_s for p in people]
        self.duration_s = float(max(ends_s, default=0.0) if scenario.duration_s is None else scenario.duration_s)
        rate_hz = scenario.output.snapshot_rate_hz
        nearest_s = round(self.duration_s * rate_hz) / rate_hz
        if 0 < nearest_s - self.duration_s < 1e-12 * nearest_s:  # A route's rounding must not cost the last snapshot.
            self.duration_s = nearest_s
        self.people = [person for person in people if person.route.arrive_s <= self.duration_s]
        if late := len(people) - len(self.people):
            warn(f"{scenario.source}: {late} users arrive after duration_s = {self.duration_s:g}, and are left out.")

    def knots(self, route: StaticRoute | WaypointRoute | StreetRoute, name: str, place: str) -> Knots:
        """Times from the route's start, and points [knot, 3]."""
        if isinstance(route, StaticRoute):
            return np.zeros(1), np.array([route.position_m], float)
        if isinstance(route, WaypointRoute):
            return waypoint_times(route)
        return _at_height(
            self._trips(route, False, generator(self._scenario.seed, "user", name), place), route.height_m
        )

    def person(self, user: User, place: str) -> Person:
        times_s, points_m = self.knots(user.route, user.name, f"{place}.route")
        leave_s = math.inf if user.leave_s is None else user.leave_s
        return Person(user.name, Route.through(user.arrive_s + times_s, points_m, leave_s), user.array)

    def _span_s(self, place: str) -> float:
        if self._scenario.duration_s is None:
            raise InputError(
                f"{place}: this movement has no end of its own. Add duration_s at the top of the scenario."
            )
        return self._scenario.duration_s

    def _trips(self, route: StreetRoute, repeat: bool, random: np.random.Generator, place: str) -> Knots:
        if not self.streets:
            raise InputError(f"{place}: a street route needs streets. Add a [streets] table.")
        return self.streets[route.mode].trips(route, repeat, self._span_s(place) if repeat else 0.0, random, place)

    def _crowd_centre(self, group: Group, model: Crowd, place: str) -> Knots:
        room = model.area.polygon().buffer(-model.radius_m, join_style="mitre")
        if room.is_empty or room.geom_type != "Polygon":
            raise InputError(f"{place}: a crowd of this size cannot move through the whole area. Lower radius_m.")
        random = generator(self._scenario.seed, "crowd", group.name)
        return models.random_waypoint(Ground(room), model.speed_mps, model.pause_s, self._span_s(place), random)

    def _group(self, group: Group, place: str) -> Iterator[Person]:
        model, seed, place, arrive_s = group.model, self._scenario.seed, f"{place}.model", 0.0
        if isinstance(model, Crowd):
            centre, ground = self._crowd_centre(group, model, place), Ground(shapely.Point(0, 0).buffer(model.radius_m))
        elif not isinstance(model, Trips):
            ground = Ground(model.area.polygon())
        for number in range(group.count):
            name = f"{group.name}-{number}"
            gap, stay = generator(seed, "presence", name).standard_exponential(2)
            arrive_s += gap / (group.arrival_rate_per_s or math.inf)
            if self._scenario.duration_s is not None and arrive_s > self._scenario.duration_s:
                return
            random = generator(seed, "user", name)
            if isinstance(model, Trips):
                knots = self._trips(
                    model, model.destination_m is None if model.repeat is None else model.repeat, random, place
                )
            elif isinstance(model, Drops):
                knots = np.zeros(1), ground.point_m(random)[None]
            elif isinstance(model, RandomWaypoint):
                knots = models.random_waypoint(
                    ground, model.speed_mps, model.pause_s, self._span_s(place) - arrive_s, random
                )
            elif isinstance(model, GaussMarkov):
                knots = models.gauss_markov(ground, model, self._span_s(place) - arrive_s, random)
            else:
                span_s, drift = self._span_s(place), (max(model.drift_mps, 1e-12),) * 2
                knots = models.cut(
                    *models.added(centre, models.random_waypoint(ground, drift, (0, 0), span_s, random)), arrive_s
                )
                knots = knots[0] - arrive_s, knots[1]
            times_s, points_m = _at_height(knots, model.height_m)
            route = Route.through(arrive_s + times_s, points_m)
            yield Person(name, replace(route, leave_s=arrive_s + stay * (group.mean_stay_s or math.inf)), group.array)
