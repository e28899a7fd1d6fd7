"""The default kernel. One call takes many links; each goes through the user's side once, then block by block.

Positions count from the site. Lengths and phases are double precision until whole cycles are gone; the rest is single.
Nothing that a snapshot gets depends on which other snapshots or links are in the call.
"""

import math
from typing import NamedTuple

import numpy as np

from scenario_sim.arrays import SPEED_OF_LIGHT_MPS, Floats, Ints
from scenario_sim.channel import nufft
from scenario_sim.channel.active import (
    DECAY_PER_M,
    DIRECT,
    LEVEL,
    MOST_DECAY,
    MS,
    USER,
    Active,
    Paths,
    Sizes,
    distance_m,
    flatten,
    largest,
    list_active,
)
from scenario_sim.channel.fields import port_fields
from scenario_sim.channel.geometry import LinkGeometry
from scenario_sim.channel.responses import LinkAntennas, Responses
from scenario_sim.channel.shadows import Shade, direct_shadow, mark_first_legs, shade_first_legs
from scenario_sim.channel.site_side import Panel, SiteSide, average_over_sectors, face_scatterers, panels
from scenario_sim.channel.user_side import DECAY, GAIN, POWER, UserArray, UserSide, fill_user_side, user_array
from scenario_sim.compiler import inline, kernel, step
from scenario_sim.cores import side_by_side, threads_for
from scenario_sim.vector.lanes import WIDTH, Lanes, double, fma, if_less, least, load, scratch, single, sqrt, store
from scenario_sim.vector.series import delay_phasor, exp, log, norm, times

Moments = tuple[Lanes, Lanes, Lanes]  # Σ power × (length less that between the arrays' centres)ⁿ


_LINKS_PER_THREAD = 6  # With fewer, threads share each link's snapshots.


class _Output(NamedTuple):
    """`Responses`, as the kernel reads them."""

    first_series: Ints
    first_row: Ints
    start: Ints
    moments: Floats
    values: Floats
    numbers: int  # for one pair of ports
    taps: bool
    all_gains: bool
    polarised: bool
    cycles_per_m: float
    cells_per_m: float
    part: int = 0  # of each link's snapshots, where threads share them
    parts: int = 1


class _Scratch(NamedTuple):
    """Memory for one snapshot of one block."""

    terms: nufft.Terms
    entry: Ints  # [term]: its place among the snapshot's paths
    starts: Ints  # [lanes]: where each port's output goes, or −1
    sums: Floats  # [3, lanes]
    rays: Floats
    los_fields: Floats  # [2, 1, 4, lanes]
    grid: Floats
    square: Floats

    @classmethod
    def sized(cls, most: Sizes, plan: nufft.Plan) -> "_Scratch":
        return cls(
            terms=nufft.Terms(scratch(most.mpcs, 3), np.empty(most.mpcs, np.int64)),
            entry=np.empty(most.mpcs, np.int64),
            starts=np.empty(WIDTH, np.int64),
            sums=scratch(3, dtype=np.float64),
            rays=scratch(1, 3),
            los_fields=scratch(2, 1, 4),
            grid=scratch(plan.cells + nufft.TAPS, 2),
            square=scratch(WIDTH),
        )


class _Work(NamedTuple):
    """All that the steps of one call share."""

    paths: Paths
    user: UserArray
    panel: Panel
    plan: nufft.Plan
    out: _Output
    active: Active
    near: UserSide
    far: SiteSide
    shade: Shade
    memory: _Scratch


class _At(NamedTuple):
    """One snapshot of one link, between a user's port and a block."""

    link: int
    own: int  # the snapshot's number in the link
    port: int
    block: int
    synthesise: bool


@inline
def _groups(work: _Work, at: _At) -> range:
    epoch = work.active.epoch[at.own]
    return range(work.active.first_group[epoch], work.active.first_group[epoch + 1])


@inline
def _cluster_of(work: _Work, group: int) -> int:
    return int(work.paths.cluster[work.active.mpc[work.active.group_entry[group]]])


