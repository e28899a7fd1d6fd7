"""A run that a researcher's own SimPy processes watch and steer."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import simpy

from scenario_sim.arrays import Complexes, Floats, Ints
from scenario_sim.engine.clock import Process, sleep_until
from scenario_sim.engine.events import ACTIONS
from scenario_sim.engine.stretch import CAUSES, CLUSTER, LINK, REGIONS, Stretch
from scenario_sim.engine.waiting import Waits
from scenario_sim.engine.walker import Batch, Stage, Walker
from scenario_sim.errors import InputError
from scenario_sim.mobility.population import Person
from scenario_sim.mobility.route import Route
from scenario_sim.runner.execute import add_world, no_progress
from scenario_sim.runner.job import Unit, check_person, prepare, unit_name
from scenario_sim.runner.recorder import Recorder, logged, respond, snapshot_metadata, view
from scenario_sim.runner.rows import path_rows
from scenario_sim.runner.steering import route_from_here
from scenario_sim.runner.target import open_target
from scenario_sim.scenario.loading import validate
from scenario_sim.scenario.movement import User
from scenario_sim.scenario.settings import Scenario
from scenario_sim.store.reader import Run, known, only
from scenario_sim.store.schemas import SCHEMAS, plain
from scenario_sim.store.snapshots import Link, Snapshot, snapshot_numbers
from scenario_sim.store.writer import MemorySink, PartWriter

_WINDOW_PER_VR_RADIUS = 4  # Short, since a new route discards what was solved ahead.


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


class Simulation:
    """Add processes to `env`, then call `run`. It records the scenario's tables, to the folder `out` or to memory."""

    def __init__(self, scenario: Scenario, out: str | Path | None = None, *, overwrite: bool = False) -> None:
        job, self._population = prepare(scenario)
        self._job, self._layout, self._memory = job, job.layout, MemorySink()
        self.scenario, self.duration_s = scenario, job.duration_s
        self.base_stations = [station.name for station in job.layout.stations]
        self._stage = Stage(
            job.layout.places, -math.inf, job.duration_s, True, _WINDOW_PER_VR_RADIUS * scenario.environment.vr_radius_m
        )
        self.env: simpy.Environment = self._stage.env
        self._waits, self._target = Waits(self.env), contextlib.ExitStack()
        self._ledger = self._target.enter_context(
            open_target(job, job.manifest() | {"closed_loop": True}, out, overwrite, False)
        )
        self._recorder = Recorder(job.layout, job.people, self._memory, no_progress)
        self._walkers: dict[str, Walker] = {}
        self._people: dict[str, Person] = {}
        self._journeys: list[tuple[Route, float]] = []
        self._part, self._result = (0, -math.inf), Run(self._ledger.manifest, None)
        self._finished = False
        self._open_part()
        self._recorder.open_tables()
        for person in job.people:
            self._admit(person)
        if out is not None:
            self.env.process(self._checkpoints())

    @property
    def now(self) -> float:
        return float(self.env.now)

    @property
    def users(self) -> list[str]:
        """Those who are present now."""
        return [name for name, walker in self._walkers.items() if walker.present]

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
        asked = [
            ("base station", base_station, self.base_stations),
            ("region", region, REGIONS),
            ("action", action, ACTIONS),
            ("cause", cause, CAUSES),
        ]
        station, *wanted = (
            None if name is None else choices.index(known(kind, name, choices, "wait_for"))
            for kind, name, choices in asked
        )

        def matching(batch: Batch) -> Batch:
            site, stretch, events = logged(self._layout, batch)
            keep = np.full(len(events), station is None or self._layout.site_of[station] == site)
            for value, column in zip(
                wanted, (stretch.visits.region[events.visit], events.exits, events.cause), strict=True
            ):
                keep &= value is None or column == value
            return site, stretch, events.take(keep)

        def describe(walker: Walker, batch: Batch) -> list[Event]:
            stations = self._layout.members[batch[0]] if station is None else [station]
            return [
                Event(**row)
                for each in stations
                for row in self._recorder.event_rows(walker.name, batch, each).to_pylist()
            ]

        walkers = list(self._walkers.values()) if user is None else [self._walker(user, "wait_for", present=False)]
        return self._waits.add(walkers, user, matching, describe)

    def position(self, user: str) -> Floats:
        """x, y and z now, in metres."""
        return self._walker(user, "position").route.positions_m(self.now)

    def channel(self, user: str, base_station: str | None = None) -> Complexes:
        """complex64 [user port, BS port, subcarrier] now. It is zero while the link is out of reach."""
        station, stretch = self._link(user, base_station, "channel")
        antenna = self._layout.antenna(self._people[user].array)
        if stretch is None:
            return np.zeros(
                (len(antenna), len(self._layout.station_antennas[station]), self.scenario.radio.subcarriers),
                np.complex64,
            )
        scene = view(self._layout, self._layout.site_of[station], stretch, np.array([self.now]), antenna)
        return np.asarray(respond(self._layout, scene, antenna, [station], True)[0].h)[0]  # type: ignore[no-any-return]

    def paths(self, user: str, base_station: str | None = None) -> pa.Table:
        """The link's active paths now, as rows of the `paths` table."""
        station, stretch = self._link(user, base_station, "paths")
        rows = (
            list(path_rows([self._recorder.link(user, station)], stretch.scene(np.array([self.now]), False)))
            if stretch
            else []
        )
        return pa.Table.from_batches(rows, SCHEMAS["paths"]).cast(plain(SCHEMAS["paths"]))

    def add_user(
        self,
        name: str,
        route: Mapping[str, Any],
        *,
        array: Mapping[str, Any] | None = None,
        leave_s: float | None = None,
    ) -> None:
        """The user appears now. `route` and `array` are as in a scenario file."""
        place = f"add_user({name!r})"
        if name in self._walkers or self._finished or self.now > self.duration_s:
            raise InputError(
                f"{place}: the name is taken, or the run is over. Give each user its own, within duration_s."
            )
        given = {"name": name, "route": route, "array": array or {}, "arrive_s": self.now, "leave_s": leave_s}
        person = self._population.person(validate(User, given, place, Path.cwd()), place)
        check_person(self._layout, person, self.duration_s)
        self._recorder.enrol([person])
        self._admit(person)

    def remove_user(self, user: str) -> None:
        """The user leaves now, and all that it sees exits with cause `end`."""
        self._walker(user, "remove_user").leave()

    def reroute(self, user: str, route: Mapping[str, Any]) -> None:
        """Send the user on a new route, from where it is now. {"kind": "static"} stops it."""
        walker = self._walker(user, "reroute")
        new = route_from_here(self._population, user, walker.route, self.now, route)
        check_person(self._layout, replace(self._people[user], route=new), self.duration_s)
        if "world" in self.scenario.output.tables:
            self._journeys.append((walker.route, self.now))
        walker.reroute(new)

    def snapshots(self, *, channels: bool = True, clusters: bool = False) -> Iterator[Snapshot]:
        """Move the clock from one snapshot to the next, running all processes on the way."""
        rate_hz = self.scenario.output.snapshot_rate_hz
        for number in snapshot_numbers(rate_hz, math.nextafter(self.now, -math.inf), self.duration_s):
            self._advance(number / rate_hz)
            yield self._snapshot(channels, clusters)

    def run(self) -> Run:
        """Run on to duration_s, and close the tables."""
        if not self._finished:
            self._advance(self.duration_s)
            with self._target:
                self._finished = True
                self._close_part()
                journeys = self._journeys + [(walker.route, walker.last_s) for walker in self._walkers.values()]
                add_world(self._layout, journeys, self._ledger, self._memory)
            folder = self._ledger.folder
            self._result = Run(self._ledger.manifest, folder, None if folder else self._memory.table)
        return self._result

    def _advance(self, time_s: float) -> None:
        try:
            self.env.process(sleep_until(self.env, time_s))
            while self.env.peek() <= time_s:
                self.env.step()
        except BaseException as error:
            self._recorder.sink.abandon()
            self._finished = True
            self._target.__exit__(type(error), error, error.__traceback__)
            raise

    def _admit(self, person: Person) -> None:
        self._people[person.name] = person
        self._walkers[person.name] = Walker(
            self._stage, person.name, person.route, self._recorder.record, self._waits.replanned
        )

    def _walker(self, user: str, place: str, present: bool = True) -> Walker:
        walker = self._walkers.get(user) or self._walkers[known("user", user, list(self._walkers), place)]
        if present and not walker.present:
            raise InputError(
                f"{place}: {user!r} is not present at {self.now:g} s. `Simulation.users` lists those who are."
            )
        return walker

    def _link(self, user: str, base_station: str | None, place: str) -> tuple[int, Stretch | None]:
        station = self.base_stations.index(only("base station", base_station, self.base_stations, place))
        stretch = self._walker(user, place).stretches().get(self._layout.site_of[station])
        return station, stretch if stretch and stretch.counts(LINK, np.array([self.now]))[0] else None

    def _snapshot(self, channels: bool, clusters: bool) -> Snapshot:
        layout, users, now_s = self._layout, self.users, np.array([self.now])
        snapshot = Snapshot(
            self.now, users, self.base_stations, np.full((len(users), len(layout.stations)), -np.inf), {}, {}
        )
        for row, user in enumerate(users):
            antenna = layout.antenna(self._people[user].array)
            for site, stretch in self._walkers[user].stretches().items():
                if not stretch.counts(LINK, now_s)[0]:
                    continue
                responses = respond(
                    layout, view(layout, site, stretch, now_s, antenna), antenna, layout.members[site], channels
                )
                for station, response in zip(layout.members[site], responses, strict=True):
                    link, snapshot.gain_db[row, station] = (user, self.base_stations[station]), response.gain_db[0]
                    if response.h is not None:
                        snapshot.channels[link] = response.h[0]
                if clusters:
                    snapshot.clusters.update(self._clusters(user, site, stretch))
        return snapshot

    def _clusters(self, user: str, site: int, stretch: Stretch) -> Iterator[tuple[Link, Ints]]:
        """Of each sector that sees any."""
        visits = stretch.visits
        seen = stretch.patch.clusters.take(visits.row[stretch.active(self.now) & (visits.region == CLUSTER)])
        for station in self._layout.members[site]:
            first, last = self._layout.station_antennas[station].covered(seen.segment_m)
            if (first >= 0).any():
                yield (user, self.base_stations[station]), np.column_stack([seen.cluster_id, first, last])[first >= 0]

    def _open_part(self) -> None:
        if self._ledger.folder:
            self._recorder.sink = PartWriter(self._ledger.folder, unit_name(0, self._part[0]))

    def _close_part(self) -> None:
        for walker in self._walkers.values():
            walker.flush()
        people = [replace(self._people[name], route=walker.route) for name, walker in self._walkers.items()]
        roster = self._job.roster(people)
        for entry in roster["users"]:
            entry["arrive_s"] = self._people[entry["name"]].route.arrive_s
        self._ledger.manifest.update(roster)
        unit = Unit(unit_name(0, self._part[0]), 0, len(people), self._part[1], self.now, False, [])
        metadata = snapshot_metadata(self._layout, {entry["ports"] for entry in roster["users"]})
        self._recorder.sink.close(metadata, lambda parts: self._ledger.commit(unit.name, unit.entry(parts))).result()
        self._part = self._part[0] + 1, self.now

    def _checkpoints(self) -> Process:
        plan = replace(self._job, people=self._job.people[:1]).plan()  # All users share one shard.
        for time_s in self._job.checkpoints_s(plan)[1:-1]:
            yield from sleep_until(self.env, time_s)
            self._close_part()
            self._open_part()


def iter_snapshots(scenario: Scenario, *, channels: bool = True, clusters: bool = False) -> Iterator[Snapshot]:
    """A scenario's snapshots in time order. Nothing is written or kept."""
    silent = scenario.model_copy(update={"output": scenario.output.model_copy(update={"tables": ()})})
    return Simulation(silent).snapshots(channels=channels, clusters=clusters)
