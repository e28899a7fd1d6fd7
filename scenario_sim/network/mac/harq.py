"""HARQ with chase combining: blocks that failed, and the processes that wait for feedback."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from scenario_sim.arrays import Bools, Floats, Ints
from scenario_sim.network.mac.queues import Queues, Segments
from scenario_sim.network.state import UserRows
from scenario_sim.scenario.network import Network

_NEVER = 2**62


@dataclass(slots=True, eq=False)
class FailedBlock:
    """A block that is sent again unchanged, on the same PRBs."""

    row: int
    process: int
    prbs: Ints  # [sub-band]
    symbols: int  # that its slot must have
    layers: int
    mcs: int
    bits: int
    segments: Segments
    sinr: Floats  # [sub-band, layer], summed over its attempts
    attempts: int
    due: int  # the slot in which the sender learns of the failure


@dataclass
class HarqState:
    """The processes of each user."""

    free_at: Ints  # [user, process]: a slot


@dataclass
class _Failed:
    """The blocks that wait to be repeated, oldest first."""

    blocks: list[FailedBlock] = field(default_factory=list)


class Harq:
    """The HARQ entities of all users in one direction."""

    def __init__(self, settings: Network, users: UserRows, queues: Queues) -> None:
        self._queues = queues
        self._attempts = settings.harq_attempts
        self._failed = users.keep(_Failed())
        self.state = users.declare(HarqState(np.zeros(settings.harq_processes, np.int64)))

    def due(self, slot: int) -> Iterator[FailedBlock]:
        """Those that can be sent again now. One that has used all its attempts goes back to the queue."""
        for block in [each for each in self._failed.blocks if each.due <= slot]:
            if block.attempts < self._attempts:
                yield block
            else:
                self._give_up(block)

    def has_process(self, rows: Ints, slot: int) -> Bools:
        return np.asarray(self.state.free_at[rows].min(axis=1) <= slot)

    def occupy(self, rows: Ints, due: int) -> Ints:
        """A process for each row's new block."""
        process: Ints = self.state.free_at[rows].argmin(axis=1)
        self.state.free_at[rows, process] = due
        return process

    def add(self, block: FailedBlock) -> None:
        self._failed.blocks.append(block)
        self.state.free_at[block.row, block.process] = _NEVER

    def repeated(self, block: FailedBlock, due: int, sinr: Floats, ok: bool) -> None:
        block.sinr = sinr
        block.attempts = block.attempts + 1
        block.due = due
        if ok:
            self._failed.blocks.remove(block)
            self.state.free_at[block.row, block.process] = block.due

    def flush(self, row: int) -> None:
        """Soft bits stay behind in the old cell, and the data move on with the queue."""
        for block in [each for each in self._failed.blocks if each.row == row]:
            self._give_up(block)

    def _give_up(self, block: FailedBlock) -> None:
        self._failed.blocks.remove(block)
        self.state.free_at[block.row, block.process] = 0
        self._queues.put_back(block.row, block.segments)
