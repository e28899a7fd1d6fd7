"""The default kernel. It takes the base station's ports 16 at a time, and each block through all snapshots.

Scatterers stand still, so their lengths, phases and fields toward a block are computed once per call. Positions
count from the site. Lengths and phases are double precision until whole cycles are gone; the rest is single.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scenario_sim.arrays import NEPER_PER_DB, SPEED_OF_LIGHT_MPS, Floats, Ints
from scenario_sim.channel import nufft
from scenario_sim.channel.antennas import Antenna
from scenario_sim.channel.fields import port_fields
from scenario_sim.channel.lanes import (
    WIDTH,
    Lanes,
    absolute,
    double,
    if_less,
    load,
    scratch,
    single,
    sqrt,
    store,
    total,
)
from scenario_sim.channel.patterns import ISOTROPIC, MEASURED, Pattern
from scenario_sim.channel.scene import Response, Scene, response
from scenario_sim.channel.series import delay_phasor, exp, log
from scenario_sim.channel.user_side import UserSide, user_side
from scenario_sim.compiler import inline, kernel
from scenario_sim.world.gains import MOST_DECAY_GAIN_DB, decay_db, segment_centres_m

# Columns of the cluster table.
_BS, _MS, _LINK_M, _DECAY_PER_M, _START_M, _END_M, _MIDDLE_M, _SLOPE_PER_M, _TYPICAL = 0, 3, *range(6, 13)
_MOST_DECAY = MOST_DECAY_GAIN_DB * NEPER_PER_DB / 2


class _Link(NamedTuple):
    clusters: Floats  # [cluster, 13]
    first_life: Ints  # [cluster + 1]
    scatterers_m: Floats  # [life, 3]
    los_gain: Floats  # [snapshot]
    k_factor: float
    polarised: bool
    cycles_per_m: float
    cells_per_m: float
    gain_at_1m: float
    half_exponent: float
    cutoff_m: float


class _Block(NamedTuple):
    offsets_m: Floats  # [3, lanes]
    axis_m: Floats  # [1, lanes]
    mount: Floats  # [12, lanes]
    pattern: Pattern
    ports: int


class _Memory(NamedTuple):
    rays: Floats  # [life, 3, lanes]
    fields: Floats  # [life, 4, lanes]: the port's θ and φ field, with the phase of its offset
    excess_m: Floats  # [life, lanes]: how much longer the path is for the port than for the array's centre
    segment_gain: Floats  # [cluster, lanes]
    reach_m: Floats  # [cluster, lanes]: from the port to the cluster's centre, and on through the link
    los_fields: Floats  # [2, 1, 4, lanes]
    terms: Floats
    origins: Ints
    grid: Floats


@inline
def _norm(x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    return sqrt(x * x + y * y + z * z)


@kernel
def _face_scatterers(link: _Link, block: _Block, memory: _Memory) -> None:
    clusters, first_life, scatterers_m = link.clusters, link.first_life, link.scatterers_m
    rays, fields, excess_m = memory.rays, memory.fields, memory.excess_m
    px, py, pz, axis_m = (
        load(block.offsets_m, 0),
        load(block.offsets_m, 1),
        load(block.offsets_m, 2),
        load(block.axis_m, 0),
    )
    shaped = link.polarised or block.pattern.kind != ISOTROPIC
    for c in range(len(clusters)):
        gain = double(exp(single(absolute(axis_m - clusters[c, _MIDDLE_M]) * clusters[c, _SLOPE_PER_M])))
        gain = single(if_less(axis_m, clusters[c, _START_M], 0.0, if_less(clusters[c, _END_M], axis_m, 0.0, gain)))
        store(memory.segment_gain, c, gain)
        if total(gain) == 0:
            continue
        reach_m = _norm(clusters[c, _BS] - px, clusters[c, _BS + 1] - py, clusters[c, _BS + 2] - pz)
        store(memory.reach_m, c, reach_m + clusters[c, _LINK_M])
        start, end = first_life[c], first_life[c + 1]
        if shaped:
            for life in range(start, end):
                store(rays, (life - start, 0), single(scatterers_m[life, 0] - px))
                store(rays, (life - start, 1), single(scatterers_m[life, 1] - py))
                store(rays, (life - start, 2), single(scatterers_m[life, 2] - pz))
            port_fields(block.pattern, block.mount, link.polarised, 1.0, rays, end - start, fields[start:])
        for life in range(start, end):
            x, y, z = scatterers_m[life, 0], scatterers_m[life, 1], scatterers_m[life, 2]
            longer_m = _norm(x - px, y - py, z - pz) - math.sqrt(x * x + y * y + z * z)
            store(excess_m, life, single(longer_m))
            real, imaginary = delay_phasor(longer_m * link.cycles_per_m)
            for part in range(0, 4 if link.polarised else 2, 2):
                a = load(fields, (life, part)) if shaped else single(1.0)
                b = load(fields, (life, part + 1)) if shaped else single(0.0)
                store(fields, (life, part), a * real - b * imaginary)
                store(fields, (life, part + 1), a * imaginary + b * real)


@kernel
def _los_coupling(link: _Link, block: _Block, user: UserSide, snapshot: int, port: int, memory: _Memory) -> None:
    """Leaves the product of the two ends' fields in los_fields[0, 0, :2]."""
    rays, fields = memory.rays, memory.los_fields
    for axis in range(3):
        store(rays, (0, axis), single(user.ports_m[snapshot, port, axis] - load(block.offsets_m, axis)))
    x, y, z = load(rays, (0, 0)), load(rays, (0, 1)), load(rays, (0, 2))
    port_fields(block.pattern, block.mount, link.polarised, 1.0, rays, 1, fields[0])
    cosine, sine = user.turns[snapshot, 0], user.turns[snapshot, 1]
    store(rays, (0, 0), x * -cosine - y * sine)
    store(rays, (0, 1), x * sine - y * cosine)
    store(rays, (0, 2), 0.0 - z)
    port_fields(user.pattern, user.mounts[port], link.polarised, -1.0, rays, 1, fields[1])
    real, imaginary = single(0.0), single(0.0)
    for part, weight in ((0, math.sqrt(0.5) if link.polarised else 1.0), (2, -math.sqrt(0.5))):
        a, b = load(fields, (0, 0, part)) * weight, load(fields, (0, 0, part + 1)) * weight
        c, d = load(fields, (1, 0, part)), load(fields, (1, 0, part + 1))
        real, imaginary = real + a * c - b * d, imaginary + a * d + b * c
    store(fields, (0, 0, 0), real)
    store(fields, (0, 0, 1), imaginary)


