"""The half of each path that depends on the base station's port. Here the lanes are 16 ports, called a block.

Scatterers stand still, so their lengths, phases and fields toward a block serve all of a link's snapshots.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from scenario_sim.arrays import Floats, Ints
from scenario_sim.channel.active import (
    BS,
    END_M,
    LINK_M,
    MIDDLE_M,
    MIDDLE_UP_M,
    NARROWNESS,
    SLOPE_DIRECTION,
    SLOPE_PER_M,
    START_M,
    Paths,
    Sizes,
)
from scenario_sim.channel.antennas import Antenna
from scenario_sim.channel.fields import port_fields
from scenario_sim.channel.patterns import ISOTROPIC, MEASURED, Pattern
from scenario_sim.channel.responses import Sectors
from scenario_sim.compiler import inline, step
from scenario_sim.vector.lanes import (
    WIDTH,
    Lanes,
    absolute,
    blocks,
    double,
    if_less,
    least,
    load,
    scratch,
    single,
    store,
    total,
)
from scenario_sim.vector.series import delay_phasor, exp, norm, times


class Panel(NamedTuple):
    """The ports of those sectors of a site that have one pattern, in blocks."""

    offsets_m: Floats  # [block, 5, lanes]: x, y, z, and the place along the axis and upward
    mounts: Floats  # [block, 12, lanes]
    sector: Ints  # [block, lanes]; −1 in spare lanes
    port: Ints  # [block, lanes]: its number in its sector
    sizes: Ints  # [sector]: its ports
    aperture_m: Floats  # [block]
    pattern: Pattern
    polarised: bool


def _in_squares(table: Floats) -> Floats:
    """Ports in squares of 4 × 4, which fewer discs touch than a column of 16."""
    column, row = (np.unique(table[:, axis].round(9), return_inverse=True)[1] for axis in (3, 4))
    return table[np.lexsort((row // 4, column // 4))]


def _panel(sectors: Sectors, members: list[int], discs: bool) -> Panel:
    tables = [
        np.column_stack(
            [each.offsets_m, each.axis_m, each.up_m, each.mounts, np.full(len(each), row), np.arange(len(each))]
        )
        for row, each in ((row, sectors[row]) for row in members)
    ]
    tables = list(map(_in_squares, tables)) if discs else tables
    # Small sectors share one block. Larger ones have their own, so that each can be synthesised alone.
    tables = [np.concatenate(tables)] if sum(map(len, tables)) <= WIDTH else tables
    lanes = np.concatenate([blocks(table, np.float64) for table in tables])
    real = np.concatenate([np.arange(-(-len(table) // WIDTH) * WIDTH) < len(table) for table in tables]).reshape(
        -1, WIDTH
    )
    return Panel(
        offsets_m=lanes[:, :5].copy(),
        mounts=lanes[:, 5:17].astype(np.float32, order="C"),
        sector=np.where(real, lanes[:, 17], -1).astype(np.int64, order="C"),
        port=lanes[:, 18].astype(np.int64, order="C"),
        sizes=np.array([len(each) for each in sectors]),
        aperture_m=np.linalg.norm(np.ptp(lanes[:, :3], axis=2), axis=1),
        pattern=sectors[members[0]].pattern,
        polarised=sectors[members[0]].polarised,
    )


@functools.lru_cache(maxsize=1024)
def panels(sectors: Sectors, discs: bool) -> list[Panel]:
    def kind(antenna: Antenna) -> object:
        return antenna if antenna.pattern.kind == MEASURED else (*antenna.pattern[:6], antenna.polarised)

    members: dict[object, list[int]] = {}
    for row, antenna in enumerate(sectors):
        members.setdefault(kind(antenna), []).append(row)
    return [_panel(sectors, rows, discs) for rows in members.values()]


class SiteSide(NamedTuple):
    """Scratch memory for one link and one block."""

    fields: Floats  # [MPC, 4, lanes]: the port's θ and φ field, with the phase of its offset
    nearest_m: Floats  # [MPC]: how much longer the path is for the nearest port than for the array's centre
    excess_m: Floats  # [MPC, lanes]: and for each port than for the nearest
    segment_gain: Floats  # [cluster, lanes]: A_BS
    seen: Floats  # [cluster]: whether any port does
    reach_m: Floats  # [cluster, lanes]: from the port to the cluster's centre, and on through the link
    sector_power: Floats  # [cluster, sector]: the mean of A_BS² over its ports
    mean_power: Floats  # [cluster, lanes]: the same, by each lane's sector
    rays: Floats

    @classmethod
    def sized(cls, most: Sizes, sectors: int) -> "SiteSide":
        return cls(
            fields=scratch(most.mpcs, 4),
            nearest_m=np.empty(most.mpcs),
            excess_m=scratch(most.mpcs),
            segment_gain=scratch(most.clusters),
            seen=np.empty(most.clusters, bool),
            reach_m=scratch(most.clusters, dtype=np.float64),
            sector_power=np.empty((most.clusters, sectors)),
            mean_power=scratch(most.clusters, dtype=np.float64),
            rays=scratch(most.mpcs, 3),
        )


@inline
def _segment_gain(clusters: Floats, cluster: int, panel: Panel, block: int) -> Lanes:
    axis_m, row = load(panel.offsets_m, (block, 3)), clusters[cluster]
    along_m, up_m = axis_m - row[MIDDLE_M], load(panel.offsets_m, (block, 4)) - row[MIDDLE_UP_M]
    run_m = absolute(along_m * row[SLOPE_DIRECTION] + up_m * row[SLOPE_DIRECTION + 1])
    along, up = along_m * row[NARROWNESS], up_m * row[NARROWNESS + 1]
    gain = if_less(1.0, along * along + up * up, 0.0, double(exp(single(run_m * row[SLOPE_PER_M]))))
    return single(
        if_less(axis_m, clusters[cluster, START_M], 0.0, if_less(clusters[cluster, END_M], axis_m, 0.0, gain))
    )


@step
def average_over_sectors(paths: Paths, link: int, panel: Panel, side: SiteSide) -> None:
    """Fills `sector_power`, by which a standard level is shared out."""
    first = paths.first_cluster[link]
    for own in range(paths.first_cluster[link + 1] - first):
        row = paths.clusters[first + own]
        whole = row[START_M] == -math.inf and row[END_M] == math.inf and not row[SLOPE_PER_M]
        for sector in range(len(panel.sizes)):
            side.sector_power[own, sector] = whole
        for block in range(0 if whole else len(panel.sector)):
            store(side.segment_gain, own, _segment_gain(paths.clusters, first + own, panel, block))
            for lane in range(WIDTH):
                member, gain = panel.sector[block, lane], np.float64(side.segment_gain[own, lane])
                if member >= 0:
                    side.sector_power[own, member] += gain * gain / panel.sizes[member]


@inline
def _face_cluster(
    paths: Paths, link: int, mpcs: range, panel: Panel, block: int, tone: tuple[float, bool], side: SiteSide
) -> None:
    (cycles_per_m, polarised), first = tone, paths.first_mpc[paths.first_cluster[link]]
    px, py, pz = load(panel.offsets_m, (block, 0)), load(panel.offsets_m, (block, 1)), load(panel.offsets_m, (block, 2))
    sx, sy, sz = paths.site_m[link, 0], paths.site_m[link, 1], paths.site_m[link, 2]
    shaped, fields = polarised or panel.pattern.kind != ISOTROPIC or panel.pattern.rows > 1, side.fields
    if shaped:
        for mpc in mpcs:
            store(side.rays, (mpc - mpcs.start, 0), single(paths.bs_m[mpc, 0] - sx - px))
            store(side.rays, (mpc - mpcs.start, 1), single(paths.bs_m[mpc, 1] - sy - py))
            store(side.rays, (mpc - mpcs.start, 2), single(paths.bs_m[mpc, 2] - sz - pz))
        port_fields(
            panel.pattern, panel.mounts[block], polarised, 1.0, side.rays, len(mpcs), fields[mpcs.start - first :]
        )
    for mpc in mpcs:
        x, y, z, own = paths.bs_m[mpc, 0] - sx, paths.bs_m[mpc, 1] - sy, paths.bs_m[mpc, 2] - sz, mpc - first
        longer_m = norm(x - px, y - py, z - pz) - math.sqrt(x * x + y * y + z * z)
        side.nearest_m[own] = nearest_m = least(single(longer_m))
        store(side.excess_m, own, single(longer_m) - nearest_m)
        real, imaginary = delay_phasor(longer_m * cycles_per_m)
        for part in range(0, 4 if polarised else 2, 2):
            a, b = (
                times(load(fields, (own, part)), load(fields, (own, part + 1)), real, imaginary)
                if shaped
                else (real, imaginary)
            )
            store(fields, (own, part), a)
            store(fields, (own, part + 1), b)


@step
def face_scatterers(
    paths: Paths, link: int, panel: Panel, block: int, tone: tuple[float, bool], side: SiteSide
) -> None:
    """tone: the cycles per metre, and whether polarisation counts."""
    clusters, first = paths.clusters, paths.first_cluster[link]
    px, py, pz = load(panel.offsets_m, (block, 0)), load(panel.offsets_m, (block, 1)), load(panel.offsets_m, (block, 2))
    for cluster in range(first, paths.first_cluster[link + 1]):
        own, mpcs = cluster - first, range(paths.first_mpc[cluster], paths.first_mpc[cluster + 1])
        if not len(mpcs):
            continue
        gain = _segment_gain(clusters, cluster, panel, block)
        store(side.segment_gain, own, gain)
        for lane in range(WIDTH if paths.laws.levelled else 0):
            side.mean_power[own, lane] = side.sector_power[
                own, panel.sector[block, lane if panel.sector[block, lane] >= 0 else 0]
            ]
        side.seen[own] = total(gain) > 0
        if side.seen[own]:
            reach_m = norm(clusters[cluster, BS] - px, clusters[cluster, BS + 1] - py, clusters[cluster, BS + 2] - pz)
            store(side.reach_m, own, reach_m + clusters[cluster, LINK_M])
            _face_cluster(paths, link, mpcs, panel, block, tone, side)
