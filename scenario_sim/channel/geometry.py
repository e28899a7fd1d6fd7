"""What goes into synthesis: the paths of some links, and where their users are at some instants."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scenario_sim.arrays import SPEED_OF_LIGHT_MPS, Bools, Floats, Ints, Rows, run_starts
from scenario_sim.scenario.environment import Environment
from scenario_sim.world.large_scale import Level
from scenario_sim.world.parts import LinkClusters, Polygons, Scatterers

# A cluster is active at the instant of its enter event, when rounding may put the user just outside.
EDGE_SLACK = 1 + 1e-9


@dataclass(frozen=True)
class Band:
    """The frequencies that the channel is sampled at."""

    carrier_hz: float
    frequencies_hz: Floats  # evenly spaced

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_MPS / self.carrier_hz


@dataclass(frozen=True)
class Poses(Rows):
    """Where users are and how they move, at some instants."""

    time_s: Floats
    position_m: Floats  # [instant, 3]
    velocity_mps: Floats  # [instant, 3]
    heading_rad: Floats
    distance_m: Floats  # travelled so far


@dataclass(frozen=True)
class ActiveMpcs(Rows):
    """MPCs, each active in a run of link snapshots. Sorted by cluster and MPC, which fixes the order of every sum."""

    cluster: Ints  # its row
    mpc_id: Ints
    since: Ints
    until: Ints  # exclusive


NEAR_USER, NEAR_SITE, ON_THE_LINE = range(3)


class Screens(NamedTuple):
    """The bodies that can shade each link snapshot, in three lists: for last legs, first legs and the direct line."""

    table: Floats  # [screen, 5]: its centre from the site, half its width and half its height
    first: Ints  # [3 × link snapshot + 1]
    aperture_m: float  # The lists hold for ports up to this far from their array's centre.


NO_SCREENS = Screens(np.empty((0, 5)), np.zeros(1, np.int64), 0.0)


@dataclass(frozen=True, eq=False)
class LinkGeometry:
    """Some links, each from one user to one site, with their link snapshots end to end."""

    environment: Environment
    band: Band
    site_m: Floats  # [link, 3]
    first_snapshot: Ints  # [link + 1]
    poses: Poses  # [link snapshot]
    near: LinkClusters
    polygons: Polygons
    mpcs: ActiveMpcs
    discs_m: Floats  # [MPC, 3]: the MPC-VR's centre and radius, or NaN; empty if there are none
    scatterers: Scatterers  # [MPC]
    los: Bools  # [link snapshot]
    los_gain: Floats  # [link snapshot]: A_LOS, without a standard level
    los_k_db: Floats  # [link], likewise
    level: Level | None  # [link snapshot]
    oxygen_db_per_m: float
    screens: Screens

    def __len__(self) -> int:
        return len(self.site_m)

    @functools.cached_property
    def first_cluster(self) -> Ints:
        """[link + 1]"""
        return run_starts(self.near.link, len(self))

    @functools.cached_property
    def first_mpc(self) -> Ints:
        """[cluster + 1]"""
        return run_starts(self.mpcs.cluster, len(self.near.clusters))

    @functools.cached_property
    def mpc_counts(self) -> Ints:
        """[link snapshot]"""
        enters, exits = (
            np.bincount(each, minlength=len(self.poses) + 1) for each in (self.mpcs.since, self.mpcs.until)
        )
        return np.cumsum(enters - exits)[:-1]

    @property
    def has_direct_path(self) -> Bools:
        """[link snapshot]. Under a standard level, the direct ray carries what no MPC does."""
        return self.los | (self.mpc_counts == 0) if self.level is not None else self.los
