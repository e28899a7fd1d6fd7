"""What the cells' schedulers choose from in one slot."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scenario_sim.arrays import Complexes, Floats, Ints
from scenario_sim.network.policies import Slot


class Candidates(NamedTuple):
    """One cell's share of an offer."""

    rows: Ints
    slot: Slot


class CellRoom(NamedTuple):
    """How many users each cell can serve on a sub-band. Fields are as in a `Slot`, by cell."""

    names: list[str]
    max_users: Ints
    useful_users: Ints
    room: Ints  # [cell, sub-band]


@dataclass(frozen=True)
class Offer:
    """The users of all cells who have something to send, sorted by cell."""

    time_s: float
    direction: str
    rows: Ints
    users: list[str]
    cell: Ints  # [user]
    cells: CellRoom
    by_user: dict[str, Floats]  # fields of a `Slot`
    interference: Floats  # [user, sub-band]
    csi: Callable[[slice], Complexes]  # [user, sub-band, BS port] of some users
    clusters: Callable[[int, int], Ints] | None  # of a row and a cell

    @functools.cached_property
    def firsts(self) -> Ints:
        """The first user of each cell that has any."""
        return np.flatnonzero(np.diff(self.cell, prepend=-1))

    def by_cell(self) -> list[Candidates]:
        edges = itertools.pairwise([*self.firsts.tolist(), len(self.rows)])
        return [Candidates(self.rows[start:end], self.slot(slice(start, end))) for start, end in edges]

    def slot(self, own: slice) -> Slot:
        """Of some users, as the cell of the first knows them."""
        cell = int(self.cell[own.start])
        return Slot(
            time_s=self.time_s,
            base_station=self.cells.names[cell],
            users=self.users[own],
            csi=self.csi(own).swapaxes(0, 1),
            max_users=int(self.cells.max_users[cell]),
            clusters=[self.clusters(row, cell) for row in self.rows[own].tolist()] if self.clusters else [],
            interference=self.interference[own].T,
            room=self.cells.room[cell],
            useful_users=int(self.cells.useful_users[cell]),
            direction=self.direction,
            **{name: values[own] for name, values in self.by_user.items()},
        )
