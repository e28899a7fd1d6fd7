"""The network's tables. Rows are written when they are complete, so they are not quite in time order."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from scenario_sim.arrays import Ints
from scenario_sim.network.mac.mac import TransportBlocks
from scenario_sim.network.mac.queues import DROP_CAUSES, Packet
from scenario_sim.network.rrc.connections import Change
from scenario_sim.network.state import UserRows
from scenario_sim.store.schemas import FAILURE_CAUSES, LABEL, SCHEMAS, batch, labels, words
from scenario_sim.store.writer import Sink

EVENTS = ("attach", "handover", "lost-command", "failure", "reestablish", "beam-failure")
_ENTRIES_AT_ONCE = 1000


class Logs:
    """An entry is one row, or the columns of several. NaN stands for a null number, and −1 for a null code or count."""

    _number: Ints  # [user]: its place in the order of arrival

    def __init__(self, sink: Sink | None, tables: Collection[str], roster: UserRows, cells: list[str]) -> None:
        self._sink, self._users = sink, list[str]()
        self._entries: dict[str, list[Sequence[Any]]] = {table: [] for table in tables if sink}
        self._words = {"event": words(EVENTS), "cause": words(FAILURE_CAUSES), "user": words([])}
        self._words |= dict.fromkeys(("base_station", "source", "target"), words(cells))
        roster.keep(self, _number=0)

    def __contains__(self, table: str) -> bool:
        return table in self._entries

    def admit(self, row: int, user: str) -> None:
        self._number[row] = len(self._users)
        self._users.append(user)

    def packet(self, row: int, packet: Packet, time_s: float, fate: str) -> None:
        delivered_s = time_s if fate == "delivered" else math.nan
        self._add("packets", (packet.arrival_s, self._number[row], packet.size, delivered_s, fate in DROP_CAUSES))

    def transmissions(self, time_s: float, sent: TransportBlocks) -> None:
        if "transmissions" in self:
            self._add("transmissions", (np.full(len(sent.rows), time_s), self._number[sent.rows], *sent[1:-1]))

    def change(self, change: Change, resumed_s: float) -> None:
        event = change.time_s, self._number[change.row], EVENTS.index(change.event), change.source, change.target
        cause, stay_s = FAILURE_CAUSES.index(change.cause) if change.cause else -1, change.stay_s
        self._add("handovers", (*event, resumed_s, cause, math.nan if stay_s is None else stay_s, change.ping_pong))

    def measurements(self, time_s: float, rows: Ints, *columns: Any) -> None:
        self._add("measurements", (np.full(len(rows), time_s), self._number[rows], *columns))

    def flush(self) -> None:
        for table in self._entries:
            self._write(table)

    def _add(self, table: str, entry: Sequence[Any]) -> None:
        if (entries := self._entries.get(table)) is not None:
            entries.append(entry)
            if len(entries) >= _ENTRIES_AT_ONCE:
                self._write(table)

    def _write(self, table: str) -> None:
        assert self._sink
        entries, schema, columns = self._entries[table], SCHEMAS[table], []
        if len(self._words["user"]) < len(self._users):
            self._words["user"] = words(self._users)
        for field, cells in zip(schema, zip(*entries, strict=True) if entries else [()] * len(schema), strict=True):
            values = np.concatenate(cells) if cells and np.ndim(cells[0]) else np.array(cells)
            if field.type == LABEL:
                columns.append(labels(self._words[field.name], values.astype(np.int32)))
            elif field.nullable:
                columns.append((values, ~np.isnan(values) if pa.types.is_floating(field.type) else values >= 0))
            else:
                columns.append(values.astype(bool) if field.type == pa.bool_() else values)
        self._sink.add(table, batch(table, columns))
        entries.clear()
