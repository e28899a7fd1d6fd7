"""Cluster VRs as Shapely shapes: read from an explicit world's table, indexed, and drawn for discs."""

from typing import Any

import numpy as np
import shapely

from scenario_sim.arrays import Bools, Floats, Ints, run_starts
from scenario_sim.errors import InputError, warn
from scenario_sim.inputs.columns import Table
from scenario_sim.inputs.frame import Frame
from scenario_sim.inputs.shapes import geoparquet_crs, read_shapes
from scenario_sim.world.parts import NO_POLYGONS, Polygons, Regions
from scenario_sim.world.walls import edges_of, triangles_of

_PICTURE_SLACK = 0.02  # of the radius, by which a disc's picture may differ from the disc


def disc_shapes(centre_m: Floats, radius_m: Floats, corners: int) -> Any:
    """Regular polygons with the discs' areas."""
    angles = 2 * np.pi * np.arange(corners) / corners
    ring = np.column_stack([np.cos(angles), np.sin(angles)]) * np.sqrt(angles[1] / np.sin(angles[1]))
    return shapely.polygons(centre_m[:, None] + radius_m[:, None, None] * ring)


def indexed(shapes: Any) -> Polygons:
    if not len(shapes):
        return NO_POLYGONS
    parts, owner = shapely.get_parts(shapes, return_index=True)
    edges_m, edge_part = edges_of(parts)
    triangles, corners_m, triangle_part = triangles_of(parts)
    return Polygons(
        shape=shapes,
        depth_m=shapely.length(shapely.maximum_inscribed_circle(shapes)),
        first_edge=run_starts(owner[edge_part], len(shapes)),
        edges_m=np.ascontiguousarray(edges_m),
        first_triangle=run_starts(owner[triangle_part], len(shapes)),
        triangles=triangles,
        corners_m=corners_m,
    )


def _local_shapes(table: Table, frame: Frame) -> Any:
    shapes = shapely.force_2d(read_shapes(table, "geometry"))
    if (crs := geoparquet_crs(table, "geometry")) is None:
        return shapes
    if frame.origin_deg is None:
        raise InputError(
            f"{table.path}: its geometry is on a map, and the scenario is not. Add [origin], or write the file in the "
            "scenario's metres, without a coordinate system."
        )
    if frame.is_own(crs):
        return shapely.transform(shapes, lambda points: points + frame.offset_m)
    return shapely.transform(shapes, lambda points: frame.project(points, str(table.path), crs))


def _check_polygons(table: Table, shapes: Any, rows: Bools) -> None:
    for row in np.flatnonzero(rows).tolist():
        shape = shapes[row]
        if shape.geom_type not in ("Polygon", "MultiPolygon") or shape.is_empty:
            found = f"an empty {shape.geom_type}" if shape.is_empty else f"a {shape.geom_type}"
            raise InputError(
                f"{table.place(row)}: geometry is {found}. Give a polygon, or a point for a disc's centre."
            )
        if not shape.is_valid:
            raise InputError(
                f"{table.place(row)}: the polygon is not valid: {shapely.is_valid_reason(shape)}. Correct its corners."
            )


def read_regions(table: Table, cluster: Ints, usual_radius_m: float, frame: Frame) -> tuple[Regions, Polygons]:
    """A row with a polygon is that polygon, unless `shape` says that it is the picture of a disc.

    A polygon's x_m and y_m, or else its centroid, are what the offsets of its MPC-VRs count from.
    """
    kinds = np.array([cell.lower() for cell in table.text("shape")] if "shape" in table else [""] * len(table), str)
    table.refuse(~np.isin(kinds, ["", "disc", "polygon"]), "shape must be disc, polygon or empty.")
    # The discs of a stored world need no place on the map.
    only_pictures = (kinds == "disc").all() and frame.origin_deg is None and geoparquet_crs(table, "geometry")
    shapes = np.full(len(table), None) if only_pictures else _local_shapes(table, frame)
    has_shape = ~shapely.is_missing(shapes)
    is_point = shapely.get_type_id(shapes) == shapely.GeometryType.POINT
    is_polygon = has_shape & ~is_point & (kinds != "disc")
    table.refuse((kinds == "polygon") & ~is_polygon, "shape is polygon, and geometry holds none. Add it.")
    _check_polygons(table, shapes, is_polygon)

    centre_m = np.column_stack([table.numbers(name, np.nan if has_shape.any() else None) for name in ("x_m", "y_m")])
    unplaced = np.isnan(centre_m).any(axis=1)
    table.refuse(unplaced & ~has_shape, "the VR has no place. Give x_m and y_m, or geometry.")
    centre_m[unplaced] = shapely.get_coordinates(shapely.centroid(shapes[unplaced]))
    radius_m = table.numbers("radius_m", usual_radius_m)
    table.refuse(radius_m <= 0, "radius_m must be positive, or empty for vr_radius_m.")

    reach_m = np.where(is_point, 0.0, radius_m)[:, None]
    apart_m = np.abs(shapely.bounds(shapes) - np.hstack([centre_m - reach_m, centre_m + reach_m])).max(axis=1)
    table.refuse(
        has_shape & ~is_polygon & (apart_m > _PICTURE_SLACK * radius_m),
        "geometry is not the disc of x_m, y_m and radius_m. Remove one of the two, or set shape to polygon.",
    )
    if count := np.count_nonzero(
        is_polygon & (kinds == "") & ~(unplaced & np.isnan(table.numbers("radius_m", np.nan)))
    ):
        warn(
            f"{table.path}: {count} rows have a polygon beside x_m, y_m or radius_m. The polygon is the VR. To say "
            "which you mean, add a column `shape` with polygon or disc."
        )
    corners_m, owner = shapely.get_coordinates(shapes[is_polygon], return_index=True)
    rows = np.flatnonzero(is_polygon)
    radius_m[rows] = 0.0
    np.maximum.at(radius_m, rows[owner], np.linalg.norm(corners_m - centre_m[rows[owner]], axis=1) + 1e-6)
    polygon = np.where(is_polygon, np.cumsum(is_polygon) - 1, -1)
    return Regions(cluster, centre_m, radius_m, table.numbers("gain_db", 0.0), polygon), indexed(shapes[is_polygon])
