"""Where buildings hide a site, in the horizontal plane."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from scenario_sim.arrays import Bools, Floats


def _edges(polygons: Any) -> Floats:
    """[edge, end, 2]"""
    points, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(polygons)), return_index=True)
    edges: Floats = np.stack([points[:-1], points[1:]], axis=1)[ring[:-1] == ring[1:]]
    return edges


class Shadow:
    """The union of what each wall hides. A building that the site stands on hides nothing."""

    def __init__(self, footprints: Sequence[Any], site_m: Floats, reach_m: float, transition_m: float) -> None:
        self._transition_m = transition_m
        site = shapely.Point(site_m[:2])
        buildings = np.array(footprints, dtype=object)
        distances_m = shapely.distance(buildings, site)
        buildings = shapely.orient_polygons(buildings[(distances_m > 0) & (distances_m < reach_m + transition_m)])
        walls = _edges(buildings) - site_m[:2]
        # Only walls that face the site cast a shadow of their own.
        walls = walls[walls[:, 0, 0] * walls[:, 1, 1] - walls[:, 0, 1] * walls[:, 1, 0] < -1e-9]
        rays = walls / np.linalg.norm(walls, axis=2, keepdims=True)
        middle = rays.sum(axis=1) / np.linalg.norm(rays.sum(axis=1), axis=1, keepdims=True)
        far_m = 2 * (reach_m + transition_m + np.abs(walls).max(initial=0.0))
        corners = np.stack([walls[:, 0], walls[:, 1], far_m * rays[:, 1], far_m * middle, far_m * rays[:, 0]], axis=1)
        wedges = shapely.make_valid(shapely.polygons(corners + site_m[:2]), method="structure", keep_collapsed=False)
        self.area = shapely.union_all(wedges)
        shapely.prepare(self.area)
        self.edges_m = _edges(self.area)
        self._tree = shapely.STRtree(shapely.linestrings(self.edges_m))

    def edges_near(self, geometry: Any) -> Floats:
        """[edge, end, 2]: the parts of the shadow's outline that a geometry may cross."""
        return np.asarray(self.edges_m[self._tree.query(geometry, predicate="dwithin", distance=1e-6)])

    def hides(self, points_m: Floats) -> Bools:
        return np.asarray(shapely.contains_xy(self.area, points_m[:, 0], points_m[:, 1]))

    def gain(self, points_m: Floats) -> Floats:
        """The amplitude ramp at lit points: 0 on the outline, so that an event is no step."""
        ramp = np.ones(len(points_m))
        if self._transition_m > 0:
            (rows, _), distances_m = self._tree.query_nearest(
                shapely.points(points_m[:, :2]), max_distance=self._transition_m, return_distance=True
            )
            ramp[rows] = np.sin(np.pi / 2 * distances_m / self._transition_m) ** 2
        return ramp
