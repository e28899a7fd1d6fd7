"""What a table's headers say: which column is which, its unit, and whether it looks like an id."""

import functools
import json
import re
from collections.abc import Iterable, Mapping, Sequence

Aliases = Mapping[str, Sequence[str | int]]  # for each wanted column: headers, best first, or its number from 1


def _units(table: Mapping[float, str]) -> dict[str, float]:
    return {name: size for size, names in table.items() for name in names.split()}


SECONDS = _units(
    {
        1.0: "s sec secs seconds",
        1e-3: "ms msec millis milliseconds",
        1e-6: "us µs μs usec micros microseconds",
        1e-9: "ns nsec nanos nanoseconds",
        60.0: "min minutes",
        3600.0: "h hours",
        86400.0: "days",
    }
)
METRES = _units({1.0: "m metres meters", 1e3: "km", 1e-2: "cm", 1e-3: "mm", 0.3048: "ft feet"})
HERTZ = _units({1.0: "hz", 1e3: "khz", 1e6: "mhz", 1e9: "ghz"})
_OTHER_UNITS = {*HERTZ, "deg", "degrees", "°", "rad", "m/s", "km/h", "db", "dbm", "dbi", "w", "bytes", "utc"}
_ID = re.compile(r"(?i:(?:^|[\W_])(?:id|uid|uuid)(?:$|[\W_])|^id)|[a-z]I[Dd]$")


@functools.lru_cache(2**14)
def fold(header: str) -> str:
    """`Time (s)`, `time_s` and `TIME S` are one name."""
    return re.sub(r"[\W_]+", "", header.lower())


def with_units(names: Sequence[str], units: Iterable[str]) -> list[str]:
    """The names, and then each with each unit after it."""
    return [*names, *(f"{name}_{unit}" for name in names for unit in units)]


def unit_in(header: str, units: Mapping[str, float], names: Sequence[str] = ()) -> float | None:
    """The size of the unit that a header ends with. names: those after which it needs no separator."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower())
    endings = [fold(header).removeprefix(fold(name)) for name in names if fold(header).startswith(fold(name))]
    return next((units[each] for each in [*words[1:][-1:], *endings] if each in units), None)


def looks_like_id(header: str) -> bool:
    return bool(_ID.search(header.strip())) and not header.lower().startswith(("idle", "ideal"))


@functools.lru_cache(256)
def _folded(aliases: tuple[str | int, ...]) -> list[str | int]:
    return [each if isinstance(each, int) else fold(each) for each in aliases]


def match(header: Sequence[str], wanted: Aliases) -> dict[str, list[int]]:
    """For each wanted column, where its best alias stands."""
    places: dict[str | int, list[int]] = {}
    for index, cell in enumerate(header):
        places.setdefault(fold(cell), []).append(index)
        places[index + 1] = [index]
    keys = {name: _folded(tuple(own)) for name, own in wanted.items()}
    return {name: found for name in wanted if (found := next((places[k] for k in keys[name] if k in places), None))}


def listed(headers: Sequence[str]) -> str:
    return ", ".join(repr(cell[:30]) for cell in headers[:40]) + ", …" * (len(headers) > 40)


def columns_line(names: Iterable[str], header: str = "HEADER") -> str:
    pairs = ", ".join(f"{name} = {json.dumps(header, ensure_ascii=False)}" for name in names)
    return f"Name yours in `columns`, as columns = {{ {pairs} }}"


def is_unit(cell: str) -> bool:
    unit = cell.strip(" []()").lower()
    return unit in SECONDS or unit in METRES or unit in _OTHER_UNITS


def is_units_row(cells: Sequence[str]) -> bool:
    """A row under the header that holds nothing but units."""
    units = [cell.strip(" []()").lower() for cell in cells if cell.strip(" []()-")]
    known = list(map(is_unit, units))
    return 2 * sum(known) > len(units) and not any(re.match(r"[-+]?[.,]?\d(?!/)", unit) for unit in units)
