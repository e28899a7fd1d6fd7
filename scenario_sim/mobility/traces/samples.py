"""What every trace reader hands on: samples as the file has them, with the line that each came from."""

import math
from array import array
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from scenario_sim.arrays import Bools, Floats, Ints
from scenario_sim.errors import warn
from scenario_sim.inputs.numbers import finite_number

# of `Samples.values`
HEADING = 4
COLUMNS = 5


@dataclass(frozen=True)
class Samples:
    """The positions that a reader has found in a file, before any cleaning."""

    path: Path
    names: list[str]
    user: Ints  # into names; −1 where it is missing
    values: Floats  # [sample, 5]: time, x or longitude, y or latitude, z, and heading from +x. NaN where missing.
    lines: Ints
    crs: str | None  # None: the file does not say
    dated: bool = False  # times count from 1970
    untimed: frozenset[int] = frozenset()  # users whose times only number their points
    unit: str = "line"
    resumes: Bools | None = None  # [sample]: the file says that the user was away before it
    stay: bool | None = None  # True: they are there to the run's end. None: the format says nothing of presence
    sumo: bool = False  # in the plane of a SUMO network
    projected: bool = False  # in that plane's projection, without its offset
    walkers: frozenset[str] = frozenset()  # users who are known to be in no vehicle
    network: Path | None = None  # the one that the file names
    described: str = ""  # the format, or the columns that were used

    def place(self, row: int) -> str:
        return f"{self.path}, {self.unit} {self.lines[row]}"


class Collector:
    """Gathers samples one by one, at 64 bytes each."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._users: dict[str, int] = {}
        self._values = array("d")

    def add(
        self, user: str, line: int, time_s: float, x: float, y: float, z: float = math.nan, *, resumes: bool = False
    ) -> None:
        number = self._users.setdefault(user, len(self._users)) if user else -1
        self._values.extend((number, line, resumes, time_s, x, y, z, math.nan))

    def unused(self, name: str) -> str:
        """For formats in which two tracks may share a name."""
        fresh = name
        number = 1
        while fresh in self._users:
            number += 1
            fresh = f"{name} ({number})"
        if fresh != name:
            warn(f"{self._path}: a second track is called {name!r}; it becomes {fresh!r}.")
        return fresh

    def samples(self, crs: str | None, described: str, untimed: Iterable[str] = (), **facts: Any) -> Samples:
        """facts: further fields of `Samples`."""
        rows = np.frombuffer(self._values).reshape(-1, 3 + COLUMNS)
        numbers = frozenset(self._users[name] for name in untimed)
        user = rows[:, 0].astype(int)
        lines = rows[:, 1].astype(int)
        resumes = rows[:, 2] > 0
        found = Samples(self._path, list(self._users), user, rows[:, 3:], lines, crs, untimed=numbers, resumes=resumes)
        return replace(found, described=described, **facts)


def from_compass(degrees: Floats) -> Floats:
    """Clockwise from north, as radians anticlockwise from +x."""
    return np.asarray(np.radians((270 - degrees) % 360 - 180))


def number_or_missing(text: str | None, path: Path, line: int, name: str) -> float:
    if not text or text.isspace():
        return math.nan
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    return finite_number(text, f"{path}, line {line}", name)
