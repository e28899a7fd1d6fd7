"""The half of each path that depends on the user and not on the base station's port. Sectors share it."""

import math
from typing import NamedTuple

import numpy as np

from scenario_sim.arrays import NEPER_PER_DB, SPEED_OF_LIGHT_MPS, Bools, Complexes, Floats, Ints
from scenario_sim.channel.antennas import Antenna
from scenario_sim.channel.fields import port_fields
from scenario_sim.channel.lanes import WIDTH
from scenario_sim.channel.patterns import ISOTROPIC, Pattern
from scenario_sim.channel.scene import EDGE_SLACK, Scene, first_at_or_after
from scenario_sim.compiler import kernel


class Active(NamedTuple):
    """The active paths of all snapshots, end to end."""

    first: Ints  # [snapshot, cluster + 1]: where each cluster's entries begin
    life: Ints  # [entry]
    weight: Floats  # [entry]: A_VR, shadowing and g
    power: Floats  # [snapshot, cluster]: Σ|weight·a|², which sets the LOS amplitude


class UserSide(NamedTuple):
    active: Active
    ports_m: Floats  # [snapshot, port, 3], from the site
    turns: Floats  # [snapshot, 2]: cosine and sine of the array's heading
    mounts: Floats  # [port, 12, lanes]
    pattern: Pattern
    length_m: Floats  # [port, entry]: the whole path, from the centre of the base station's array
    coefficient: Floats  # [port, entry, 4]: Re and Im of what multiplies the base station's θ and φ field


@kernel
def _strongest_regions(
    users_m: Floats, owners: Ints, centres_m: Floats, radii_m: Floats, gain_db: Floats, local: Bools, edge: Floats
) -> Floats:
    transition_m, wavelength_m = edge
    gains = np.zeros((len(users_m), len(local)))
    for region in range(len(owners)):
        level = math.exp(gain_db[region] * NEPER_PER_DB / 2)
        for snapshot in range(len(users_m)):
            x, y = users_m[snapshot, 0] - centres_m[region, 0], users_m[snapshot, 1] - centres_m[region, 1]
            if x * x + y * y < (radii_m[region] * EDGE_SLACK) ** 2:
                gain = level
                if transition_m > 0 and not local[owners[region]]:
                    beyond_m = math.sqrt(x * x + y * y) - radii_m[region] + transition_m
                    gain *= 0.5 - math.atan(beyond_m * math.sqrt(8 / (wavelength_m * transition_m))) / math.pi
                gains[snapshot, owners[region]] = max(gains[snapshot, owners[region]], gain)
    return gains


@kernel
def _active(
    users_m: Floats, gains: Floats, rows: Ints, since: Ints, until: Ints, discs_m: Floats, amplitudes: Complexes
) -> tuple[Ints, Ints, Floats, Floats]:
    snapshots, clusters = gains.shape
    first, power = np.zeros((snapshots, clusters + 1), np.int64), np.zeros((snapshots, clusters))
    for life in range(len(rows)):
        for snapshot in range(since[life], until[life]):
            first[snapshot, rows[life]] += 1
    entries = 0
    for snapshot in range(snapshots):
        for cluster in range(clusters + 1):
            first[snapshot, cluster], entries = entries, entries + first[snapshot, cluster]
    lives, weights, cursor = np.empty(entries, np.int64), np.empty(entries), first.copy()
    for life in range(len(rows)):
        row, own_power = rows[life], amplitudes[life].real ** 2 + amplitudes[life].imag ** 2
        for snapshot in range(since[life], until[life]):
            weight = gains[snapshot, row]
            if discs_m[life, 2] > 0:
                x, y = users_m[snapshot, 0] - discs_m[life, 0], users_m[snapshot, 1] - discs_m[life, 1]
                weight *= math.exp(-0.5 * (x * x + y * y) / discs_m[life, 2] ** 2)
            lives[cursor[snapshot, row]], weights[cursor[snapshot, row]] = life, weight
            cursor[snapshot, row] += 1
            power[snapshot, row] += weight * weight * own_power
    return first, lives, weights, power


