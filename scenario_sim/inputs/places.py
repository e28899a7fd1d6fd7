"""The positions in a table: metres in any unit, or latitudes and longitudes in any notation."""

import re
from typing import Any, NamedTuple

import numpy as np

from scenario_sim.arrays import Floats
from scenario_sim.errors import InputError
from scenario_sim.inputs.columns import BLANKS, Table
from scenario_sim.inputs.frame import DEGREES, LOCAL, Frame, named_crs
from scenario_sim.inputs.headers import METRES, columns_line, fold, unit_in, with_units


def _axis(name: str, *others: str) -> list[str]:
    names = [name, *(each.replace("*", name) for each in ("pos_*", "*_pos", "position_*", "vehicle_*", *others))]
    return [f"{name}_m", *with_units(names, METRES)]


def _angle(*names: str) -> list[str]:
    names = (*names, *(f"{before}_{name}" for before in ("gps", "location", "position") for name in names))
    return with_units(names, ("deg", "degrees", "dd", "wgs84", "e7"))


PLACE_COLUMNS = {
    "x": _axis("x", "easting", "person_*", "container_*", "local_*", "*_center", "*_coord", "*_coordinate"),
    "y": _axis("y", "northing", "person_*", "container_*", "local_*", "*_center", "*_coord", "*_coordinate"),
    "longitude": _angle("longitude", "lon", "lng", "long", "longitude e/w"),
    "latitude": _angle("latitude", "lat", "latitude n/s"),
    "east_or_west": ["e/w", "lon_dir", "lon_hemisphere", "longitude_hemisphere", "longitude_ref", "gps_longitude_ref"],
    "north_or_south": ["n/s", "lat_dir", "lat_hemisphere", "latitude_hemisphere", "latitude_ref", "gps_latitude_ref"],
    "longitude_minutes": [f"{name}_{part}" for name in ("longitude", "lon", "long") for part in ("minutes", "min")],
    "longitude_seconds": [f"{name}_{part}" for name in ("longitude", "lon", "long") for part in ("seconds", "sec")],
    "latitude_minutes": [f"{name}_{part}" for name in ("latitude", "lat") for part in ("minutes", "min")],
    "latitude_seconds": [f"{name}_{part}" for name in ("latitude", "lat") for part in ("seconds", "sec")],
    "geometry": re.findall(
        r"\w+",
        """geometry geom the_geom wkt point polyline linestring coordinates coords lat_lon lat_lng lat_long lon_lat
        lng_lat geo_point_2d position location""",
    ),
}
PLACE_LABELS = ["east_or_west", "north_or_south", "geometry"]
_SIDES = {"longitude": ("east_or_west", "EW"), "latitude": ("north_or_south", "NS")}
_NUMBER = r"(\d+(?:[.,]\d*)?)"
_ANGLE = re.compile(
    rf"""([NSEW]?)\s*([-+−]?){_NUMBER}\s*(?:[°º:D ]|DEG)?"""
    rf"""\s*(?:{_NUMBER}\s*['′’: ]?\s*(?:{_NUMBER}\s*(?:["″”]|'')?)?)?\s*([NSEW]?)"""
)


class Places(NamedTuple):
    """NaN where a cell is empty."""

    points: Floats  # [row, 2]: x and y, or longitude and latitude
    crs: str | None  # None: the table does not say
    names: tuple[str, str]


def lengths_m(table: Table, name: str, unit: str | None = None, blank: float | None = np.nan) -> Floats:
    """A column in the given unit, or else in that of its header."""
    size = METRES[unit] if unit else unit_in(table.headers.get(name, ""), METRES, [name]) or 1.0
    return table.numbers(name, None if blank is None else blank / size) * size


def _written_degrees(table: Table, name: str, cells: list[str], letters: str) -> Floats:
    degrees = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if cell.lower() in BLANKS:
            continue
        found = _ANGLE.fullmatch(cell.upper()) if len(cell) < 40 else None
        if not found or (side := found[1] + found[6]) not in ("", *letters):
            raise InputError(f"{table.place(row)}: {name} is {cell[:40]!r}. Write it like -33.45 or 33.45{letters[1]}.")
        whole, minutes, seconds = (float((part or "0").replace(",", ".")) for part in found.group(3, 4, 5))
        degrees[row] = (whole + minutes / 60 + seconds / 3600) * (
            -1 if side == letters[1] or found[2] in ("-", "−") else 1
        )
    return degrees


