"""A run on a SimPy clock, which processes watch and steer."""

import contextlib
import functools
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import simpy

from scenario_sim.arrays import Bools, Complexes, Floats
from scenario_sim.engine.active import ActiveSet
from scenario_sim.engine.clock import just_before, run_to
from scenario_sim.engine.intervals import ACTIONS, CAUSES, REGIONS
from scenario_sim.engine.users import LiveUser
from scenario_sim.errors import InputError, Names, known, only
from scenario_sim.mobility.bodies import key_of
from scenario_sim.mobility.population import User
from scenario_sim.mobility.route import Route
from scenario_sim.scenario.base import USER_HEIGHT_M
from scenario_sim.scenario.loading import validate
from scenario_sim.scenario.movement import UserSettings
from scenario_sim.scenario.plugins import PolicyGuard
from scenario_sim.scenario.settings import Scenario
from scenario_sim.simulation.blocks import Block, Request, Wanted
from scenario_sim.simulation.core import Engine, Listener
from scenario_sim.simulation.following import Event, EventStream, Follower, Matching
from scenario_sim.simulation.logs import EventRows
from scenario_sim.simulation.regions import Shapes, chosen_stations, regions_in
from scenario_sim.simulation.rows import BlockRows
from scenario_sim.simulation.setup import Setup, check_users, set_up
from scenario_sim.simulation.steering import route_from_here
from scenario_sim.store.schemas import SCHEMAS, plain, words
from scenario_sim.store.snapshots import Link, Snapshot, snapshot_numbers, wanted_links

_FIRST_SNAPSHOTS = 128  # that are read ahead, before it is known how long routes hold
_ON_THE_GRID = 1e-11  # Sums of timeouts miss a snapshot's time by rounding. This share of the time still counts as it.