@inline
def _shared_level(work: _Work, at: _At) -> tuple[Lanes, Lanes]:
    """The factor on the scattered paths and the direct ray's amplitude that share out a standard level."""
    paths = work.paths
    groups = _groups(work, at)
    power = double(0.0)
    for group in groups:
        pair = work.near.first_pair[at.own] + group - groups.start
        own = _cluster_of(work, group) - paths.first_cluster[at.link]
        power += load(work.far.mean_power, own) * (work.near.groups[pair, GAIN] ** 2 * work.near.groups[pair, POWER])
    snapshot = paths.first_snapshot[at.link] + at.own
    # The standard gives a co-polar pair the whole level, where COST 2100 gives it half.
    level = paths.snapshots[snapshot, LEVEL] * (math.sqrt(2) if work.out.polarised else 1.0)
    share = if_less(0.0, power, paths.snapshots[snapshot, DIRECT], 1.0)
    return level * sqrt((1 - share) / if_less(0.0, power, power, 1.0)), level * sqrt(share)


@inline
def _port_decay(work: _Work, at: _At, cluster: int, direct_m: Lanes, at_centres: float) -> Lanes:
    """A_τ of each port over that between the arrays' centres."""
    paths = work.paths
    port_m = work.near.ports_m[at.own, at.port]
    cutoff_m = work.paths.laws.cutoff_m
    onward_m = distance_m(paths.clusters, cluster, MS, port_m[0], port_m[1], port_m[2])
    late_m = load(work.far.reach_m, cluster - paths.first_cluster[at.link]) + onward_m - direct_m
    cut_m = if_less(direct_m, cutoff_m / 2, cutoff_m - direct_m, cutoff_m / 2)
    decay = if_less(late_m, cut_m, late_m, cut_m) * paths.clusters[cluster, DECAY_PER_M]
    return exp(single(if_less(decay, MOST_DECAY, decay, MOST_DECAY) - at_centres))


@inline
def _add_group(work: _Work, at: _At, group: int, gain: Lanes, count: int) -> tuple[Moments, float, int]:
    """Lists one cluster's terms. Its moments are about its first path, which keeps them small enough for singles."""
    active = work.active
    far = work.far
    terms = work.memory.terms
    cells_per_m = work.out.cells_per_m
    first_entry = active.first_entry[active.epoch[at.own]]
    first_mpc = work.paths.first_mpc[work.paths.first_cluster[at.link]]
    start = active.group_entry[group]
    lengths_m = work.near.length_m[at.port]
    parts = work.near.coefficient[at.port]
    first_slot = work.near.first_slot[at.own] + start - first_entry
    shaded = work.shade.marked[at.own]
    base_m = lengths_m[first_slot]
    sum_0 = single(0.0)
    sum_1 = single(0.0)
    sum_2 = single(0.0)
    for own in range(active.group_entry[group + 1] - start):
        # Unsigned, as Numba checks every other index for counting from the end.
        mpc = np.uint64(active.mpc[np.uint64(start + own)] - first_mpc)
        slot = np.uint64(first_slot + own)
        real, imaginary = times(load(far.fields, (mpc, 0)), load(far.fields, (mpc, 1)), parts[0, slot], parts[1, slot])
        if work.out.polarised:
            a, b = times(load(far.fields, (mpc, 2)), load(far.fields, (mpc, 3)), parts[2, slot], parts[3, slot])
            real = real + a
            imaginary = imaginary + b
        if shaded:
            shadow = load(work.shade.gains, np.uint64(start - first_entry + own))
            real = real * shadow
            imaginary = imaginary * shadow
        length_m = lengths_m[slot] + far.nearest_m[mpc]
        excess_m = load(far.excess_m, mpc)
        power = fma(real, real, imaginary * imaginary)
        later_m = excess_m + (length_m - base_m)
        sum_0 = sum_0 + power
        sum_1 = fma(power, later_m, sum_1)
        sum_2 = fma(power * later_m, later_m, sum_2)
        if at.synthesise:
            whole = np.floor(length_m * cells_per_m)
            term = np.uint64(count + own)
            terms.origins[term] = int(whole)
            store(terms.values, (term, 0), real * gain)
            store(terms.values, (term, 1), imaginary * gain)
            store(terms.values, (term, 2), fma(excess_m, cells_per_m, length_m * cells_per_m - whole))
    for own in range(active.group_entry[group + 1] - start if work.out.taps else 0):
        work.memory.entry[count + own] = start + own - first_entry
    count += (active.group_entry[group + 1] - start) * at.synthesise
    return (double(sum_0), double(sum_1), double(sum_2)), base_m, count


