"""The network's state: dataclasses of arrays with a row for each user who is present."""

import heapq
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from scenario_sim.arrays import Ints

State = TypeVar("State")
TIME_SLACK_S = 1e-9  # Times that differ by less are one instant.


def blank(value: float | bool) -> Any:
    """Declares a field with one number for each user, and what it is for a newcomer."""
    return field(default_factory=lambda: np.asarray(value))


@dataclass
class _Seats:
    """Who has which row."""

    names: list[str]  # [row]; empty for a free one
    free: list[int]  # a heap
    row_of: dict[str, int] = field(default_factory=dict)
    rows: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    arrived: list[str] = field(default_factory=list)


@dataclass
class _Identity:
    """Tells the users apart that have had one row."""

    number: Ints  # [user]: its place in the order of arrival


class UserRows:
    """The rows of the users who are present, and all state that the layers have declared.

    A user's row is handed on when it leaves, so memory follows the number who are there at once.
    """

    def __init__(self, capacity: int = 1) -> None:
        self.states: list[Any] = []  # A checkpoint is these.
        self._blanks: list[tuple[Any, dict[str, Any]]] = []
        capacity = max(capacity, 1)
        self._seats = self.keep(_Seats([""] * capacity, list(range(capacity))))
        self._identity = self.declare(_Identity(np.asarray(-1)))

    def __len__(self) -> int:
        return len(self._seats.names)

    @property
    def names(self) -> list[str]:
        """[row]"""
        return self._seats.names

    @property
    def row_of(self) -> dict[str, int]:
        return self._seats.row_of

    @property
    def rows(self) -> Ints:
        """Of those who are present, rising."""
        return self._seats.rows

    @property
    def number(self) -> Ints:
        """[row]: into `arrived`."""
        return self._identity.number

    @property
    def arrived(self) -> list[str]:
        """All who have ever come."""
        return self._seats.arrived

    def keep(self, state: State) -> State:
        """A dataclass of state that is not by user."""
        self.states.append(state)
        return state

    def declare(self, newcomer: State, checkpointed: bool = True) -> State:
        """A dataclass with one user's values becomes one of arrays [user, …]."""
        blanks = dict(vars(newcomer))
        self._blanks.append((newcomer, blanks))
        vars(newcomer).update({name: _repeated(value, len(self)) for name, value in blanks.items()})
        return self.keep(newcomer) if checkpointed else newcomer

    def admit(self, name: str) -> int:
        seats = self._seats
        if not seats.free:
            count = len(self) // 2 + 1
            seats.free = list(range(len(self), len(self) + count))
            seats.names += [""] * count
            self.grow()
        row = heapq.heappop(seats.free)
        seats.row_of[name] = row
        seats.names[row] = name
        seats.rows = np.insert(seats.rows, np.searchsorted(seats.rows, row), row)
        self.number[row] = len(seats.arrived)
        seats.arrived.append(name)
        return row

    def release(self, name: str) -> None:
        seats = self._seats
        row = seats.row_of.pop(name)
        seats.names[row] = ""
        seats.rows = seats.rows[seats.rows != row]
        heapq.heappush(seats.free, row)
        for state, blanks in self._blanks:
            for key, value in blanks.items():
                vars(state)[key][row] = value

    def grow(self) -> None:
        """Gives every declared array a row for each seat."""
        for state, blanks in self._blanks:
            for key, value in blanks.items():
                old = vars(state)[key]
                vars(state)[key] = np.concatenate([old, _repeated(value, len(self) - len(old))])


def _repeated(value: Any, count: int) -> Any:
    return np.repeat(np.asarray(value)[None], count, axis=0)
