"""A geometry as kernels read it, the MPCs that are active at each snapshot, and the gains that all ports share."""

import math
from typing import NamedTuple

import numpy as np

from scenario_sim.arrays import NEPER_PER_DB, SPEED_OF_LIGHT_MPS, Complexes, Floats, Ints, offsets, owners, ranges
from scenario_sim.channel.geometry import EDGE_SLACK, LinkGeometry
from scenario_sim.compiler import inline, step
from scenario_sim.world.array_regions import inverse_half_axes, middles_m
from scenario_sim.world.gains import LEAST_TAPER_M, MOST_DECAY_GAIN_DB, taper_share
from scenario_sim.world.parts import Polygons, Regions
from scenario_sim.world.tiles import square_to_segment

# Columns of the cluster table. Positions count from the site, and gains are in nepers of amplitude.
BS, MS, LINK_M, DECAY_PER_M, START_M, END_M, MIDDLE_M, SLOPE_PER_M, SHADOWING, LOCAL, STATE = 0, 3, *range(6, 15)
# And for discs: their middle upward, their inverse half-axes, and the cosine and sine of the slope's direction.
MIDDLE_UP_M = 15
NARROWNESS = 16
SLOPE_DIRECTION = 18
# Columns of the snapshot table. DIRECT is A_LOS, or under a standard level the direct ray's share of the power.
USER = 0
HEADING = 3
DIRECT = 4
LEVEL = 5
STATE_GAINS = 6
MOST_DECAY = MOST_DECAY_GAIN_DB * NEPER_PER_DB / 2


class Laws(NamedTuple):
    """The constants of the model."""

    levelled: bool  # whether a standard level sets the power
    gain_at_1m: float
    half_exponent: float
    cutoff_m: float
    transition_m: float
    edge_per_m: float  # the slope inside A_VR's arctangent
    taper_share: float
    floor: float  # of g, which a standard level takes off so that an MPC is born with no power
    oxygen_per_m: float
    wavelength_m: float
    blocker_reach_m: float
    aperture_m: float  # no port is farther from its array's centre


class Paths(NamedTuple):
    """A `LinkGeometry` as plain arrays."""

    laws: Laws
    site_m: Floats  # [link, 3]
    k_factor: Floats  # [link]
    first_snapshot: Ints  # [link + 1]
    first_cluster: Ints  # [link + 1]
    snapshots: Floats  # [link snapshot, 9]
    clusters: Floats  # [cluster, 20]
    first_region: Ints  # [cluster + 1]
    regions: Floats  # [region, 6]: x and y from the site, radius, amplitude, and a polygon's run of edges
    edges_m: Floats  # [edge, 4], from the centre of their region
    first_mpc: Ints  # [cluster + 1]
    screens: Floats  # as in `Screens`
    first_screen: Ints
    cluster: Ints  # [MPC], and so are the rest
    since: Ints
    until: Ints
    discs_m: Floats
    bs_m: Floats
    ms_m: Floats
    link_delay_s: Floats
    amplitude: Complexes
    polarisation: Complexes


def _laws(geometry: LinkGeometry) -> Laws:
    environment = geometry.environment
    wavelength_m = geometry.band.wavelength_m
    transition_m = float(environment.vr_transition_m)
    cutoff_s = environment.cutoff_delay_s
    return Laws(
        levelled=geometry.level is not None,
        gain_at_1m=wavelength_m / (4 * math.pi),
        half_exponent=environment.path_loss_exponent / 2,
        cutoff_m=math.inf if cutoff_s is None else cutoff_s * SPEED_OF_LIGHT_MPS,
        transition_m=transition_m,
        edge_per_m=math.sqrt(8 / (wavelength_m * transition_m)) if transition_m else 0.0,
        taper_share=taper_share(environment),
        floor=10 ** (environment.mpc_gain_floor_db / 20) if geometry.level is not None else 0.0,
        oxygen_per_m=geometry.oxygen_db_per_m * NEPER_PER_DB / 2,
        wavelength_m=wavelength_m,
        blocker_reach_m=float(environment.blocker_reach_m),
        aperture_m=geometry.screens.aperture_m,
    )


def _outlines(regions: Regions, polygons: Polygons) -> tuple[Floats, Ints, Floats]:
    """Each region's radius for its rim, its first and last edge [region, 2], and the edges."""
    if not len(polygons.shape):
        return regions.radius_m, np.zeros((len(regions), 2)), polygons.edges_m
    is_polygon = regions.polygon >= 0
    counts = np.diff(polygons.first_edge)[regions.polygon] * is_polygon
    edges_m = polygons.edges_m[ranges(polygons.first_edge[regions.polygon], counts)]
    firsts = offsets(counts)
    return (
        np.where(is_polygon, polygons.depth_m[regions.polygon], regions.radius_m),
        np.column_stack([firsts[:-1], firsts[1:]]),
        edges_m - np.tile(regions.centre_m, 2)[owners(counts)],
    )