@inline
def _shifted(sums: Moments, own: Moments, weight: Lanes, by_m: Lanes) -> Moments:
    """`sums`, with moments added that were taken about a length `by_m` greater."""
    first = fma(own[0], by_m, own[1])
    return (
        fma(weight, own[0], sums[0]),
        fma(weight, first, sums[1]),
        fma(weight, fma(first + own[1], by_m, own[2]), sums[2]),
    )


@inline
def _los_coupling(work: _Work, at: _At) -> tuple[Lanes, Lanes]:
    """The product of the two ends' fields along the direct line."""
    rays = work.memory.rays
    fields = work.memory.los_fields
    polarised = work.out.polarised
    for axis in range(3):
        store(
            rays,
            (0, axis),
            single(work.near.ports_m[at.own, at.port, axis] - load(work.panel.offsets_m, (at.block, axis))),
        )
    x, y, z = load(rays, (0, 0)), load(rays, (0, 1)), load(rays, (0, 2))
    port_fields(work.panel.pattern, work.panel.mounts[at.block], polarised, 1.0, rays, 1, fields[0])
    cosine = work.near.turns[at.own, 0]
    sine = work.near.turns[at.own, 1]
    store(rays, (0, 0), x * -cosine - y * sine)
    store(rays, (0, 1), x * sine - y * cosine)
    store(rays, (0, 2), 0.0 - z)
    port_fields(work.user.pattern, work.user.mounts[at.port], polarised, -1.0, rays, 1, fields[1])
    a, b = times(load(fields, (0, 0, 0)), load(fields, (0, 0, 1)), load(fields, (1, 0, 0)), load(fields, (1, 0, 1)))
    if not polarised:
        return a, b
    c, d = times(load(fields, (0, 0, 2)), load(fields, (0, 0, 3)), load(fields, (1, 0, 2)), load(fields, (1, 0, 3)))
    return (a - c) * math.sqrt(0.5), (b - d) * math.sqrt(0.5)


@inline
def _add_direct_ray(work: _Work, at: _At, gain: Lanes, direct_m: Lanes, count: int) -> Lanes:
    """Lists its term, and returns its power."""
    (a, b) = _los_coupling(work, at)
    terms = work.memory.terms
    epoch = work.active.epoch[at.own]
    if at.synthesise:
        cosine, sine = delay_phasor(direct_m * work.out.cycles_per_m)
        real, imaginary = times(a * single(gain), b * single(gain), cosine, sine)
        terms.origins[count] = int(least(direct_m) * work.out.cells_per_m)
        work.memory.entry[count] = work.active.first_entry[epoch + 1] - work.active.first_entry[epoch]
        store(terms.values, (count, 0), real)
        store(terms.values, (count, 1), imaginary)
        store(terms.values, (count, 2), single(direct_m * work.out.cells_per_m - terms.origins[count]))
    return double(fma(a, a, b * b)) * gain * gain


