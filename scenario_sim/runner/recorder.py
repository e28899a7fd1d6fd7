"""Turns each user's passing time into the tables that the scenario asks for."""

import json
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from scenario_sim.arrays import Floats
from scenario_sim.channel import direct, fast
from scenario_sim.channel.antennas import Antenna
from scenario_sim.channel.scene import Response, Scene
from scenario_sim.engine.stretch import LINK, MPC, Stretch
from scenario_sim.engine.walker import Batch, Passage
from scenario_sim.mobility.population import Person
from scenario_sim.runner import rows
from scenario_sim.runner.layout import Layout
from scenario_sim.runner.rows import Label
from scenario_sim.store.schemas import SCHEMAS, words
from scenario_sim.store.snapshots import snapshot_numbers
from scenario_sim.store.writer import Metadata, Sink

_BATCH_BYTES = 2**23
_BATCH_PATHS = 200_000
_TIMES_AT_ONCE = 2**16


def view(layout: Layout, site: int, stretch: Stretch, times_s: Floats, user: Antenna) -> Scene:
    polarised = user.polarised or any(layout.station_antennas[row].polarised for row in layout.members[site])
    return stretch.scene(times_s, polarised)


def respond(layout: Layout, scene: Scene, user: Antenna, stations: Sequence[int], synthesise: bool) -> list[Response]:
    kernel = fast if layout.scenario.radio.kernel == "fast" else direct
    responses: list[Response] = kernel.respond(
        scene, user, [layout.station_antennas[row] for row in stations], synthesise
    )
    return responses


def logged(layout: Layout, batch: Batch) -> Batch:
    """Links have events of their own only where they can begin and end by distance."""
    site, stretch, events = batch
    if layout.scenario.radio.max_link_distance_m or not (events.visit == 0).any():
        return batch
    return site, stretch, events.take(stretch.visits.region[events.visit] != LINK)


def snapshot_metadata(layout: Layout, user_ports: set[int]) -> Metadata:
    ports = {
        station.name: len(antenna) for station, antenna in zip(layout.stations, layout.station_antennas, strict=True)
    }
    shape = [
        *(min(sizes) if len(sizes) == 1 else None for sizes in (user_ports, set(ports.values()))),
        layout.scenario.radio.subcarriers,
    ]
    entries = {"axes": ["user_port", "bs_port", "subcarrier"], "shape": shape, "bs_ports": ports}
    return {"snapshots": {key: json.dumps(value) for key, value in entries.items()}}


class Recorder:
    def __init__(self, layout: Layout, people: Sequence[Person], sink: Sink, progress: Callable[[float], None]) -> None:
        """progress: called with the seconds of a user's time that have just been recorded."""
        self._layout, self.sink, self._progress = layout, sink, progress
        self._tables = set(layout.scenario.output.tables)
        self._stations = words([station.name for station in layout.stations])
        self._users: dict[str, tuple[Label, Antenna]] = {}
        self.enrol(people)

    def enrol(self, people: Sequence[Person]) -> None:
        names = words([person.name for person in people])
        self._users |= {p.name: (Label(names, row), self._layout.antenna(p.array)) for row, p in enumerate(people)}

    def open_tables(self) -> None:
        """So that a table without rows still has a part, and with it a schema."""
        for table in self._tables & SCHEMAS.keys():
            empty = [pa.nulls(0, field.type) for field in SCHEMAS[table]]
            self.sink.add(table, pa.RecordBatch.from_arrays(empty, schema=SCHEMAS[table]))

    def link(self, user: str, station: int) -> tuple[Label, Label]:
        return self._users[user][0], Label(self._stations, station)

    def event_rows(self, user: str, batch: Batch, station: int) -> pa.RecordBatch:
        return rows.event_rows(self.link(user, station), batch[1], batch[2], self._layout.station_antennas[station])

    def record(self, passage: Passage) -> None:
        for batch in passage.events() if "events" in self._tables else ():
            batch = logged(self._layout, batch)
            for station in self._layout.members[batch[0]] if len(batch[2]) else ():
                self.sink.add("events", self.event_rows(passage.user, batch, station))
        rate_hz = self._layout.scenario.output.snapshot_rate_hz
        numbers = (
            snapshot_numbers(rate_hz, passage.after_s, passage.until_s)
            if self._tables - {"events", "world"}
            else range(0)
        )
        for start in range(0, len(numbers), _TIMES_AT_ONCE):
            times_s = (numbers[0] + np.arange(start, min(start + _TIMES_AT_ONCE, len(numbers)))) / rate_hz
            if "tracks" in self._tables:
                self.sink.add("tracks", rows.track_rows(self._users[passage.user][0], passage.route, times_s))
            for site, stretch in passage.stretches.items() if self._tables & {"links", "snapshots", "paths"} else ():
                for own_s in self._batches(passage.user, site, stretch, times_s):
                    self._sample(passage.user, site, stretch, own_s)
        self._progress(passage.until_s - max(passage.after_s, 0.0))

    def _batches(self, name: str, site: int, stretch: Stretch, times_s: Floats) -> Iterator[Floats]:
        """Long enough to spread the cost of facing the scatterers, and short enough to stay in cache."""
        layout, user = self._layout, self._users[name][1]
        times_s = times_s[stretch.counts(LINK, times_s) > 0]
        size = _BATCH_PATHS // (len(user) * int(stretch.counts(MPC, times_s).max(initial=0) + 100))
        if "snapshots" in self._tables:
            each = (
                8
                * len(user)
                * layout.scenario.radio.subcarriers
                * sum(len(layout.station_antennas[r]) for r in layout.members[site])
            )
            size = min(size, max(_BATCH_BYTES // each, min(8 * _BATCH_BYTES // each, 8)))
        if len(times_s):
            yield from np.array_split(times_s, -(-len(times_s) // max(size, 1)))

    def _sample(self, name: str, site: int, stretch: Stretch, times_s: Floats) -> None:
        layout, user, stations = self._layout, self._users[name][1], self._layout.members[site]
        scene, links = view(layout, site, stretch, times_s, user), [self.link(name, station) for station in stations]
        if self._tables & {"links", "snapshots"}:
            responses = respond(layout, scene, user, stations, "snapshots" in self._tables)
            if "links" in self._tables:
                for batch in rows.link_rows(links, stretch, scene, responses):
                    self.sink.add("links", batch)
            for link, response in zip(links, responses, strict=True):
                if response.h is not None:
                    self.sink.add("snapshots", rows.snapshot_rows(link, times_s, response.h))
        if "paths" in self._tables:
            for batch in rows.path_rows(links, scene):
                self.sink.add("paths", batch)