def flatten(geometry: LinkGeometry) -> Paths:
    clusters = geometry.near.clusters
    regions = geometry.near.regions
    level = geometry.level
    poses = geometry.poses
    sites_m = geometry.site_m[geometry.near.link]
    decay_per_m = -geometry.environment.decay_db_per_us * 1e6 / SPEED_OF_LIGHT_MPS * NEPER_PER_DB / 2
    columns = [
        clusters.bs_m - sites_m,
        clusters.ms_m - sites_m,
        clusters.link_delay_s * SPEED_OF_LIGHT_MPS,
        np.where(clusters.local, 0.0, decay_per_m),
        clusters.segment_m,
        middles_m(clusters.segment_m),
        clusters.slope_db_per_m * (NEPER_PER_DB / 2),
        clusters.shadowing_db * (NEPER_PER_DB / 2),
        clusters.local,
        clusters.state,
        middles_m(clusters.segment_up_m),
        inverse_half_axes(clusters),
        np.cos(clusters.slope_direction_rad),
        np.sin(clusters.slope_direction_rad),
    ]
    snapshots = np.empty((len(poses), STATE_GAINS + 3))
    snapshots[:, USER:HEADING] = poses.position_m - np.repeat(geometry.site_m, np.diff(geometry.first_snapshot), axis=0)
    snapshots[:, HEADING] = poses.heading_rad
    snapshots[:, DIRECT] = geometry.los_gain if level is None else level.direct_share
    if level is not None:
        snapshots[:, LEVEL] = np.exp((level.shadow_fading_db - level.path_loss_db) * (NEPER_PER_DB / 2))
        snapshots[:, STATE_GAINS:] = level.state_gain
    radius_m, edge_runs, edges_m = _outlines(regions, geometry.polygons)
    circles = [regions.centre_m - sites_m[regions.cluster, :2], radius_m, 10 ** (regions.gain_db / 20), edge_runs]
    return Paths(
        _laws(geometry),
        geometry.site_m,
        10 ** (geometry.los_k_db / 10),
        geometry.first_snapshot,
        geometry.first_cluster,
        snapshots,
        np.ascontiguousarray(np.column_stack(columns)),
        geometry.near.first_regions,
        np.ascontiguousarray(np.column_stack(circles)),
        edges_m,
        geometry.first_mpc,
        geometry.screens.table,
        geometry.screens.first,
        *(np.ascontiguousarray(each) for each in (geometry.mpcs.cluster, geometry.mpcs.since, geometry.mpcs.until)),
        *(np.ascontiguousarray(each) for each in (geometry.discs_m, *vars(geometry.scatterers).values())),
    )


class Sizes(NamedTuple):
    """The most that one link has of each, for scratch memory."""

    snapshots: int
    clusters: int
    mpcs: int
    entries: int  # active MPCs, summed over snapshots


def largest(geometry: LinkGeometry, links: Ints) -> Sizes:
    firsts = geometry.first_snapshot, geometry.first_cluster, geometry.first_mpc[geometry.first_cluster]
    entries = offsets(geometry.mpc_counts)[geometry.first_snapshot]
    return Sizes(*(int(np.diff(each)[links].max(initial=0)) + 1 for each in (*firsts, entries)))


class Active(NamedTuple):
    """The active MPCs of one link. An epoch is a run of snapshots that have the same; a group, those of one cluster."""

    epoch: Ints  # [snapshot + 1]
    first_entry: Ints  # [epoch + 1]
    mpc: Ints  # [entry]
    first_group: Ints  # [epoch + 1]
    group_entry: Ints  # [group + 1]: its first
    cursor: Ints

    @classmethod
    def sized(cls, most: Sizes) -> "Active":
        short = most.snapshots + 1
        long = most.entries + 1
        return cls(*(np.empty(size, np.int64) for size in (short, short, long, short, long, short)))


@inline
def _number_epochs(paths: Paths, first: int, snapshots: int, mpcs: range, epoch: Ints) -> int:
    for snapshot in range(snapshots + 1):
        epoch[snapshot] = snapshot == snapshots
    for mpc in mpcs:
        epoch[paths.since[mpc] - first] = 1
        epoch[paths.until[mpc] - first] = 1
    epoch[0] = 0
    for snapshot in range(snapshots):
        epoch[snapshot + 1] += epoch[snapshot]
    return int(epoch[snapshots])


