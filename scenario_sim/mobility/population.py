"""All users of a scenario, with their routes."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from scenario_sim.arrays import Floats
from scenario_sim.errors import InputError, tell, warn
from scenario_sim.inputs.frame import Frame
from scenario_sim.mobility import models
from scenario_sim.mobility.areas import OpenArea
from scenario_sim.mobility.bodies import Screen, key_of
from scenario_sim.mobility.models import Knots
from scenario_sim.mobility.route import Route, waypoint_times
from scenario_sim.scenario.antennas import Array
from scenario_sim.scenario.base import FLOOR_HEIGHT_M, USER_HEIGHT_M
from scenario_sim.scenario.hexagons import cells
from scenario_sim.scenario.movement import (
    Crowd,
    Drops,
    GaussMarkov,
    Group,
    InArea,
    Journey,
    RandomWaypoint,
    StaticRoute,
    StreetRoute,
    Subscriber,
    Terminal,
    Trips,
    UserSettings,
    WaypointRoute,
)
from scenario_sim.scenario.settings import Scenario
from scenario_sim.streams import generator

if TYPE_CHECKING:
    from scenario_sim.mobility.streets import StreetNetwork
    from scenario_sim.mobility.traces import TraceFile


_SILENCE_S = 2.0


@dataclass(frozen=True)
class User:
    """A terminal: its name, its route and its antenna array."""

    name: str
    route: Route
    array: Array
    indoor: bool = False
    in_car: bool = False
    first_m: tuple[float, ...] = ()  # where it first appears; it stays as the route is cut or replaced
    screen: Screen | None = None
    group: str = ""  # under which a network's figures list it; by default its own name
    subscriber: Subscriber | None = None  # its traffic

    def __post_init__(self) -> None:
        if not self.group:
            object.__setattr__(self, "group", self.name)
        if not self.first_m:
            object.__setattr__(self, "first_m", tuple(self.route.points_m[0].tolist()))

    @property
    def key(self) -> int:
        return key_of(self.name)


def mover(name: str, route: Route, given: Terminal, indoor: bool = False, group: str = "") -> User:
    screen = None
    if body := given.body:
        floor = max(round((route.points_m[0, 2] - USER_HEIGHT_M) / FLOOR_HEIGHT_M), 0) * indoor
        base_m = FLOOR_HEIGHT_M * floor if body.base_m is None else body.base_m
        screen = Screen(
            body.width_m, body.height_m, base_m + body.height_m / 2, body.behind_m if given.own_body else math.nan
        )
    subscriber = given if given.traffic or given.uplink_traffic else None
    return User(name, route, given.array, indoor, given.in_car, screen=screen, group=group, subscriber=subscriber)


def _at_height(knots: Knots, height_m: float) -> Knots:
    return knots[0], np.column_stack([knots[1], np.full(len(knots[0]), height_m)])


class Population:
    """The users of a scenario, and the streets that new routes can follow."""

    def __init__(self, scenario: Scenario, frame: Frame, sites_m: Floats, files: "Sequence[TraceFile]" = ()) -> None:
        self._scenario = scenario
        self._sites_m = sites_m
        self.streets: dict[str, StreetNetwork] = {}
        if scenario.streets:
            from scenario_sim.mobility.street_maps import load_streets

            self.streets = load_streets(scenario.streets, frame)
        users = [self.user(user, f"{scenario.source}: users[{row}]") for row, user in enumerate(scenario.users)]
        blockers = [
            mover(each.name, self._route(each, f"{scenario.source}: blockers[{row}]"), Terminal(body=each.body))
            for row, each in enumerate(scenario.blockers)
        ]
        for row, group in enumerate(scenario.groups):
            (blockers if group.blocks_only else users).extend(self._group(group, f"{scenario.source}: groups[{row}]"))
        if files:
            from scenario_sim.mobility.traces import trace_users

            for trace, name, route in trace_users(files, frame):
                (blockers if trace.blocks_only else users).append(mover(name, route, trace, group=trace.group))
        for name, count in Counter(user.name for user in users + blockers).items():
            if count > 1:
                raise InputError(
                    f"{scenario.source}: {count} users{' or blockers' * bool(blockers)} have the name {name!r}. Rename "
                    "one, or set a trace's `prefix`."
                )
        ends_s = [
            user.route.times_s[-1] if math.isinf(user.route.leave_s) else user.route.leave_s
            for user in users + blockers
        ]
        self.duration_s = float(max(ends_s, default=0.0) if scenario.duration_s is None else scenario.duration_s)
        rate_hz = scenario.output.snapshot_rate_hz
        nearest_s = round(self.duration_s * rate_hz) / rate_hz
        if 0 < nearest_s - self.duration_s < 1e-12 * nearest_s:  # A route's rounding must not cost the last snapshot.
            self.duration_s = nearest_s
        self.users = [user for user in users if user.route.arrive_s <= self.duration_s]
        self.blockers = [each for each in users + blockers if each.screen and each.route.arrive_s <= self.duration_s]
        if late := len(users) - len(self.users):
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

    def user(self, user: UserSettings, place: str) -> User:
        return mover(user.name, self._route(user, place), user, user.indoor and self._has_walls)

    def _route(self, given: Journey, place: str) -> Route:
        times_s, points_m = self.knots(given.route, given.name, f"{place}.route")
        return Route.through(given.arrive_s + times_s, points_m, math.inf if given.leave_s is None else given.leave_s)

    @property
    def _has_walls(self) -> bool:
        """In an office, all are indoors with their access points."""
        return self._scenario.environment.large_scale != "indoor-office"

    def _polygon(self, model: InArea, place: str) -> Any:
        grid = self._scenario.hexagonal
        if model.area is None and grid is None:
            raise InputError(
                f"{place}.area: this key is needed, unless the users are to fill a [hexagonal] layout. Add it."
            )
        polygon = model.area.polygon() if model.area else cells(grid)  # type: ignore[arg-type]
        if model.min_distance_m:
            # The sides of these polygons touch the circle.
            around = shapely.buffer(
                shapely.points(self._sites_m[:, :2]), model.min_distance_m / math.cos(math.pi / 24), quad_segs=6
            )
            polygon = polygon.difference(shapely.union_all(around))
            if polygon.is_empty or (polygon.geom_type != "Polygon" and not isinstance(model, Drops)):
                raise InputError(f"{place}.min_distance_m: it leaves no connected area. Lower it.")
        return polygon

    def _floor(self, group: Group, name: str) -> int | None:
        """Counted from 0, or None outdoors. The building's floors are uniform, and so is the user's among them."""
        if not (group.indoor_share and self._has_walls):
            return None
        random = generator(self._scenario.seed, "indoor", name)
        least, most = group.floors or ((1, 1) if self._scenario.environment.large_scale == "rural-macro" else (4, 8))
        return int(random.integers(random.integers(least, most + 1))) if random.random() < group.indoor_share else None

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
        room = self._polygon(model, place).buffer(-model.radius_m, join_style="mitre")
        if room.is_empty or room.geom_type != "Polygon":
            raise InputError(f"{place}: a crowd of this size cannot move through the whole area. Lower radius_m.")
        random = generator(self._scenario.seed, "crowd", group.name)
        return models.random_waypoint(OpenArea(room), model.speed_mps, model.pause_s, self._span_s(place), random)

    def _group(self, group: Group, place: str) -> Iterator[User]:
        model = group.model
        seed = self._scenario.seed
        place = f"{place}.model"
        arrive_s = 0.0
        if isinstance(model, Crowd):
            centre = self._crowd_centre(group, model, place)
            area = OpenArea(shapely.Point(0, 0).buffer(model.radius_m))
        elif not isinstance(model, Trips):
            area = OpenArea(self._polygon(model, place))
        start_s = time.monotonic()
        for number in range(group.count):
            if time.monotonic() > start_s + _SILENCE_S:
                start_s = time.monotonic() + 4 * _SILENCE_S
                tell(f"Drawing the routes of {group.name!r}: {number / group.count:.0%} …")
            name = f"{group.name}-{number}"
            come_and_go = group.arrival_rate_per_s or group.mean_stay_s
            gap, stay = generator(seed, "presence", name).standard_exponential(2) if come_and_go else (1.0, 1.0)
            arrive_s += gap / (group.arrival_rate_per_s or math.inf)
            if self._scenario.duration_s is not None and arrive_s > self._scenario.duration_s:
                return
            random = generator(seed, "user", name)
            if isinstance(model, Trips):
                knots = self._trips(
                    model, model.destination_m is None if model.repeat is None else model.repeat, random, place
                )
            elif isinstance(model, Drops):
                knots = np.zeros(1), area.point_m(random)[None]
            elif isinstance(model, RandomWaypoint):
                knots = models.random_waypoint(
                    area, model.speed_mps, model.pause_s, self._span_s(place) - arrive_s, random
                )
            elif isinstance(model, GaussMarkov):
                knots = models.gauss_markov(area, model, self._span_s(place) - arrive_s, random)
            else:
                span_s = self._span_s(place)
                drift = (max(model.drift_mps, 1e-12),) * 2
                knots = models.cut(
                    *models.added(centre, models.random_waypoint(area, drift, (0, 0), span_s, random)), arrive_s
                )
                knots = knots[0] - arrive_s, knots[1]
            floor = self._floor(group, name)
            times_s, points_m = _at_height(knots, model.height_m + FLOOR_HEIGHT_M * (floor or 0))
            route = Route.through(arrive_s + times_s, points_m, arrive_s + stay * (group.mean_stay_s or math.inf))
            yield mover(name, route, group, floor is not None, group.name)
