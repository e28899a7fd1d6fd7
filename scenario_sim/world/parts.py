"""What a world is made of, and what the engine may ask of one."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from scenario_sim.arrays import Bools, Complexes, Floats, Ints, Rows, run_starts

EVERYWHERE_M = 1e9  # The radius of a region without an edge.
STATES = ("los", "nlos", "indoor")
LOS_STATE = 0
NLOS_STATE = 1
INDOOR_STATE = 2
ANY_STATE = -1


@dataclass(frozen=True)
class Sites(Rows):
    """Masts. The sectors of one share its world."""

    name: Ints  # strings
    position_m: Floats  # [site, 3]
    array_length_m: Floats  # of the longest array, along its horizontal axis
    array_height_m: Floats  # of the tallest
    ports: Ints  # of the largest


@dataclass(frozen=True)
class Clusters(Rows):
    """Groups of MPCs that are born and die together."""

    cluster_id: Ints
    bs_m: Floats  # [cluster, 3]
    ms_m: Floats  # [cluster, 3]
    link_delay_s: Floats
    shadowing_db: Floats
    segment_m: Floats  # [cluster, 2]; infinite where the whole array sees it
    segment_up_m: Floats  # [cluster, 2]; where finite, the BS-VR is the ellipse within both segments
    slope_db_per_m: Floats
    slope_direction_rad: Floats  # on the array's plane, from its axis upward
    local: Bools  # no delay decay and no transition gain
    mpc_count: Ints
    has_discs: Bools
    state: Ints  # in which it is active, or ANY_STATE
    floor: Ints  # on which it is active, if it has a state
    recipe: Floats  # [cluster, …]: what its world needs to produce its MPCs


@dataclass(frozen=True)
class Regions(Rows):
    """Cluster VRs: the ground from which a cluster is seen. A polygon's disc is one that holds it."""

    cluster: Ints  # its row, ascending
    centre_m: Floats  # [region, 2]
    radius_m: Floats
    gain_db: Floats
    polygon: Ints  # its row in the world's `polygons`, or −1 for a disc

    @classmethod
    def discs(cls, cluster: Ints, centre_m: Floats, radius_m: Floats, gain_db: Floats) -> "Regions":
        return cls(cluster, centre_m, radius_m, gain_db, np.full(len(cluster), -1))


class Polygons(NamedTuple):
    """The cluster VRs that are no discs."""

    shape: Any  # [polygon]: Shapely polygons and multipolygons
    depth_m: Floats  # [polygon]: the radius of the largest disc inside, which stands for a VR's radius in its rim
    first_edge: Ints  # [polygon + 1]
    edges_m: Floats  # [edge, 4]: x and y of its two ends
    first_triangle: Ints  # [polygon + 1]
    triangles: Any  # [triangle]: Shapely polygons that tile them
    corners_m: Floats  # [triangle, 6], anticlockwise


NO_POLYGONS = Polygons(
    np.empty(0, object),
    np.empty(0),
    np.zeros(1, np.int64),
    np.empty((0, 4)),
    np.zeros(1, np.int64),
    np.empty(0, object),
    np.empty((0, 6)),
)


@dataclass(frozen=True)
class Scatterers(Rows):
    """Where MPCs leave the base station's side and reach the user's, and what happens between."""

    bs_m: Floats  # [MPC, 3]
    ms_m: Floats  # [MPC, 3]
    link_delay_s: Floats
    amplitude: Complexes
    polarisation: Complexes  # [MPC, user's θ or φ, base station's θ or φ], or [MPC, 0, 0] if not asked for


@dataclass(frozen=True)
class LinkClusters:
    """The clusters that some links come near, with their VRs. Sorted by link and then by cluster id."""

    link: Ints  # [cluster]
    clusters: Clusters
    regions: Regions

    @property
    def first_regions(self) -> Ints:
        """[cluster + 1]"""
        return run_starts(self.regions.cluster, len(self.clusters))

    def take(self, keep: Bools) -> "LinkClusters":
        """keep: [cluster]"""
        regions = self.regions.take(keep[self.regions.cluster])
        renumbered = replace(regions, cluster=(np.cumsum(keep) - 1)[regions.cluster])
        return LinkClusters(self.link[keep], self.clusters.take(keep), renumbered)


@dataclass(frozen=True)
class Corridors:
    """The ground that each of some links covers, as straight pieces."""

    site: Ints  # [link]
    floor: Ints  # [link]
    states: Bools  # [link, state]: those whose clusters it may need
    link: Ints  # [piece], ascending
    pieces_m: Floats  # [piece, 4]: x and y of its two ends
    margin_m: float = 0.0

    @classmethod
    def around(cls, site: int, points_m: Floats, margin_m: float = 0.0, floor: int = 0) -> "Corridors":
        """One link that comes within `margin_m` of some points [point, 2], in any state."""
        points_m = np.asarray(points_m, float).reshape(-1, 2)
        link = np.zeros(len(points_m), np.int64)
        states = np.ones((1, len(STATES)), bool)
        return cls(np.array([site]), np.array([floor]), states, link, np.tile(points_m, 2), margin_m)


class World(Protocol):
    """The clusters of all sites."""

    los_k_db: Floats  # [site], for a world without a standard level
    polygons: Polygons

    def near(self, corridors: Corridors) -> LinkClusters:
        """The regions that each corridor touches."""

    def discs(self, clusters: Clusters) -> Floats:
        """[MPC, 3]: offset x, y and radius (NaN: no MPC-VR) of all MPCs of these clusters, end to end."""

    def mpc_ids(self, clusters: Clusters, rows: Ints, index: Ints) -> Ints:
        """The id of MPC number `index` of cluster `rows`."""

    def scatterers(self, clusters: Clusters, rows: Ints, index: Ints, polarised: bool) -> Scatterers:
        """MPC number `index` of cluster `rows`."""
