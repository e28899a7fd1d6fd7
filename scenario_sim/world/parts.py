"""What a world is made of, and what the engine may ask of one."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import shapely

from scenario_sim.arrays import Bools, Complexes, Floats, Ints, Rows

EVERYWHERE_M = 1e9  # The radius of a region without an edge.


@dataclass(frozen=True)
class Clusters(Rows):
    cluster_id: Ints
    bs_m: Floats  # [cluster, 3]
    ms_m: Floats  # [cluster, 3]
    link_delay_s: Floats
    shadowing_db: Floats
    segment_m: Floats  # [cluster, 2]; infinite where the whole array sees it
    slope_db_per_m: Floats
    local: Bools  # no delay decay and no transition gain
    mpc_count: Ints
    has_discs: Bools
    recipe: Floats  # [cluster, …]: what its world needs to produce its MPCs


@dataclass(frozen=True)
class Regions(Rows):
    cluster_id: Ints
    centre_m: Floats  # [region, 2]
    radius_m: Floats
    gain_db: Floats


@dataclass(frozen=True)
class Scatterers(Rows):
    bs_m: Floats  # [MPC, 3]
    ms_m: Floats  # [MPC, 3]
    amplitude: Complexes
    polarisation: Complexes  # [MPC, user's θ or φ, base station's θ or φ], or [MPC, 0, 0] if not asked for


@dataclass(frozen=True)
class Patch:
    """Clusters and their regions, both sorted by cluster id."""

    clusters: Clusters
    regions: Regions

    @classmethod
    def merge(cls, parts: list["Patch"]) -> "Patch":
        clusters = Clusters.concatenate([part.clusters for part in parts])
        regions = Regions.concatenate([part.regions for part in parts])
        return cls(
            clusters.take(np.argsort(clusters.cluster_id)), regions.take(np.argsort(regions.cluster_id, kind="stable"))
        )

    @property
    def owners(self) -> Ints:
        """The row in `clusters` of each region."""
        return np.searchsorted(self.clusters.cluster_id, self.regions.cluster_id)

    @property
    def first_regions(self) -> Ints:
        return np.searchsorted(self.regions.cluster_id, self.clusters.cluster_id)

    def with_regions(self, index: Ints) -> "Patch":
        regions = self.regions.take(index)
        rows = np.searchsorted(self.clusters.cluster_id, np.unique(regions.cluster_id))
        return Patch(self.clusters.take(rows), regions)


class IndexedPatch:
    """A patch whose regions stand behind an STRtree."""

    def __init__(self, patch: Patch) -> None:
        self.patch = patch
        radii_m = patch.regions.radius_m
        # Regions without an edge would widen every search to the whole tree.
        self._endless = np.flatnonzero(radii_m >= EVERYWHERE_M)
        self._reach_m = radii_m[radii_m < EVERYWHERE_M].max(initial=0.0) * (1 + 1e-9) + 1e-5
        self._tree = shapely.STRtree(shapely.points(patch.regions.centre_m))

    def near(self, geometry: Any) -> Patch:
        hits = self._tree.query(geometry, predicate="dwithin", distance=self._reach_m)
        return self.patch.with_regions(np.union1d(hits, self._endless))


class World(Protocol):
    """The clusters of one site."""

    los_k_db: float

    def near(self, geometry: Any) -> Patch:
        """At least the regions that a Shapely geometry touches."""

    def discs(self, clusters: Clusters) -> Floats:
        """[MPC, 3]: offset x, y and radius (NaN: no MPC-VR) of all MPCs of these clusters, end to end."""

    def mpc_ids(self, clusters: Clusters, rows: Ints, index: Ints) -> Ints:
        """The id of MPC number `index` of cluster `rows`."""

    def scatterers(self, clusters: Clusters, rows: Ints, index: Ints, polarised: bool) -> Scatterers:
        """MPC number `index` of cluster `rows`."""