@kernel
def _respond(
    link: _Link, block: _Block, user: UserSide, plan: nufft.Plan, memory: _Memory, moments: Floats, h: Floats, at: int
) -> None:
    """Adds the block's share to `moments` [snapshot, 3, lanes], and fills its ports of `h`, from `at`, if any."""
    clusters, polarised, cells_per_m = link.clusters, link.polarised, link.cells_per_m
    (first, lives, _, powers), ports_m, length_m, coefficient = (
        user.active,
        user.ports_m,
        user.length_m,
        user.coefficient,
    )
    fields, excess_m, terms, origins = memory.fields, memory.excess_m, memory.terms, memory.origins
    segment_gain, reach_m, synthesise = memory.segment_gain, memory.reach_m, h.size > 0
    px, py, pz = load(block.offsets_m, 0), load(block.offsets_m, 1), load(block.offsets_m, 2)
    real_ports = if_less(load(np.arange(WIDTH, dtype=np.float64).reshape(1, WIDTH), 0), block.ports, 1.0, 0.0)
    for snapshot in range(len(ports_m)):
        zero_m = math.sqrt(ports_m[snapshot, 0, 0] ** 2 + ports_m[snapshot, 0, 1] ** 2 + ports_m[snapshot, 0, 2] ** 2)
        for port in range(ports_m.shape[1]):
            x, y, z = ports_m[snapshot, port, 0], ports_m[snapshot, port, 1], ports_m[snapshot, port, 2]
            direct_m = _norm(x - px, y - py, z - pz)
            loss = link.gain_at_1m * exp(-link.half_exponent * log(single(direct_m)))
            cut_m = if_less(direct_m, link.cutoff_m / 2, link.cutoff_m - direct_m, link.cutoff_m / 2)
            bare, sum_0, sum_1, sum_2, count = double(0.0), double(0.0), double(0.0), double(0.0), 0
            for c in range(len(clusters)):
                if first[snapshot, c] == first[snapshot, c + 1] or total(load(segment_gain, c)) == 0:
                    continue
                onward_m = math.sqrt(
                    (clusters[c, _MS] - x) ** 2 + (clusters[c, _MS + 1] - y) ** 2 + (clusters[c, _MS + 2] - z) ** 2
                )
                late_m = load(reach_m, c) + onward_m - direct_m
                decay = if_less(late_m, cut_m, late_m, cut_m) * clusters[c, _DECAY_PER_M]
                decay = if_less(decay, _MOST_DECAY, decay, _MOST_DECAY) - clusters[c, _TYPICAL]
                gain = load(segment_gain, c) * exp(single(decay))
                square, gain = double(gain) * double(gain), gain * loss
                bare += square * powers[snapshot, c]
                # Moments about the cluster's first path stay small enough for single precision.
                base_m = length_m[port, first[snapshot, c]]
                own_0, own_1, own_2 = single(0.0), single(0.0), single(0.0)
                for entry in range(first[snapshot, c], first[snapshot, c + 1]):
                    life = lives[entry]
                    a, b = load(fields, (life, 0)), load(fields, (life, 1))
                    real = a * coefficient[port, entry, 0] - b * coefficient[port, entry, 1]
                    imaginary = a * coefficient[port, entry, 1] + b * coefficient[port, entry, 0]
                    if polarised:
                        a, b = load(fields, (life, 2)), load(fields, (life, 3))
                        real = real + a * coefficient[port, entry, 2] - b * coefficient[port, entry, 3]
                        imaginary = imaginary + a * coefficient[port, entry, 3] + b * coefficient[port, entry, 2]
                    power = real * real + imaginary * imaginary
                    later_m = load(excess_m, life) + (length_m[port, entry] - base_m)
                    own_0, own_1, own_2 = own_0 + power, own_1 + power * later_m, own_2 + power * later_m * later_m
                    if synthesise:
                        cells = length_m[port, entry] * cells_per_m
                        origins[count] = int(cells)
                        store(terms, (count, 0), real * gain)
                        store(terms, (count, 1), imaginary * gain)
                        store(terms, (count, 2), load(excess_m, life) * cells_per_m + (cells - origins[count]))
                        count += 1
                base_m -= zero_m
                sum_0 += square * double(own_0)
                sum_1 += square * (double(own_1) + base_m * double(own_0))
                sum_2 += square * (double(own_2) + base_m * (2 * double(own_1) + base_m * double(own_0)))
            if link.los_gain[snapshot] > 0:
                _los_coupling(link, block, user, snapshot, port, memory)
                k = link.k_factor
                gain = single(link.los_gain[snapshot] * sqrt(if_less(0.0, bare, k * bare, k / (1 + k))))
                a, b = gain * load(memory.los_fields, (0, 0, 0)), gain * load(memory.los_fields, (0, 0, 1))
                square, late_m = double(a * a + b * b), direct_m - zero_m
                sum_0, sum_1, sum_2 = sum_0 + square, sum_1 + square * late_m, sum_2 + square * late_m * late_m
                real, imaginary = delay_phasor(direct_m * link.cycles_per_m)
                origins[count] = int(zero_m * cells_per_m)
                store(terms, (count, 0), loss * (a * real - b * imaginary))
                store(terms, (count, 1), loss * (a * imaginary + b * real))
                store(terms, (count, 2), single(direct_m * cells_per_m - origins[count]))
                count += 1
            square = real_ports * double(loss) * double(loss)
            for order, summed in ((0, sum_0), (1, sum_1), (2, sum_2)):
                store(moments, (snapshot, order), load(moments, (snapshot, order)) + square * summed)
            if synthesise:
                nufft.transform(terms, origins, count, plan, memory.grid, h[snapshot, port, at : at + block.ports])