@step
def _sum_paths(work: _Work, at: _At) -> tuple[Moments, int]:
    """Lists all terms, and returns their moments and their number."""
    paths = work.paths
    near = work.near
    laws = work.paths.laws
    offsets_m = work.panel.offsets_m[at.block]
    snapshot = paths.first_snapshot[at.link] + at.own
    port_m = near.ports_m[at.own, at.port]
    groups = _groups(work, at)
    direct_m = norm(port_m[0] - load(offsets_m, 0), port_m[1] - load(offsets_m, 1), port_m[2] - load(offsets_m, 2))
    centres_m = distance_m(paths.snapshots, snapshot, USER, 0.0, 0.0, 0.0)
    zero = double(0.0)
    if laws.levelled:
        loss, direct_gain = _shared_level(work, at)
    else:
        loss = double(laws.gain_at_1m * exp(-laws.half_exponent * log(single(direct_m))))
        direct_gain = zero
    sums = (zero, zero, zero)
    scattered = zero
    count = 0
    for group in groups:
        pair = near.first_pair[at.own] + group - groups.start
        cluster = _cluster_of(work, group)
        if work.far.seen[cluster - paths.first_cluster[at.link]]:
            shape = load(work.far.segment_gain, cluster - paths.first_cluster[at.link])
            if paths.clusters[cluster, DECAY_PER_M] and not laws.levelled:
                shape *= _port_decay(work, at, cluster, direct_m, near.groups[pair, DECAY])
            gain = double(shape) * loss * near.groups[pair, GAIN]
            own, base_m, count = _add_group(work, at, group, single(gain), count)
            sums = _shifted(sums, own, gain * gain, double(base_m - centres_m))
            scattered = fma(gain * gain, near.groups[pair, POWER], scattered)
    if not laws.levelled and paths.snapshots[snapshot, DIRECT] > 0:
        k = paths.k_factor[at.link]
        direct_gain = paths.snapshots[snapshot, DIRECT] * sqrt(
            if_less(0.0, scattered, k * scattered, k / (1 + k) * loss * loss)
        )
    if least(0.0 - direct_gain) < 0:
        if len(paths.screens):
            direct_gain *= double(direct_shadow(paths, snapshot, port_m, offsets_m))
        power = _add_direct_ray(work, at, direct_gain, direct_m, count)
        sums = _shifted(sums, (power, zero, zero), double(1.0), direct_m - centres_m)
        count = count + at.synthesise
    return sums, count


@inline
def _write_taps(work: _Work, count: int) -> None:
    terms = work.memory.terms
    starts = work.memory.starts
    values = work.out.values
    for lane in range(WIDTH):
        for term in range(count if starts[lane] >= 0 else 0):
            at = starts[lane] + 3 * work.memory.entry[term]
            values[at] = terms.values[term, 0, lane]
            values[at + 1] = terms.values[term, 1, lane]
            values[at + 2] = (terms.origins[term] + float(terms.values[term, 2, lane])) / SPEED_OF_LIGHT_MPS


@inline
def _deliver(work: _Work, at: _At, sums: Moments, count: int) -> None:
    out = work.out
    panel = work.panel
    memory = work.memory
    for order in range(3):
        store(memory.sums, order, sums[order])
    used = 0
    for lane in range(WIDTH):
        memory.starts[lane] = -1
        sector = panel.sector[at.block, lane]
        if sector >= 0:
            used += 1
            series = out.first_series[at.link] + sector
            for order in range(3):
                out.moments[out.first_row[series] + at.own, order] += memory.sums[order, lane]
            if out.start[series] >= 0:
                ports = (at.own * len(work.user.offsets_m) + at.port) * panel.sizes[sector] + panel.port[at.block, lane]
                memory.starts[lane] = out.start[series] + ports * out.numbers
    if at.synthesise and out.taps:
        _write_taps(work, count)
    elif at.synthesise:
        narrow = panel.aperture_m[at.block] * out.cells_per_m < 0.999
        nufft.transform(
            memory.terms, count, (used, narrow), work.plan, memory.grid, memory.square, memory.starts, out.values
        )


@inline
def _shade_block(work: _Work, link: int, own: int, block: int) -> None:
    entries = work.active.first_entry
    epoch = work.active.epoch[own]
    shade = work.shade
    mpcs = work.active.mpc[entries[epoch] : entries[epoch + 1]]
    marks = shade.marks[work.near.first_slot[own] :]
    shade_first_legs(work.paths, link, own, mpcs, marks, work.panel.offsets_m[block], work.far.seen, shade.gains)


