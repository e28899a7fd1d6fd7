"""The walls and rooms of buildings, indexed for the questions that links ask of them."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from scenario_sim.arrays import Bools, Floats, Ints
from scenario_sim.world.buildings import Footprints

# Columns of a table of walls that cast shadows. Positions and the roof count from the site; a is clockwise of b.
AX, AY, BX, BY, ROOF, ABOVE_ONLY, A_OPEN, B_OPEN = range(8)


def edges_of(polygons: Any) -> tuple[Floats, Ints]:
    """[edge, 4]: x and y of its two ends, with the inside to the left. Also the polygon of each."""
    rings, polygon = shapely.get_rings(shapely.orient_polygons(polygons), return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    edges = (ring[:-1] == ring[1:]) & (points[:-1] != points[1:]).any(axis=1)
    return np.column_stack([points[:-1], points[1:]])[edges], polygon[ring[:-1][edges]]


def triangles_of(polygons: Any) -> tuple[Any, Floats, Ints]:
    """Shapely triangles that tile the polygons, their corners anticlockwise [triangle, 6], and the polygon of each."""
    parts, polygon = shapely.get_parts(shapely.constrained_delaunay_triangles(polygons), return_index=True)
    return parts, shapely.get_coordinates(shapely.orient_polygons(parts)).reshape(-1, 8)[:, :6], polygon


def lines_of(pieces_m: Floats) -> Any:
    """Shapely geometries from [piece, 4]."""
    standing = (pieces_m[:, :2] == pieces_m[:, 2:]).all(axis=1)
    return np.where(standing, shapely.points(pieces_m[:, :2]), shapely.linestrings(pieces_m.reshape(-1, 2, 2)))


@dataclass(frozen=True)
class Indexed:
    """Shapes as rows of numbers, behind an STRtree."""

    table: Floats
    building: Ints
    tree: Any

    def near(self, lines: Any, distance_m: Floats | float) -> Ints:
        """[2, pair]: each line and shape within this distance, in the order of the lines."""
        return np.asarray(self.tree.query(lines, predicate="dwithin", distance=distance_m + 1e-6))


class City:
    """All buildings. With `enterable`, a footprint is indoors; otherwise it is an obstacle."""

    def __init__(self, footprints: Footprints, enterable: bool) -> None:
        self.footprints = footprints
        self.enterable = enterable
        self._edges_m, self._building = edges_of(footprints.polygon)
        self._tree = shapely.STRtree(footprints.polygon)
        # An obstacle without a roof lies wholly in the shadow of its own walls.
        self._solid = np.flatnonzero(enterable | np.isfinite(footprints.height_m))
        self.has_rooms = bool(len(self._solid))

    def hosts(self, site_m: Floats) -> Ints:
        """The buildings that a site stands on or in. They hide nothing from it."""
        return np.asarray(self._tree.query(shapely.Point(site_m[:2]), predicate="intersects"))

    def casting_walls(self, *position_m: float) -> Floats:
        """[wall, 8] for a site at this position, nearest first.

        Indoors, a user's own building is a wall loss and no shadow. So where buildings can be entered, the shadow
        starts at their far walls, and a near wall hides only what is higher than its roof.
        """
        site_m = np.array(position_m)
        ends_m = self._edges_m - np.tile(site_m[:2], 2)
        roof_m = self.footprints.height_m[self._building] - site_m[2]
        turn_m2 = ends_m[:, 0] * ends_m[:, 3] - ends_m[:, 1] * ends_m[:, 2]
        facing = turn_m2 < 0
        roofed = np.isfinite(roof_m)
        casts = np.where(facing, (roofed & (roof_m > 0)) | (not self.enterable), roofed | self.enterable)
        casts &= (np.abs(turn_m2) > 1e-9) & ~np.isin(self._building, self.hosts(site_m))
        ends_m = np.where(facing[:, None], ends_m[:, [2, 3, 0, 1]], ends_m)[casts]
        # The ray through a corner is dark where there is shadow on both sides of it.
        a, b = ends_m[:, 0] + 1j * ends_m[:, 1], ends_m[:, 2] + 1j * ends_m[:, 3]
        table = np.column_stack([ends_m, roof_m[casts], facing[casts] & self.enterable, ~np.isin(a, b), ~np.isin(b, a)])
        return np.ascontiguousarray(table[np.argsort(np.abs(a + b), kind="stable")])

    def shadow(self, site_m: Floats, height_m: float, reach_m: float) -> Any:
        """What is hidden from a site at one height, as a Shapely shape that is whole up to `reach_m` from the site."""
        walls = self.casting_walls(*site_m)
        z_m = height_m - site_m[2]
        parts = []
        for ax, ay, bx, by, roof_m, above_only in walls[:, :A_OPEN].tolist():
            # The shadow covers the wall's image, magnified from `near` to `far` times.
            endless = 1 + reach_m * math.hypot(bx - ax, by - ay) / abs(ax * by - ay * bx)
            near = max(z_m / roof_m, 1.0) if roof_m > 0 else 1.0
            far = min(z_m / roof_m if roof_m < 0 else endless if roof_m > 0 or z_m < 0 else 0.0, endless)
            if near < far and (z_m > roof_m or not above_only):
                corners = np.array([(ax, ay), (bx, by), (bx, by), (ax, ay)]) * [[near], [near], [far], [far]]
                parts.append(shapely.Polygon(site_m[:2] + corners))
        solid = (self.footprints.height_m > height_m) & (not self.enterable)
        solid[self.hosts(site_m)] = False
        return shapely.union_all([*parts, *self.footprints.polygon[solid]], grid_size=1e-6)

    @functools.cached_property
    def rooms(self) -> Indexed:
        """Footprints cut into triangles: [triangle, 7], as three corners anticlockwise and the roof's height."""
        parts, corners_m, building = triangles_of(self.footprints.polygon[self._solid])
        building = self._solid[building]
        return Indexed(
            np.column_stack([corners_m, self.footprints.height_m[building]]), building, shapely.STRtree(parts)
        )

    @functools.cached_property
    def _blocks(self) -> Any:
        """An STRtree in which buildings that touch are one polygon."""
        return shapely.STRtree(shapely.get_parts(shapely.union_all(self.footprints.polygon)))

    def blocks_at(self, points_m: Floats) -> Ints:
        """A number for the block that each indoor point is in, from the block's place."""
        west_south_m = shapely.bounds(self._blocks.geometries)[
            self._blocks.nearest(shapely.points(points_m[:, :2])), :2
        ]
        return np.asarray((np.round(10 * west_south_m).astype(np.int64) % 2**24) @ [2**24, 1])

    @functools.cached_property
    def outer_walls(self) -> Indexed:
        """[wall, 5]: two ends and the height. Where buildings can be entered, `building` counts blocks."""
        edges_m, owner = edges_of(self._blocks.geometries if self.enterable else self.footprints.polygon[self._solid])
        lines = lines_of(edges_m)
        if self.enterable:
            building = self._tree.nearest(shapely.points((edges_m[:, :2] + edges_m[:, 2:]) / 2))
        else:
            building = owner = self._solid[owner]
        return Indexed(np.column_stack([edges_m, self.footprints.height_m[building]]), owner, shapely.STRtree(lines))

    def shelters(self, building: Ints, site_m: Floats) -> Bools:
        """Whether each building is that of its site [pair, 3], and an obstacle that does not count."""
        if self.enterable:
            return np.zeros(len(building), bool)
        return np.asarray(shapely.intersects_xy(self.footprints.polygon[building], site_m[:, 0], site_m[:, 1]))