class LiveSimulation:
    """An engine with the questions that processes can ask of it, and their means to steer. It writes nothing."""

    def __init__(
        self,
        setup: Setup,
        request: Request | None = None,
        listener: Listener | None = None,
        env: simpy.Environment | None = None,
    ) -> None:
        self._setup = setup
        self._deployment = setup.deployment
        self.scenario = setup.deployment.scenario
        self.duration_s = setup.duration_s
        self.base_stations = setup.deployment.station_names
        self.env = simpy.Environment(0.0) if env is None else env
        self._rate_hz = self.scenario.output.snapshot_rate_hz
        self._engine = Engine(self.env, self._deployment, self.duration_s, request, listener)
        self._engine.on_failure = self._fail
        self._events = EventStream(self._engine)
        self._stepping = False  # whether this object runs the clock, and not its user
        for user in setup.users:
            self._engine.add(self._on_the_clock(user))
        self._sumo = None
        if self.scenario.sumo:
            from scenario_sim.simulation.sumo import SumoDriver

            self._sumo = SumoDriver(self._engine, setup, self.scenario.sumo)

    @property
    def traci(self) -> Any:
        """The connection to the scenario's SUMO, with `vehicle`, `person`, `trafficlight` and so on."""
        if not self._sumo:
            raise InputError(f"{self.scenario.source}: there is no SUMO to connect to. Add a [sumo] table.")
        return self._sumo.process.connection

    def sumo_id(self, user: str) -> str:
        """What SUMO calls a user. It is the user's name, except for one who has come back or shares an id."""
        ids = self._sumo.ids if self._sumo else {}
        return ids.get(user) or known("user from SUMO", user, list(ids), "sumo_id")

    def close(self) -> Any:
        """Ends SUMO, if there is one."""
        if self._sumo:
            self._sumo.process.close()

    @property
    def now(self) -> float:
        return float(self.env.now)

    @property
    def users(self) -> list[str]:
        """Those who are present now."""
        return [live.user.name for live in self._engine.present()]

    def wait_for(
        self,
        *,
        user: str | None = None,
        base_station: str | None = None,
        region: str | None = None,
        action: str | None = None,
        cause: str | None = None,
    ) -> simpy.Event:
        """Yield this to sleep until the next such event after now. Its value lists all of that instant."""
        return self._events.wait(*self._filter("wait_for", user, base_station, region, action, cause))

    def subscribe(
        self,
        callback: Callable[[Event], object],
        *,
        user: str | None = None,
        base_station: str | None = None,
        region: str | None = None,
        action: str | None = None,
        cause: str | None = None,
    ) -> Follower:
        """Call `callback(event)` at the time of each such event from now on, until `cancel()` of the result."""
        if not callable(callback):
            raise InputError(f"subscribe: {callback!r:.60} cannot be called. Give a function that takes an Event.")
        blame = PolicyGuard("callback", getattr(callback, "__name__", type(callback).__name__), lambda: self.now)
        chosen = self._filter("subscribe", user, base_station, region, action, cause)
        return self._events.subscribe(*chosen, functools.partial(blame.call, callback))

    def active(self, user: str, base_station: str | None = None) -> ActiveSet:
        """The link's clusters and MPCs now, after all events of this instant."""
        return self._events.active(self._live(user, "active"), self._station(base_station, "active"))

    def regions(self, kind: str, area: Any, *, base_station: Names = None, height_m: float = USER_HEIGHT_M) -> Shapes:
        """The regions that touch an area, as Shapely shapes in metres.

        kind: "cluster", "mpc", "array" or "shadow". area: any shape, or (x_min, y_min, x_max, y_max).
        height_m: of the users, which decides on shadows and floors.
        """
        stations = chosen_stations(self._deployment, base_station, "regions")
        return regions_in(self._deployment, kind, area, stations, height_m)

    def position(self, user: str) -> Floats:
        """x, y and z now, in metres."""
        return self._live(user, "position").user.route.positions_m(self.now)

    def channel(self, user: str, base_station: str | None = None) -> Complexes:
        """complex64 [user port, BS port, subcarrier] now. It is zero while the link is out of reach."""
        live = self._live(user, "channel")
        station = self._station(base_station, "channel")
        block, instant = self._now([live], Request(self._rate_hz, channels={user: {station}}))[0]
        if (h := block.channels_at(instant).get(station)) is not None:
            return h.copy()
        ports = len(self._deployment.antenna(live.user.array)), self._deployment.station_ports[station]
        return np.zeros((*ports, self.scenario.radio.subcarriers), np.complex64)

    def paths(self, user: str, base_station: str | None = None) -> pa.Table:
        """The link's active paths now, as rows of the `paths` table."""
        live = self._live(user, "paths")
        station = self._station(base_station, "paths")
        block, _ = self._engine.instant(live, Request(None, paths=True))
        part = block.part_of(station)
        rows = BlockRows(part, words([user]), np.zeros(1, int), words(self.base_stations)).paths(station)
        return pa.Table.from_batches(list(rows), SCHEMAS["paths"]).cast(plain(SCHEMAS["paths"]))

    def add_user(
        self,
        name: str,
        route: Any,
        *,
        array: Mapping[str, Any] | None = None,
        leave_s: float | None = None,
        body: str | Mapping[str, Any] | None = None,
        traffic: Any = None,
        uplink_traffic: Any = None,
    ) -> None:
        """The user appears now. The arguments are as in a scenario file."""
        place = f"add_user({name!r})"
        if (
            name in self._engine.users
            or key_of(name) in self._deployment.bodies.names
            or self._engine.stopped
            or self.now > self.duration_s
        ):
            raise InputError(
                f"{place}: the name is taken, or the run is over. Give each user its own, within duration_s."
            )
        given = {
            "name": name,
            "route": route,
            "array": array or {},
            "arrive_s": self.now,
            "leave_s": leave_s,
            "body": body,
            "traffic": traffic,
            "uplink_traffic": uplink_traffic,
        }
        settings = validate(UserSettings, given, place, Path.cwd())
        if traffic or uplink_traffic:
            validate(Scenario, dict(self.scenario) | {"users": [settings]}, place)
        user = self._setup.population.user(settings, place)
        check_users(self._deployment, [user], self.duration_s)
        self._move_body(user, user.route)
        self._engine.add(live := self._on_the_clock(user))
        self._engine.changed(live)

    def remove_user(self, user: str) -> None:
        """The user leaves now, and all that it sees exits with cause `end`."""
        live = self._steered(user, "remove_user")
        if self.now < live.last_s:
            self._move_body(live.user, replace(live.user.route, leave_s=self.now))
            self._engine.remove(live)

    def reroute(self, user: str, route: Any) -> None:
        """Send the user on a new route, from where it is now. {"kind": "static"} stops it."""
        live = self._steered(user, "reroute")
        new = route_from_here(self._setup.population, user, live.user.route, self.now, route)
        check_users(self._deployment, [replace(live.user, route=new)], self.duration_s)
        if self.now < live.last_s:
            self._move_body(live.user, new)
            self._engine.reroute(live, new)

    def snapshots(self, *, channels: bool | Collection[Link] = True, clusters: bool = False) -> Iterator[Snapshot]:
        """Move the clock from one snapshot to the next, running all processes on the way.

        channels: whether to give H, or the (user, base station) pairs to give it for.
        """
        wanted = wanted_links(channels, None, self.base_stations, "snapshots")
        request = Request(self._rate_hz, gains=True, channels=wanted, clusters=clusters)
        for number in snapshot_numbers(self._rate_hz, just_before(self.now), self.duration_s):
            self._advance(number / self._rate_hz)
            yield self._snapshot(request, wanted)

    def _filter(self, place: str, user: str | None, *names: str | None) -> tuple[LiveUser | None, Matching]:
        """names: of a base station, a region, an action and a cause."""
        asked = [
            ("station", "base station", self.base_stations),
            ("region", "region", REGIONS),
            ("exits", "action", ACTIONS),
            ("cause", "cause", CAUSES),
        ]
        wanted = {
            column: choices.index(known(kind, name, choices, place))
            for (column, kind, choices), name in zip(asked, names, strict=True)
            if name is not None
        }

        def matching(rows: EventRows) -> Bools:
            keep = np.ones(len(rows), bool)
            for column, value in wanted.items():
                keep &= getattr(rows, column) == value
            return keep

        return None if user is None else self._live(user, place, present=False), matching

    def _on_the_clock(self, user: User) -> LiveUser:
        return LiveUser.of(user, self.duration_s, _FIRST_SNAPSHOTS / self._rate_hz)

    def _fail(self, error: BaseException) -> None:
        self._engine.stopped = True
        LiveSimulation.close(self)

    def _move_body(self, user: User, route: Route) -> None:
        """From the next representable instant, so that the present stands. Every user may be in its shadow."""
        if user.screen:
            self._engine.discard_all()
            self._deployment.bodies.follow(user.name, user.screen, route, math.nextafter(self.now, math.inf))
            for live in self._engine.present():
                self._engine.changed(live)

    def _advance(self, time_s: float) -> None:
        self._stepping = True
        try:
            with self._sumo.process.reporting(self) if self._sumo else contextlib.nullcontext():
                run_to(self.env, time_s)
        except BaseException as error:
            self._fail(error)
            raise
        finally:
            self._stepping = False

    def _steered(self, user: str, place: str) -> LiveUser:
        if self._sumo and user in self._sumo.ids:
            raise InputError(f"{place}: SUMO moves {user!r}. Steer it through `Simulation.traci`.")
        return self._live(user, place)

    def _live(self, user: str, place: str, present: bool = True) -> LiveUser:
        users = self._engine.users
        live = users.get(user) or users[known("user", user, list(users), place)]
        if present and not live.arrive_s <= self.now <= live.last_s:
            raise InputError(
                f"{place}: {user!r} is not present at {self.now:g} s. `Simulation.users` lists those who are."
            )
        return live

    def _station(self, name: str | None, place: str) -> int:
        return self.base_stations.index(only("base station", name, self.base_stations, place))

    def _now(self, users: list[LiveUser], request: Request) -> list[tuple[Block, int]]:
        number = round(self.now * self._rate_hz)
        if math.isclose(number / self._rate_hz, self.now, rel_tol=_ON_THE_GRID):
            return self._engine.snapshot(users, number, request)
        return [self._engine.instant(live, request) for live in users]

    def _snapshot(self, request: Request, wanted: Wanted) -> Snapshot:
        users = self._engine.present()
        names = self.base_stations
        snapshot = Snapshot(
            self.now, [live.user.name for live in users], names, np.empty((len(users), len(names))), {}, {}
        )
        for row, (user, (block, instant)) in enumerate(zip(snapshot.users, self._now(users, request), strict=True)):
            snapshot.gain_db[row] = block.gain_db[instant]
            for station, h in block.channels_at(instant).items() if wanted else ():
                if wanted is True or request.has_channel(user, station):
                    snapshot.channels[user, names[station]] = h.copy()
            for station, seen in block.clusters_at(instant).items() if request.clusters else ():
                snapshot.clusters[user, names[station]] = seen
        return snapshot


def iter_snapshots(
    scenario: Scenario, *, channels: bool | Collection[Link] = True, clusters: bool = False
) -> Iterator[Snapshot]:
    """A scenario's snapshots in time order. Nothing is written or kept.

    channels: whether to give H, or the (user, base station) pairs to give it for.
    """
    if isinstance(scenario, Scenario):
        scenario = scenario.model_copy(update={"output": scenario.output.model_copy(update={"tables": ()})})
    simulation = LiveSimulation(setup := set_up(scenario))
    wanted_links(
        channels,
        None if scenario.sumo else [user.name for user in setup.users],
        simulation.base_stations,
        "iter_snapshots",
    )

    def snapshots() -> Iterator[Snapshot]:
        with contextlib.closing(simulation):
            yield from simulation.snapshots(channels=channels, clusters=clusters)

    return snapshots()