@step
def _respond_block(work: _Work, link: int, block: int, synthesise: bool) -> None:
    face_scatterers(work.paths, link, work.panel, block, (work.out.cycles_per_m, work.out.polarised), work.far)
    count = work.paths.first_snapshot[link + 1] - work.paths.first_snapshot[link]
    for own in range(count * work.out.part // work.out.parts, count * (work.out.part + 1) // work.out.parts):
        if work.shade.marked[own]:
            _shade_block(work, link, own, block)
        for port in range(len(work.user.offsets_m)):
            at = _At(link, own, port, block, synthesise)
            sums, count = _sum_paths(work, at)
            _deliver(work, at, sums, count)


@step
def _respond_link(work: _Work, link: int) -> None:
    out = work.out
    ready = False
    for block in range(len(work.panel.sector)):
        synthesise = False
        for sector in work.panel.sector[block]:
            synthesise |= sector >= 0 and out.start[out.first_series[link] + sector] >= 0
        if (synthesise or out.all_gains) and not ready:
            list_active(work.paths, link, work.active)
            fill_user_side(work.paths, link, work.active, work.user, out.polarised, out.cycles_per_m, work.near)
            if len(work.paths.screens):
                mark_first_legs(work.paths, link, work.active, work.near.first_slot, work.shade)
            if work.paths.laws.levelled:
                average_over_sectors(work.paths, link, work.panel, work.far)
            ready = True
        if synthesise or out.all_gains:
            _respond_block(work, link, block, synthesise)


@kernel
def _respond(work: _Work, links: Ints) -> None:
    for link in links:
        if work.paths.first_snapshot[link] < work.paths.first_snapshot[link + 1]:
            _respond_link(work, link)


def respond(geometry: LinkGeometry, antennas: LinkAntennas, responses: Responses, all_gains: bool = True) -> None:
    """Fills `responses`. Without `all_gains`, only those series get their moments whose channel is wanted."""
    frequencies_hz = geometry.band.frequencies_hz
    paths = flatten(geometry)
    plan = nufft.plan(1 if responses.taps else len(frequencies_hz))
    spacing_hz = (frequencies_hz[-1] - frequencies_hz[0]) / max(len(frequencies_hz) - 1, 1)
    middle_hz = geometry.band.carrier_hz if responses.taps else frequencies_hz[len(frequencies_hz) // 2]
    out = _Output(
        first_series=responses.first_series,
        first_row=responses.first_row,
        start=responses.start,
        moments=responses.moments,
        values=responses.values,
        numbers=responses.width * (3 if responses.taps else 2),
        taps=responses.taps,
        all_gains=all_gains,
        polarised=False,
        cycles_per_m=float(middle_hz / SPEED_OF_LIGHT_MPS),
        cells_per_m=1.0 if responses.taps else float(spacing_hz * plan.cells / SPEED_OF_LIGHT_MPS),
    )
    most = largest(geometry, np.arange(len(geometry)))
    groups = [
        (user, user_array(user), panels(sectors, geometry.environment.has_array_discs), links)
        for user, sectors, links in antennas.groups()
    ]
    links_of_user = {user: antennas.user == antennas.user[links[0]] for user, *_, links in groups}
    user_sizes = {user: largest(geometry, np.flatnonzero(own)) for user, own in links_of_user.items()}
    pairs = (responses.user_ports * responses.bs_ports) @ responses.snapshots
    terms = pairs * geometry.mpc_counts.sum() / max(len(geometry.mpc_counts), 1)
    threads = threads_for(terms)
    # No two threads write to one row, so the result is the same for any number of them.
    by_link = len(geometry) >= _LINKS_PER_THREAD * threads

    def work(thread: int) -> None:
        active = Active.sized(most)
        shade = Shade.sized(most)
        memory = _Scratch.sized(most, plan)
        far = SiteSide.sized(most, max(map(len, antennas.sites)))
        sides = {user: UserSide.sized(sizes, len(user)) for user, sizes in user_sizes.items()}
        share = out if by_link else out._replace(part=thread, parts=threads)
        for user, array, own_panels, links in groups:
            own_links = links[thread::threads].copy() if by_link else links
            for panel in own_panels:
                own = share._replace(polarised=user.polarised or panel.polarised)
                _respond(_Work(paths, array, panel, plan, own, active, sides[user], far, shade, memory), own_links)

    side_by_side(work, threads)