@kernel
def _fill(
    side: UserSide, ms_m: Floats, fixed_m: Floats, amplitudes: Complexes, matrices: Complexes, cycles_per_m: float
) -> None:
    (first, lives, weights, _), ports_m, turns, mounts, pattern, length_m, coefficient = side
    polarised = matrices.shape[1] > 0
    shaped = polarised or pattern.kind != ISOTROPIC
    groups = len(ms_m) // WIDTH + 1 if shaped else 0
    rays, fields = np.ones((groups, 3, WIDTH), np.float32), np.empty((groups, 4, WIDTH), np.float32)
    for snapshot in range(len(ports_m)):
        start, count = first[snapshot, 0], first[snapshot, -1] - first[snapshot, 0]
        cosine, sine = turns[snapshot, 0], turns[snapshot, 1]
        for port in range(ports_m.shape[1]):
            for at in range(count):
                life = lives[start + at]
                x = ms_m[life, 0] - ports_m[snapshot, port, 0]
                y = ms_m[life, 1] - ports_m[snapshot, port, 1]
                z = ms_m[life, 2] - ports_m[snapshot, port, 2]
                length_m[port, start + at] = fixed_m[life] + math.sqrt(x * x + y * y + z * z)
                if shaped:
                    group, lane = at // WIDTH, at % WIDTH
                    rays[group, 0, lane], rays[group, 1, lane] = x * cosine + y * sine, y * cosine - x * sine
                    rays[group, 2, lane] = z
            if shaped:
                port_fields(pattern, mounts[port], polarised, -1.0, rays, -(-count // WIDTH), fields)
            for at in range(count):
                entry, life = start + at, lives[start + at]
                theta, phi = amplitudes[life] * weights[entry], 0j
                if cycles_per_m:
                    cycles = length_m[port, entry] * cycles_per_m
                    angle = np.float32(-2 * math.pi * (cycles - np.floor(cycles + 0.5)))
                    theta *= complex(math.cos(angle), math.sin(angle))
                if shaped:
                    group, lane = at // WIDTH, at % WIDTH
                    phi = theta * complex(fields[group, 2, lane], fields[group, 3, lane])
                    theta *= complex(fields[group, 0, lane], fields[group, 1, lane])
                if polarised:
                    theta, phi = (
                        theta * matrices[life, 0, 0] + phi * matrices[life, 1, 0],
                        theta * matrices[life, 0, 1] + phi * matrices[life, 1, 1],
                    )
                coefficient[port, entry, 0], coefficient[port, entry, 1] = theta.real, theta.imag
                coefficient[port, entry, 2], coefficient[port, entry, 3] = phi.real, phi.imag


def user_side(scene: Scene, user: Antenna, polarised: bool, cycles_per_m: float, extra_db: Floats) -> UserSide:
    """With cycles_per_m = 0 the carrier's phase is left out, which powers do not need. extra_db: [cluster]."""
    poses, lives, scatterers = scene.poses, scene.lives, scene.scatterers
    clusters, regions, owners = scene.patch.clusters, scene.patch.regions, scene.patch.owners
    edge = np.array([scene.environment.vr_transition_m, scene.band.wavelength_m])
    gain_db = regions.gain_db + (clusters.shadowing_db + extra_db)[owners]
    gains = _strongest_regions(
        poses.position_m, owners, regions.centre_m, regions.radius_m, gain_db, clusters.local, edge
    )
    since, until = (first_at_or_after(poses.time_s, each) for each in (lives.on_s, lives.off_s))
    active = Active(*_active(poses.position_m, gains, lives.row, since, until, lives.disc_m, scatterers.amplitude))
    turns_rad, shape = poses.turns_rad(user), (len(user), len(active.life))
    side = UserSide(
        active,
        poses.ports_m(user) - scene.site_m,
        np.column_stack([np.cos(turns_rad), np.sin(turns_rad)]),
        np.repeat(user.mounts[..., None].astype(np.float32), WIDTH, axis=2),
        user.pattern,
        np.empty(shape),
        np.empty((*shape, 4), np.float32),
    )
    x, y, z = (scatterers.bs_m - scene.site_m).T
    fixed_m = np.sqrt(x * x + y * y + z * z) + clusters.link_delay_s[lives.row] * SPEED_OF_LIGHT_MPS
    matrices = scatterers.polarisation if polarised else np.empty((0, 0, 0), complex)
    _fill(side, scatterers.ms_m - scene.site_m, fixed_m, scatterers.amplitude, matrices, cycles_per_m)
    return side