def _typical_decay_db(scene: Scene) -> Floats:
    """[cluster]. It goes into the paths' weights in double precision, which leaves the lanes a small remainder."""
    clusters, user_m = scene.patch.clusters, scene.poses.position_m[len(scene.poses) // 2]
    length_m = np.linalg.norm(clusters.bs_m - scene.site_m, axis=1) + np.linalg.norm(clusters.ms_m - user_m, axis=1)
    level_db = decay_db(
        scene.environment, length_m + clusters.link_delay_s * SPEED_OF_LIGHT_MPS, math.dist(user_m, scene.site_m)
    )
    # In coarse steps: it is 0 on ordinary links, whose rounding then does not depend on how snapshots are batched.
    return np.asarray(np.trunc(np.maximum(level_db, 0) * ~clusters.local / 100) * 100)


def _link(scene: Scene, plan: nufft.Plan, typical_db: Floats) -> _Link:
    environment, clusters, frequencies_hz = scene.environment, scene.patch.clusters, scene.band.frequencies_hz
    decay_per_m = -environment.decay_db_per_us * 1e6 / SPEED_OF_LIGHT_MPS * NEPER_PER_DB / 2
    columns = [
        clusters.bs_m - scene.site_m,
        clusters.ms_m - scene.site_m,
        clusters.link_delay_s * SPEED_OF_LIGHT_MPS,
        np.where(clusters.local, 0.0, decay_per_m),
        clusters.segment_m,
        segment_centres_m(clusters.segment_m),
        clusters.slope_db_per_m * NEPER_PER_DB / 2,
        typical_db * NEPER_PER_DB / 2,
    ]
    spacing_hz = (frequencies_hz[-1] - frequencies_hz[0]) / max(len(frequencies_hz) - 1, 1)
    return _Link(
        clusters=np.ascontiguousarray(np.column_stack(columns)),
        first_life=np.searchsorted(scene.lives.row, np.arange(len(clusters) + 1)),
        scatterers_m=scene.scatterers.bs_m - scene.site_m,
        los_gain=scene.los_gain,
        k_factor=10 ** (scene.los_k_db / 10),
        polarised=False,
        cycles_per_m=float(frequencies_hz[len(frequencies_hz) // 2] / SPEED_OF_LIGHT_MPS),
        cells_per_m=float(spacing_hz * plan.cells / SPEED_OF_LIGHT_MPS),
        gain_at_1m=scene.band.wavelength_m / (4 * math.pi),
        half_exponent=environment.path_loss_exponent / 2,
        cutoff_m=math.inf if environment.cutoff_delay_s is None else environment.cutoff_delay_s * SPEED_OF_LIGHT_MPS,
    )


@functools.lru_cache(maxsize=256)
def _packed(stations: tuple[Antenna, ...]) -> list[tuple[Antenna, list[int]]]:
    """Small sectors that are alike share one block of lanes, as one antenna. With each go its members' sizes."""
    kinds = {(each.pattern.kind, each.pattern.exponent, each.polarised) for each in stations}
    sizes = list(map(len, stations))
    if len(kinds) > 1 or sum(sizes) > WIDTH or stations[0].pattern.kind == MEASURED:
        return [(each, [len(each)]) for each in stations]
    by_port = ("offsets_m", "axis_m", "frames", "slants_rad", "table_rows")
    joined: dict[str, Any] = {name: np.concatenate([getattr(each, name) for each in stations]) for name in by_port}
    return [(replace(stations[0], **joined), sizes)]


def respond(scene: Scene, user: Antenna, stations: Sequence[Antenna], synthesise: bool) -> list[Response]:
    """One response for each of the site's `stations`. Without `synthesise`, powers and delay spreads alone."""
    subcarriers, lives, clusters = len(scene.band.frequencies_hz), len(scene.lives) + 1, len(scene.patch.clusters)
    plan = nufft.plan(subcarriers)
    link = _link(scene, plan, typical_db := _typical_decay_db(scene))
    memory = _Memory(
        rays=scratch(lives, 3),
        fields=scratch(lives, 4),
        excess_m=scratch(lives),
        segment_gain=scratch(clusters),
        reach_m=np.empty((clusters, WIDTH)),
        los_fields=scratch(2, 1, 4),
        terms=scratch(lives, 3),
        origins=np.empty(lives, np.int64),
        grid=scratch(plan.cells + nufft.TAPS, 2),
    )
    sides: dict[bool, UserSide] = {}
    responses = []
    for station, sizes in _packed(tuple(stations)):
        link = link._replace(polarised=user.polarised or station.polarised)
        if link.polarised not in sides:
            sides[link.polarised] = user_side(scene, user, link.polarised, link.cycles_per_m * synthesise, typical_db)
        h = np.empty((len(scene.poses) * synthesise, len(user), len(station), subcarriers, 2), np.float32)
        moments = np.zeros((len(scene.poses), 3, WIDTH))
        for index, (offsets_m, axis_m, mount) in enumerate(zip(*station.lanes, strict=True)):
            block = _Block(offsets_m, axis_m, mount, station.pattern, min(WIDTH, len(station) - index * WIDTH))
            _face_scatterers(link, block, memory)
            _respond(link, block, sides[link.polarised], plan, memory, moments, h, index * WIDTH)
        for end, size in zip(itertools.accumulate(sizes), sizes, strict=True):
            ports = slice(end - size, end)
            own = np.ascontiguousarray(h[:, :, ports]).view(np.complex64)[..., 0] if synthesise else None
            responses.append(response(own, moments[..., ports].sum(axis=2), len(user) * size))
    return responses