def _degrees(table: Table, name: str) -> tuple[Floats, bool]:
    """And whether letters gave the hemisphere."""
    (column, letters) = _SIDES[name]
    cells = table.columns[name].slice(0, 1000).to_pylist()
    if written := any(
        isinstance(cell, str) and re.search(r"^[NSEW] ?\d|\d ?[NSEW]$|[°º]|\d:\d", cell.upper()) for cell in cells
    ):
        degrees = _written_degrees(table, name, table.text(name), letters)
    else:
        degrees = table.numbers(name, np.nan) / (1e7 if fold(table.headers[name]).endswith("e7") else 1.0)
    # Beside degrees that have fractions, lat_min is more likely the least latitude.
    if f"{name}_minutes" in table and (f"{name}_minutes" in table.settled or not np.any(degrees % 1 > 0)):
        minutes, seconds = (np.abs(table.numbers(f"{name}_{part}", 0.0)) for part in ("minutes", "seconds"))
        table.refuse(
            (minutes > 60) | (seconds > 60), f"the minutes or seconds of the {name} are over 60. Correct them."
        )
        degrees = np.copysign(np.abs(degrees) + minutes / 60 + seconds / 3600, degrees)
    if column in table:
        sides = np.array([cell[:1].upper() for cell in table.text(column)], str)
        table.refuse(
            ~np.isin(sides, ["", *letters]), f"the hemisphere is neither {letters[0]} nor {letters[1]}. Correct it."
        )
        degrees = np.where(sides == letters[1], -np.abs(degrees), degrees)
    return degrees, written or column in table


def from_minutes(values: Floats) -> Floats:
    """NMEA's dddmm.mmmm as degrees."""
    return np.asarray(np.sign(values) * (np.abs(values) // 100 + np.abs(values) % 100 / 60))


def read_places(table: Table, coordinates: str | None, length_unit: str | None) -> Places:
    """x and y go before latitude and longitude, unless `columns` names those or `coordinates` says degrees."""
    planar = "x" in table and "y" in table
    geographic = "longitude" in table and "latitude" in table
    geographic = (geographic and not (planar and "longitude" not in table.settled and coordinates != "degrees")) or (
        "x" not in table and ("latitude" in table or "longitude" in table)
    )
    names = ("longitude", "latitude") if geographic else ("x", "y")
    if missing := [name for name in names if name not in table]:
        others = ", or as latitude and longitude, or as geometry for a cell that holds a point" * (len(missing) == 2)
        raise InputError(
            f"{table.path}: found no {missing[0]} column among {table.listing}. {columns_line(missing)}{others}."
        )
    if not geographic:
        stated = length_unit or unit_in(table.headers["x"], METRES, ["x"])
        return Places(
            np.column_stack([lengths_m(table, name, length_unit) for name in names]), LOCAL if stated else None, names
        )
    (longitude, lettered), (latitude, _) = (_degrees(table, name) for name in names)
    points = np.column_stack([longitude, latitude])
    size = np.abs(np.nan_to_num(points))
    in_minutes = lettered and (size > [180, 90]).any() and (size % 100 < 60).all()
    return Places(from_minutes(points) if in_minutes else points, DEGREES, names)


def local_places_m(table: Table, settings: Any, frame: Frame) -> tuple[Floats, str, tuple[str, str]]:
    """[row, 2] in the scenario's frame, the table's own system, and the two columns. NaN where there is no fix."""
    points, crs, names = read_places(table, settings.coordinates, settings.length_unit)
    known = points[np.isfinite(points).all(axis=1)]
    small = len(known) and (np.abs(known) <= 180).all() and 0 < np.ptp(known, axis=0).max() < 1
    if not settings.coordinates and not crs and small:
        raise InputError(
            f'{table.place(0)}: x and y may be degrees or metres. Set `coordinates` to "degrees" or "metres".'
        )
    crs = named_crs(settings.coordinates) if settings.coordinates else crs or LOCAL
    fixed = np.isfinite(points).all(axis=1)
    if crs == DEGREES and np.abs(known).max(initial=0) > 1:
        fixed &= points.any(axis=1)
    places_m = np.full(points.shape, np.nan)
    places_m[fixed] = frame.project(points[fixed], str(table.path), crs)
    return places_m, crs, names
