"""What goes into synthesis, and what comes out."""

from dataclasses import dataclass

import numpy as np

from scenario_sim.arrays import SPEED_OF_LIGHT_MPS, Bools, Complexes, Floats, Ints, Rows, decibels
from scenario_sim.channel.antennas import Antenna, rotation
from scenario_sim.compiler import kernel
from scenario_sim.scenario.environment import Environment
from scenario_sim.world.parts import Patch, Scatterers

# A cluster is active at the instant of its enter event, when rounding may put the user just outside.
EDGE_SLACK = 1 + 1e-9


@kernel
def first_at_or_after(snapshots_s: Floats, times_s: Floats) -> Ints:
    """As np.searchsorted, and several times faster where the snapshots are evenly spaced."""
    count, rows = len(snapshots_s), np.zeros(len(times_s), np.int64)
    if not count:
        return rows
    start_s, end_s = snapshots_s[0], snapshots_s[-1]
    for at, time_s in enumerate(times_s):
        if time_s > end_s:
            rows[at] = count
        elif time_s > start_s:
            low, high = 0, count - 1
            middle = min(int((time_s - start_s) / (end_s - start_s) * high), high - 1)
            if snapshots_s[middle] < time_s <= snapshots_s[middle + 1]:
                low, high = middle, middle + 1
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if snapshots_s[middle] < time_s else (low, middle)
            rows[at] = high
    return rows


@dataclass(frozen=True)
class Band:
    carrier_hz: float
    frequencies_hz: Floats  # evenly spaced

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_MPS / self.carrier_hz


@dataclass(frozen=True)
class Poses(Rows):
    time_s: Floats
    position_m: Floats  # [snapshot, 3]
    velocity_mps: Floats  # [snapshot, 3]
    heading_rad: Floats

    def turns_rad(self, antenna: Antenna) -> Floats:
        return self.heading_rad if antenna.follows_heading else np.zeros(len(self))

    def ports_m(self, antenna: Antenna) -> Floats:
        """[snapshot, port, 3]"""
        if not antenna.follows_heading:
            return np.asarray(self.position_m[:, None] + antenna.offsets_m)
        turned = (rotation(2, self.heading_rad)[:, None] * antenna.offsets_m[:, None]).sum(axis=-1)
        return np.asarray(self.position_m[:, None] + turned)


@dataclass(frozen=True)
class Lives(Rows):
    """MPCs, each active while on_s ≤ t < off_s. Sorted by cluster and MPC, which fixes the order of every sum."""

    row: Ints  # in the patch's clusters
    mpc_id: Ints
    on_s: Floats
    off_s: Floats
    disc_m: Floats  # [MPC, 3]: the MPC-VR's centre and radius, or NaN


@dataclass(frozen=True)
class Scene:
    """What one user sees of one site over some snapshots."""

    environment: Environment
    band: Band
    site_m: Floats
    poses: Poses
    patch: Patch
    lives: Lives
    scatterers: Scatterers  # one per life
    los: Bools  # [snapshot]
    los_gain: Floats  # [snapshot]: A_LOS, or 0
    los_k_db: float


@dataclass(frozen=True)
class Response:
    h: Complexes | None  # complex64 [snapshot, user port, BS port, subcarrier]
    gain_db: Floats  # summed path power, mean over ports; −inf in an outage
    delay_spread_s: Floats  # RMS, over the paths of all ports


def response(h: Complexes | None, moments: Floats, ports: int) -> Response:
    """moments: [snapshot, 3], the sums of power times path length to the powers 0, 1 and 2."""
    power = moments[:, 0]
    mean_m, square_m2 = (moments[:, 1:] / np.where(power > 0, power, 1.0)[:, None]).T
    gain_db = decibels(power / ports)
    return Response(h, gain_db, np.sqrt(np.maximum(square_m2 - mean_m**2, 0)) / SPEED_OF_LIGHT_MPS)
