"""The `columns` key, by which users say where a table has each quantity."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, WithJsonSchema


def _header_or_number(given: Any) -> Any:
    if given is False or (isinstance(given, str) and given) or (type(given) is int and given >= 1):
        return given
    raise ValueError("give a header, a column's number from 1, or false if the file has no such column")


def by_name_or_number(columns: dict[Any, Any]) -> dict[Any, Any]:
    given = {name: each for name, each in columns.items() if each is not False}
    numbers = [each for each in given.values() if isinstance(each, int)]
    if numbers and (len(numbers) < len(given) or min(numbers) < 1):
        raise ValueError("give all columns by their header, in quotes, or all by number, counting from 1")
    return columns


PlaceColumn = Literal[
    "x",
    "y",
    "longitude",
    "latitude",
    "longitude_minutes",
    "longitude_seconds",
    "latitude_minutes",
    "latitude_seconds",
    "east_or_west",
    "north_or_south",
    "geometry",
]
TraceColumn = Literal[PlaceColumn, "user", "time", "date", "frame", "z", "heading", "fix"]
AxisOrder = Literal["longitude-first", "latitude-first"]
Column = Annotated[Any, AfterValidator(_header_or_number), WithJsonSchema({"type": ["string", "integer", "boolean"]})]