@step
def list_active(paths: Paths, link: int, active: Active) -> None:
    first = paths.first_snapshot[link]
    epoch = active.epoch
    cursor = active.cursor
    mpcs = range(paths.first_mpc[paths.first_cluster[link]], paths.first_mpc[paths.first_cluster[link + 1]])
    epochs = _number_epochs(paths, first, paths.first_snapshot[link + 1] - first, mpcs, epoch)
    for each in range(epochs + 1):
        cursor[each] = 0
    for mpc in mpcs:
        cursor[epoch[paths.since[mpc] - first]] += 1
        cursor[epoch[paths.until[mpc] - first]] -= 1
    held = 0
    entries = 0
    for each in range(epochs + 1):
        held += cursor[each]
        active.first_entry[each] = entries
        cursor[each] = entries
        entries = entries + held
    for mpc in mpcs:
        for each in range(epoch[paths.since[mpc] - first], epoch[paths.until[mpc] - first]):
            active.mpc[cursor[each]] = mpc
            cursor[each] += 1
    groups = 0
    for each in range(epochs):
        active.first_group[each] = groups
        cluster = -1
        for entry in range(active.first_entry[each], active.first_entry[each + 1]):
            active.group_entry[groups] = entry
            groups += paths.cluster[active.mpc[entry]] != cluster
            cluster = paths.cluster[active.mpc[entry]]
    active.first_group[epochs] = groups
    active.group_entry[groups] = active.first_entry[epochs]


@inline
def _edge_gain(laws: Laws, distance_m: float, radius_m: float) -> float:
    if laws.levelled:
        depth = min(
            max((radius_m - distance_m) / max(laws.taper_share * radius_m, min(radius_m, LEAST_TAPER_M)), 0.0), 1.0
        )
        return (depth * depth * (3 - 2 * depth)) ** 2
    if laws.transition_m == 0:
        return 1.0
    return 0.5 - math.atan((distance_m - radius_m + laws.transition_m) * laws.edge_per_m) / math.pi


@step
def _depth_m(edges_m: Floats, edges: range, x: float, y: float) -> float:
    """The distance to a polygon's outline; negative outside."""
    square_m2 = 1e30
    inside = False
    for edge in edges:
        ax, ay, bx, by = edges_m[edge, 0], edges_m[edge, 1], edges_m[edge, 2], edges_m[edge, 3]
        square_m2 = min(square_m2, square_to_segment(x, y, ax, ay, bx, by))
        if (ay > y) != (by > y) and x < ax + (y - ay) * (bx - ax) / (by - ay):
            inside = not inside
    return math.sqrt(square_m2) if inside else -math.sqrt(square_m2)


@inline
def distance_m(table: Floats, row: int, column: int, x: float, y: float, z: float) -> float:
    """From the point in three columns of a table."""
    x, y, z = table[row, column] - x, table[row, column + 1] - y, table[row, column + 2] - z
    return math.sqrt(x * x + y * y + z * z)


@inline
def cluster_gain(paths: Paths, cluster: int, snapshot: int) -> tuple[float, float]:
    """A_VR, shadowing, the state's share and A_τ between the arrays' centres, as an amplitude. Also ln A_τ alone."""
    clusters = paths.clusters
    regions = paths.regions
    laws = paths.laws
    gain = 0.0
    decay = 0.0
    x, y, z = paths.snapshots[snapshot, USER], paths.snapshots[snapshot, USER + 1], paths.snapshots[snapshot, USER + 2]
    for region in range(paths.first_region[cluster], paths.first_region[cluster + 1]):
        east_m = x - regions[region, 0]
        north_m = y - regions[region, 1]
        apart_m = math.sqrt(east_m**2 + north_m**2)
        if regions[region, 5] > regions[region, 4]:
            edges = range(int(regions[region, 4]), int(regions[region, 5]))
            apart_m = regions[region, 2] - _depth_m(paths.edges_m, edges, east_m, north_m)
        if apart_m < regions[region, 2] * EDGE_SLACK + 1e-9:
            edge = 1.0 if clusters[cluster, LOCAL] else _edge_gain(laws, apart_m, regions[region, 2])
            gain = max(gain, edge * regions[region, 3])
    if laws.levelled and clusters[cluster, STATE] >= 0:
        gain *= paths.snapshots[snapshot, STATE_GAINS + int(clusters[cluster, STATE])]
    if clusters[cluster, DECAY_PER_M]:
        direct_m = math.sqrt(x * x + y * y + z * z)
        late_m = distance_m(clusters, cluster, BS, 0.0, 0.0, 0.0) + distance_m(clusters, cluster, MS, x, y, z)
        late_m = min(late_m + clusters[cluster, LINK_M] - direct_m, max(laws.cutoff_m - direct_m, laws.cutoff_m / 2))
        decay = min(late_m * clusters[cluster, DECAY_PER_M], MOST_DECAY)
    return gain * math.exp(clusters[cluster, SHADOWING] + decay), decay
