"""Writes blocks into the tables that the scenario asks for."""

import json
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from scenario_sim.arrays import Floats
from scenario_sim.scenario.settings import Scenario
from scenario_sim.simulation.blocks import Block, Request
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.simulation.rows import BlockRows
from scenario_sim.store.schemas import SCHEMAS, words
from scenario_sim.store.writer import Metadata, Sink

CHANNEL_TABLES = ("events", "tracks", "links", "snapshots", "paths")


def recorded(scenario: Scenario) -> Request:
    tables = scenario.output.tables
    return Request(
        scenario.output.snapshot_rate_hz if set(tables) & set(CHANNEL_TABLES[1:]) else None,
        events="events" in tables,
        gains="links" in tables,
        channels="snapshots" in tables,
        paths="paths" in tables,
    )


def snapshot_metadata(deployment: Deployment, user_ports: set[int]) -> Metadata:
    ports = dict(zip(deployment.station_names, deployment.station_ports.tolist(), strict=True))
    shape = [
        *(min(sizes) if len(sizes) == 1 else None for sizes in (user_ports, set(ports.values()))),
        deployment.scenario.radio.subcarriers,
    ]
    entries = {"axes": ["user_port", "bs_port", "subcarrier"], "shape": shape, "bs_ports": ports}
    channels = [deployment.scenario.channel_of(station.keys)._asdict() for station in deployment.stations]
    entries["bands"] = dict(zip(deployment.station_names, channels, strict=True))
    return {"snapshots": {key: json.dumps(value) for key, value in entries.items()}}


class Recorder:
    """The consumer of blocks that a stored run has."""

    def __init__(self, deployment: Deployment, users: Iterable[str], sink: Sink) -> None:
        self.sink = sink
        self._tables = deployment.scenario.output.tables
        self._stations = words(deployment.station_names)
        self._rows = {name: row for row, name in enumerate(users)}
        self._users = words(list(self._rows))

    def open_tables(self) -> None:
        """So that a table without rows still has a part, and with it a schema."""
        for table in set(CHANNEL_TABLES).intersection(self._tables):
            empty = [pa.nulls(0, field.type) for field in SCHEMAS[table]]
            self.sink.add(table, pa.RecordBatch.from_arrays(empty, schema=SCHEMAS[table]))

    def record(self, block: Block, times_s: Floats | None = None) -> None:
        """times_s: [span, 2], to write only the times (after, until] of each."""
        user = np.array([self._rows.setdefault(span.user.name, len(self._rows)) for span in block.spans])
        if len(self._users) < len(self._rows):
            self._users = words(list(self._rows))
        for table in filter(self._tables.__contains__, CHANNEL_TABLES):
            for part in [block] if table in ("events", "tracks") else block.parts:
                rows = BlockRows(part, self._users, user, self._stations, times_s)
                for batch in filter(len, getattr(rows, table)()):
                    self.sink.add(table, batch)
