"""The network's tables. Rows are written when they are complete, so they are not quite in time order."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from scenario_sim.arrays import Ints
from scenario_sim.network.mac.mac import TransportBlocks
from scenario_sim.network.mac.queues import DROP_CAUSES, Packet
from scenario_sim.network.rrc.procedure import Change
from scenario_sim.network.state import UserRows
from scenario_sim.scenario.network import DIRECTIONS
from scenario_sim.store.schemas import FAILURE_CAUSES, LABEL, SCHEMAS, batch, labels, words
from scenario_sim.store.writer import Sink

EVENTS = ("attach", "handover", "lost-command", "failure", "reestablish", "beam-failure")
_ENTRIES_AT_ONCE = 1000


class Tables:
    """The rows that wait to be written. An entry is one row, or the columns of several.

    NaN stands for a null number, and −1 for a null code or count.
    """

    def __init__(self, sink: Sink | None, tables: Collection[str], users: UserRows, cells: list[str]) -> None:
        self.sink = sink
        self._users = users
        self._entries: dict[str, list[Sequence[Any]]] = {table: [] for table in tables if sink}
        self._words = {
            "event": words(EVENTS),
            "cause": words(FAILURE_CAUSES),
            "direction": words(DIRECTIONS),
            "user": words([]),
        }
        self._words |= dict.fromkeys(("base_station", "source", "target"), words(cells))

    def __contains__(self, table: str) -> bool:
        return table in self._entries

    def packet(self, direction: str, row: int, packet: Packet, time_s: float, fate: str) -> None:
        delivered_s = time_s if fate == "delivered" else math.nan
        arrival = packet.arrival_s, self._users.number[row], packet.size
        self._add("packets", (*arrival, delivered_s, fate in DROP_CAUSES, DIRECTIONS.index(direction)))

    def transmissions(self, direction: str, time_s: float, sent: TransportBlocks) -> None:
        if "transmissions" in self:
            keys = np.full(len(sent.rows), time_s), self._users.number[sent.rows], sent.cell
            block = sent.mcs, sent.sinr_db, sent.bits, sent.attempt, sent.ok, sent.layers, sent.prbs.sum(axis=1)
            self._add("transmissions", (*keys, *block, np.full(len(sent.rows), DIRECTIONS.index(direction))))

    def change(self, change: Change, resumed_s: float) -> None:
        event = change.time_s, self._users.number[change.row], EVENTS.index(change.event), change.source, change.target
        cause = FAILURE_CAUSES.index(change.cause) if change.cause else -1
        stay_s = math.nan if change.stay_s is None else change.stay_s
        self._add("handovers", (*event, resumed_s, cause, stay_s, change.ping_pong))

    def measurements(self, time_s: float, rows: Ints, *columns: Any) -> None:
        self._add("measurements", (np.full(len(rows), time_s), self._users.number[rows], *columns))

    def flush(self) -> None:
        for table in self._entries:
            self._write(table)

    def _add(self, table: str, entry: Sequence[Any]) -> None:
        if (entries := self._entries.get(table)) is not None:
            entries.append(entry)
            if len(entries) >= _ENTRIES_AT_ONCE:
                self._write(table)

    def _write(self, table: str) -> None:
        assert self.sink
        entries, schema, columns = self._entries[table], SCHEMAS[table], []
        if len(self._words["user"]) < len(self._users.arrived):
            self._words["user"] = words(self._users.arrived)
        for field, cells in zip(schema, zip(*entries, strict=True) if entries else [()] * len(schema), strict=True):
            values = np.concatenate(cells) if cells and np.ndim(cells[0]) else np.array(cells)
            if field.type == LABEL:
                columns.append(labels(self._words[field.name], values.astype(np.int32)))
            elif field.nullable:
                columns.append((values, ~np.isnan(values) if pa.types.is_floating(field.type) else values >= 0))
            else:
                columns.append(values.astype(bool) if field.type == pa.bool_() else values)
        self.sink.add(table, batch(table, columns))
        entries.clear()
