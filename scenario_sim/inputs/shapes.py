"""Columns that hold shapes: WKT in text, and WKB in Parquet, with GeoParquet's coordinate system."""

import json
from typing import Any

import numpy as np
import pyarrow.parquet as pq
import shapely

from scenario_sim.errors import InputError
from scenario_sim.inputs.columns import Table
from scenario_sim.inputs.frame import DEGREES
from scenario_sim.inputs.kinds import kind_of


def read_shapes(table: Table, name: str) -> Any:
    """[row]: Shapely geometries; None for an empty cell or an absent column."""
    if name not in table:
        return np.full(len(table), None)
    cells = np.array([None if cell in ("", b"") else cell for cell in table.columns[name].to_pylist()], object)
    binary = np.array([isinstance(cell, bytes) for cell in cells], bool)
    text = np.array([isinstance(cell, str) for cell in cells], bool)
    shapes = np.full(len(table), None)
    with np.errstate(invalid="ignore"):
        shapes[binary] = shapely.from_wkb(cells[binary], on_invalid="ignore")
        shapes[text] = shapely.from_wkt(cells[text], on_invalid="ignore")
    for row in np.flatnonzero(shapely.is_missing(shapes) & np.not_equal(cells, None))[:1].tolist():  # type: ignore[call-overload]
        try:
            (shapely.from_wkb if binary[row] else shapely.from_wkt)(cells[row])
        except (shapely.errors.ShapelyError, TypeError) as error:
            raise InputError(
                f"{table.place(row)}: {name} is no shape ({str(error).strip()}). Give WKT, or WKB in Parquet."
            ) from None
    return shapes


def geoparquet_crs(table: Table, name: str) -> str | None:
    """That of a column, where its file names one."""
    if name not in table or kind_of(table.path, None) != "parquet":
        return None
    described = json.loads((pq.read_metadata(table.path).metadata or {}).get(b"geo", "{}"))
    column = described.get("columns", {}).get(table.headers[name])
    crs = column and column.get("crs", DEGREES)  # The format's default is degrees, and null is none.
    return json.dumps(crs) if isinstance(crs, dict) else crs or None


def geoparquet_metadata(crs: str | None) -> dict[str, str]:
    """For a file whose `geometry` column is WKB."""
    column: dict[str, Any] = {"encoding": "WKB", "geometry_types": [], "crs": None}
    if crs:
        import pyproj

        column["crs"] = pyproj.CRS(crs).to_json_dict()
    return {"geo": json.dumps({"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": column}})}
