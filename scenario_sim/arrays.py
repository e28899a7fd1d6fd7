"""Array type names, and the base of our frozen dataclasses of arrays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

# The names tell the reader the kind of element; kernels and tests check the exact dtype.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]
Complexes = NDArray[Any]

SPEED_OF_LIGHT_MPS = 299_792_458.0
NEPER_PER_DB = 0.23025850929940458  # ln(10) / 10


@dataclass(frozen=True)
class Rows:
    """Arrays that share their first axis."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def take(self, index: Ints | Bools | slice) -> Self:
        return type(self)(**{name: column[index] for name, column in vars(self).items()})

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])})


def decibels(power: Floats) -> Floats:
    """−inf for no power, without a warning."""
    return np.asarray(10 * np.log10(power, where=power > 0, out=np.full(np.shape(power), -np.inf)))


def ranges(starts: Ints, counts: Ints) -> Ints:
    """start, start + 1, … for each pair, end to end."""
    ends = np.cumsum(counts)
    index: Ints = np.arange(ends[-1] if len(ends) else 0) + np.repeat(starts - (ends - counts), counts)
    return index


def offsets(counts: Ints) -> Ints:
    """[run + 1]: where runs of these lengths begin when laid end to end, and where the last one ends."""
    firsts = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=firsts[1:])
    return firsts


def owners(counts: Ints) -> Ints:
    """The run that each item belongs to."""
    return np.repeat(np.arange(len(counts)), counts)


def run_starts(sorted_owners: Ints, runs: int) -> Ints:
    """[run + 1]: the inverse of `owners`, as offsets."""
    return np.searchsorted(sorted_owners, np.arange(runs + 1))


def smoothstep(x: Floats) -> Floats:
    """From 0 at x ≤ 0 to 1 at x ≥ 1, with no kink."""
    x = np.minimum(np.maximum(x, 0.0), 1.0)
    return np.asarray(x * x * (3 - 2 * x))


def every(count: int, most: int) -> slice:
    """An even choice of at most `most`."""
    return slice(None, None, max(math.ceil(count / most), 1))
