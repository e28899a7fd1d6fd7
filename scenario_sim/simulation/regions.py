"""The world's regions as Shapely shapes: cluster VRs, MPC-VR discs, BS-VRs on the arrays, and shadows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from scenario_sim.arrays import Bools, Floats, Ints, Rows, owners, ranges
from scenario_sim.errors import InputError, Names, chosen, known
from scenario_sim.scenario.limits import refuse_over
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.world.parts import EVERYWHERE_M, Corridors, LinkClusters
from scenario_sim.world.polygons import disc_shapes

KINDS = ("cluster", "mpc", "array", "shadow")
_MOST_CORNERS = 1024
_LEAST_CORNERS = 32
_CORNERS_IN_ALL = 2**22
_MOST_VR_RADII = 500  # across an area


@dataclass(frozen=True, repr=False)
class Shapes(Rows):
    """Regions of one kind, in the scenario's metres. Each attribute is an array with a value for each region."""

    base_station: Any
    cluster_id: Ints
    """0 for a shadow."""
    mpc_id: Ints
    """−1 for all but MPC-VRs."""
    centre_m: Floats
    """[region, 2] of a disc on the ground; NaN for other shapes."""
    radius_m: Floats
    outline: Any
    """As `geometry`, with None for the discs until that is read."""

    def __repr__(self) -> str:
        return f"<{len(self):,} regions>"

    @property
    def geometry(self) -> Any:
        """Shapely shapes. A disc is a polygon of its area, with up to 1,024 corners; `radius_m` is exact."""
        if len(undrawn := np.flatnonzero(shapely.is_missing(self.outline))):
            corners = int(np.clip(_CORNERS_IN_ALL // len(undrawn) // 4 * 4, _LEAST_CORNERS, _MOST_CORNERS))
            self.outline[undrawn] = disc_shapes(self.centre_m[undrawn], self.radius_m[undrawn], corners)
        return self.outline

    @classmethod
    def of(cls, station: str, cluster_id: Ints, **given: Any) -> "Shapes":
        count = len(cluster_id)
        blank = {
            "mpc_id": np.full(count, -1),
            "centre_m": np.full((count, 2), np.nan),
            "radius_m": np.full(count, np.nan),
            "outline": np.full(count, None),
        }
        return cls(np.full(count, station, object), cluster_id, **blank | given)


NO_SHAPES = Shapes.of("", np.empty(0, np.int64))


def cluster_regions(deployment: Deployment, station: int, near: LinkClusters) -> Shapes:
    """A region without an edge is left out."""
    regions = near.regions.take(near.regions.radius_m < EVERYWHERE_M)
    is_disc = regions.polygon < 0
    return Shapes.of(
        deployment.station_names[station],
        near.clusters.cluster_id[regions.cluster],
        centre_m=np.where(is_disc[:, None], regions.centre_m, np.nan),
        radius_m=np.where(is_disc, regions.radius_m, np.nan),
        outline=np.append(deployment.propagation.world.polygons.shape, np.full(1, None))[regions.polygon],
    )


def mpc_regions(deployment: Deployment, station: int, near: LinkClusters) -> Shapes:
    """The discs within which MPCs are active, as long as their cluster is."""
    world = deployment.propagation.world
    near = near.take(near.clusters.has_discs)
    if not len(near.clusters):
        return NO_SHAPES
    cluster = owners(near.clusters.mpc_count)
    index = ranges(np.zeros_like(near.clusters.mpc_count), near.clusters.mpc_count)
    discs_m = world.discs(near.clusters)
    shapes = Shapes.of(
        deployment.station_names[station],
        near.clusters.cluster_id[cluster],
        mpc_id=world.mpc_ids(near.clusters, cluster, index),
        centre_m=discs_m[:, :2] + near.regions.centre_m[near.first_regions[:-1]][cluster],
        radius_m=discs_m[:, 2] * deployment.scenario.environment.disc_per_radius,
    )
    return shapes.take(~np.isnan(shapes.radius_m))


def array_sides_m(deployment: Deployment, station: int, near: LinkClusters) -> tuple[Floats, Floats]:
    """The array's half sizes with a margin, and [cluster, 4]: left, right, bottom and top. Strips are cut to it."""
    antenna = deployment.station_antennas[station]
    half_m = np.array([antenna.length_m, antenna.height_m]) / 2 + deployment.band.wavelength_m / 4
    sides_m = np.hstack([near.clusters.segment_m, near.clusters.segment_up_m])
    return half_m, np.where(np.isfinite(sides_m), sides_m, np.outer(half_m, [-1, 1]).ravel())


def array_regions(deployment: Deployment, station: int, near: LinkClusters) -> Shapes:
    """With x, y and z: a strip as a line along the array's axis, and a disc as a polygon on its plane."""
    antenna = deployment.station_antennas[station]
    half_m = np.array([antenna.length_m, antenna.height_m]) / 2
    sides_m = array_sides_m(deployment, station, near)[1]
    ends_m = sides_m[:, :2].clip(-half_m[0], half_m[0])
    flat = shapely.linestrings(ends_m, np.zeros_like(ends_m))
    for row in np.flatnonzero(np.isfinite(near.clusters.segment_up_m[:, 0])).tolist():
        ends = sides_m[row].reshape(2, 2)
        circle = shapely.get_coordinates(shapely.Point(0, 0).buffer(1, quad_segs=64))
        ellipse = shapely.Polygon(ends.mean(axis=1) + circle * np.diff(ends)[:, 0] / 2)
        flat[row] = ellipse.intersection(shapely.box(*(-half_m - 1e-9), *(half_m + 1e-9)))
    seen = (sides_m[:, 0] <= half_m[0]) & (sides_m[:, 1] >= -half_m[0]) & ~shapely.is_empty(flat)
    centre_m = deployment.stations[station].position_m
    outline = shapely.transform(
        shapely.force_3d(flat[seen]), lambda points: centre_m + points[:, :2] @ antenna.plane, include_z=True
    )
    return Shapes.of(deployment.station_names[station], near.clusters.cluster_id[seen], outline=outline)


def shadow_regions(deployment: Deployment, station: int, area: Any, height_m: float) -> Shapes:
    """The parts of an area from which buildings hide a station. Each connected part is a row."""
    if not (city := deployment.propagation.city):
        return NO_SHAPES
    site_m = deployment.stations[station].position_m
    reach_m = shapely.hausdorff_distance(shapely.Point(site_m[:2]), area.envelope)
    parts = shapely.get_parts(city.shadow(site_m, height_m, reach_m).intersection(area))
    parts = parts[shapely.area(parts) > 0]
    return Shapes.of(deployment.station_names[station], np.zeros(len(parts), np.int64), outline=parts)


OF_CLUSTERS = {"cluster": cluster_regions, "mpc": mpc_regions, "array": array_regions}


def chosen_stations(deployment: Deployment, names: Names, place: object) -> list[int]:
    return [
        deployment.station_names.index(name) for name in chosen("base station", names, deployment.station_names, place)
    ]


def as_area(area: Any) -> Any:
    """A Shapely shape, from one, from anything with `__geo_interface__`, or from the four sides of a box."""
    try:
        shape = shapely.geometry.shape(area) if hasattr(area, "__geo_interface__") else shapely.box(*map(float, area))
        if np.isfinite(shape.bounds).all() and shape.is_valid:
            return shape
    except (TypeError, ValueError, shapely.errors.ShapelyError):
        pass
    raise InputError(f"regions: {area!r:.60} is no area. Give a valid Shapely shape, or (x_min, y_min, x_max, y_max).")


def _touching(shapes: Shapes, area: Any) -> Bools:
    is_disc = ~np.isnan(shapes.radius_m)
    shapely.prepare(area)
    touches: Bools = shapely.intersects(area, shapes.outline)
    touches[is_disc] = shapely.dwithin(area, shapely.points(shapes.centre_m[is_disc]), shapes.radius_m[is_disc])
    return touches


def regions_in(whole: Deployment, kind: str, area: Any, stations: Sequence[int], height_m: float) -> Shapes:
    """The regions that touch an area. For "array", the BS-VRs of the clusters whose VRs do."""
    known("kind of region", kind, KINDS, "regions")
    area = as_area(area)
    low_m, high_m = np.reshape(area.bounds, (2, 2))
    found = [NO_SHAPES]
    for station, deployment in [(each, whole.layer_of(each)) for each in stations]:
        if kind == "shadow":
            found.append(shadow_regions(deployment, station, area, height_m))
            continue
        level = deployment.propagation.large_scale
        floor = int(level.floors(np.array(height_m))) if level else 0
        radius_m = float(np.linalg.norm(high_m - low_m)) / 2
        if not deployment.world_tables:
            most_m = _MOST_VR_RADII * deployment.scenario.environment.vr_radius_m
            refuse_over(most_m, 2 * radius_m, "regions", "the area is {} m across", "Ask for it in parts")
        corridors = Corridors.around(deployment.site_of[station], (low_m + high_m) / 2, radius_m, floor)
        near = deployment.propagation.world.near(corridors)
        regions = cluster_regions(deployment, station, near)
        missed = np.setdiff1d(regions.cluster_id, regions.cluster_id[_touching(regions, area)])
        shapes = OF_CLUSTERS[kind](deployment, station, near.take(~np.isin(near.clusters.cluster_id, missed)))
        found.append(shapes if kind == "array" else shapes.take(_touching(shapes, area)))
    return Shapes.concatenate(found)
