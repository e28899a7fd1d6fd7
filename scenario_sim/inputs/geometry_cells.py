"""Cells that hold a point or a line: WKT, a list of points, or two numbers."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from scenario_sim.arrays import Ints, owners, ranges
from scenario_sim.errors import InputError
from scenario_sim.inputs.columns import Table
from scenario_sim.inputs.headers import fold
from scenario_sim.inputs.places import PLACE_COLUMNS

_NUMBER = re.compile(r"-?\d+\.?\d*(?:[eE][-+]?\d+)?")
_WKT = re.compile(r"\s*(?:SRID=\d+;)?\s*(?:MULTI)?(?:POINT|LINESTRING)", re.IGNORECASE)
_NESTED = re.compile(r"[\[(]\s*[\[(]")


def _points(cell: str) -> list[list[str]]:
    if mark := _WKT.match(cell):
        pieces = cell[mark.end() :].split(",")
    else:
        pieces = re.split(r"[\])]\s*,|;", cell) if _NESTED.search(cell) else [cell]
    return [numbers for piece in pieces if (numbers := _NUMBER.findall(piece))]


def _latitude_first(table: Table, axis_order: str | None, first_cell: str) -> bool:
    """WKT and lists of points have the longitude first. Two bare numbers may come either way."""
    header = fold(table.headers["geometry"])
    if axis_order:
        return axis_order == "latitude-first"
    if header.startswith(("lat", "geopoint")):
        return True
    if header.startswith(("lon", "lng")) or _WKT.match(first_cell) or _NESTED.search(first_cell):
        return False
    raise InputError(
        f"{table.place(0)}: {table.headers['geometry']!r} holds {first_cell[:40]!r}, and nothing says which comes "
        'first. Set `axis_order` to "latitude-first" or "longitude-first".'
    )


def with_points(table: Table, axis_order: str | None) -> tuple[Table, Ints | None]:
    """A row for each point, with columns for its place, and its number in its cell. Other tables stay whole."""
    has_places = any(name in table for name in ("x", "longitude"))
    if "geometry" not in table or (has_places and "geometry" not in table.settled):
        return table, None
    cells = table.text("geometry")
    found = [_points(cell) or [["nan", "nan"]] for cell in cells]
    table.refuse(
        np.array([any(len(point) not in (2, 3, 4) for point in own) for own in found], bool),
        f"{table.headers['geometry']!r} holds no point or line. Write it like POINT (13.21 55.71).",
    )
    counts = np.array(list(map(len, found)), int)
    points = np.array([point[:2] for own in found for point in own], float).reshape(-1, 2)
    known = points[np.isfinite(points).all(axis=1)]
    # Degrees need many decimals to place anything, and metres do not.
    geographic = bool((np.abs(known) <= 180).all() and (known != known.round(2)).any())
    if (geographic or axis_order) and _latitude_first(table, axis_order, next(filter(None, cells), "")):
        points = points[:, ::-1]
    table = table.take(owners(counts))
    names = ("longitude", "latitude") if geographic else ("x", "y")
    others = {name: column for name, column in table.columns.items() if name not in PLACE_COLUMNS}
    columns = others | {name: pa.array(values) for name, values in zip(names, points.T, strict=True)}
    headers = table.headers | dict.fromkeys(names, table.headers["geometry"])
    return replace(table, columns=columns, headers=headers), ranges(0 * counts, counts)
