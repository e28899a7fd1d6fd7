"""HARQ with chase combining: blocks that failed, and the processes that wait for feedback."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from scenario_sim.arrays import Bools, Floats, Ints
from scenario_sim.network.mac.queues import Queues, Segments
from scenario_sim.network.state import UserRows

_NEVER = 2**62


@dataclass(slots=True, eq=False)
class FailedBlock:
    """It is sent again unchanged, in the same sub-bands."""

    row: int
    process: int
    granted: Bools  # [sub-band]
    layers: int
    mcs: int
    bits: int
    segments: Segments
    sinr: Floats  # [sub-band, layer], summed over its attempts
    attempts: int
    due: int  # the slot in which the sender learns of the failure


class Harq:
    """The processes of all users. round_trip: in slots."""

    _free_at: Ints  # [user, process]

    def __init__(self, roster: UserRows, queues: Queues, *, processes: int, attempts: int, round_trip: int) -> None:
        self._queues, self._attempts, self.round_trip = queues, attempts, round_trip
        self._failed: list[FailedBlock] = []  # oldest first
        roster.keep(self, _free_at=np.zeros(processes, np.int64))

    def due(self, slot: int) -> Iterator[FailedBlock]:
        """Those that can be sent again now. One that has used all its attempts goes back to the queue."""
        for block in [each for each in self._failed if each.due <= slot]:
            if block.attempts < self._attempts:
                yield block
            else:
                self._give_up(block)

    def has_process(self, rows: Ints, slot: int) -> Bools:
        return np.asarray(self._free_at[rows].min(axis=1) <= slot)

    def occupy(self, rows: Ints, slot: int) -> Ints:
        """A process for each row's new block."""
        process: Ints = self._free_at[rows].argmin(axis=1)
        self._free_at[rows, process] = slot + self.round_trip
        return process

    def add(self, block: FailedBlock) -> None:
        self._failed.append(block)
        self._free_at[block.row, block.process] = _NEVER

    def repeated(self, block: FailedBlock, slot: int, sinr: Floats, ok: bool) -> None:
        block.sinr, block.attempts, block.due = sinr, block.attempts + 1, slot + self.round_trip
        if ok:
            self._failed.remove(block)
            self._free_at[block.row, block.process] = block.due

    def flush(self, row: int) -> None:
        """Soft bits stay behind in the old cell, and the data move on with the queue."""
        for block in [each for each in self._failed if each.row == row]:
            self._give_up(block)

    def _give_up(self, block: FailedBlock) -> None:
        self._failed.remove(block)
        self._free_at[block.row, block.process] = 0
        self._queues.put_back(block.row, block.segments)
