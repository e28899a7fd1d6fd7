"""Gives each present user a row in the network's arrays, and hands the row on when the user leaves."""

import heapq
from typing import Any

import numpy as np

from scenario_sim.arrays import Ints


class UserRows:
    """Memory follows the number of users who are present at once, and not the number who ever come."""

    def __init__(self, capacity: int = 1) -> None:
        self.names = [""] * max(capacity, 1)  # [row]
        self.row_of: dict[str, int] = {}
        self.rows: Ints = np.empty(0, np.int64)  # of those who are present, rising
        self._free = list(range(len(self.names)))
        self._arrays: list[tuple[object, str, Any]] = []

    def __len__(self) -> int:
        return len(self.names)

    def keep(self, owner: object, **blanks: Any) -> None:
        """Gives `owner` an array [row, …] for each name. A new user's row starts as the blank."""
        for name, blank in blanks.items():
            setattr(owner, name, np.repeat(np.asarray(blank)[None], len(self), axis=0))
            self._arrays.append((owner, name, blank))

    def admit(self, name: str) -> int:
        if not self._free:
            self._grow(len(self) // 2 + 1)
        row = self.row_of[name] = heapq.heappop(self._free)
        self.names[row], self.rows = name, np.insert(self.rows, np.searchsorted(self.rows, row), row)
        return row

    def release(self, name: str) -> None:
        row = self.row_of.pop(name)
        self.names[row] = ""
        for owner, array, blank in self._arrays:
            getattr(owner, array)[row] = blank
        self.rows = self.rows[self.rows != row]
        heapq.heappush(self._free, row)

    def _grow(self, count: int) -> None:
        self._free = list(range(len(self), len(self) + count))
        self.names += [""] * count
        for owner, name, blank in self._arrays:
            setattr(owner, name, np.concatenate([getattr(owner, name), np.repeat(np.asarray(blank)[None], count, 0)]))
