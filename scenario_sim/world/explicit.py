"""A world given as tables: read from a folder, and laid out for writing to one."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from scenario_sim.arrays import Bools, Floats, Ints, offsets, ranges
from scenario_sim.errors import InputError
from scenario_sim.inputs.columns import Table
from scenario_sim.inputs.frame import Frame
from scenario_sim.inputs.tables import read_table
from scenario_sim.scenario.environment import Environment
from scenario_sim.world.mpcs import draw_polarisation
from scenario_sim.world.parts import (
    ANY_STATE,
    STATES,
    Clusters,
    Corridors,
    LinkClusters,
    Polygons,
    Regions,
    Scatterers,
    World,
)
from scenario_sim.world.polygons import read_regions
from scenario_sim.world.tiles import ID, RADIUS, X, Y, by_cluster, touched_regions

_POSITIONS = [f"{side}_{axis}_m" for side in ("bs", "ms") for axis in "xyz"]
_POLARISATION = [f"{term}_{part}" for term in ("vv", "vh", "hv", "hh") for part in ("re", "im")]
_DISC = ["offset_x_m", "offset_y_m", "radius_m"]
_SEGMENT = ["segment_start_m", "segment_end_m"]
_SEGMENT_UP = ["segment_bottom_m", "segment_top_m"]
COLUMNS = {
    "regions": ["cluster_id", "base_station", "x_m", "y_m", "radius_m", "gain_db", "shape"],
    "clusters": [
        "cluster_id",
        *_POSITIONS,
        "link_delay_s",
        "shadowing_db",
        *_SEGMENT,
        "slope_db_per_m",
        "local",
        "state",
        "floor",
        *_SEGMENT_UP,
        "slope_direction_deg",
    ],
    "mpcs": [
        "cluster_id",
        "mpc_id",
        *_POSITIONS,
        "amplitude_re",
        "amplitude_im",
        *_DISC,
        *_POLARISATION,
        "link_delay_s",
    ],
    "los": ["base_station", "k_db", "seed"],
}
_TYPES = {"cluster_id": pa.int64(), "mpc_id": pa.int32(), "base_station": pa.string(), "local": pa.bool_()}
_TYPES |= {"state": pa.string(), "floor": pa.int32(), "seed": pa.string(), "shape": pa.string()}
# further columns of the table of regions
_GAIN = 4
_POLYGON = 5
SCHEMAS = {name: pa.schema([(c, _TYPES.get(c, pa.float64())) for c in columns]) for name, columns in COLUMNS.items()}


def world_files(folder: Path) -> dict[str, Path]:
    if not folder.is_dir():
        raise InputError(f"{folder}: not a folder. environment.world names the folder that holds the world's tables.")
    files: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        name, _, extension = path.name.lower().partition(".")
        if name in COLUMNS and extension in ("parquet", "csv"):
            if name in files:
                raise InputError(f"{folder}: both {files[name].name} and {path.name} are there. Remove one.")
            files[name] = path
    for name in ("regions", "clusters", "mpcs"):
        if name not in files:
            raise InputError(f"{folder}: there is no {name}.parquet or {name}.csv. Add it.")
    return files


def _repeated(*keys: Ints) -> Bools:
    order = np.lexsort(keys)
    repeated = np.zeros(len(order), bool)
    repeated[order[1:]] = np.all([np.diff(key[order]) == 0 for key in keys], axis=0)
    return repeated


def _stack(table: Table, names: list[str], blank: float | None = None) -> Floats:
    return np.column_stack([table.numbers(name, blank) for name in names])


def _delays_s(table: Table, blank: float) -> Floats:
    delays_s = table.numbers("link_delay_s", blank)
    table.refuse((delays_s < 0) | (delays_s > 1e-2), "link_delay_s must be from 0 to 0.01. Give it in seconds.")
    return delays_s


@dataclass(frozen=True)
class WorldTables:
    """All sites' share of an explicit world. MPCs are sorted by cluster, and a cluster's recipe is its first row."""

    clusters: Clusters
    regions: Regions
    polygons: Polygons
    region_owners: list[str]
    mpc_ids: Ints
    scatterers: Scatterers
    discs: Floats
    los_k_db: dict[str, float]
    seed: int | None  # of the fields and states of a standard level


def _read_mpcs(table: Table, environment: Environment) -> tuple[Ints, Ints, Scatterers, Floats]:
    owners = table.integers("cluster_id")
    ids = table.integers("mpc_id")
    table.refuse((ids < 0) | (ids >= 2**31), "mpc_id must be from 0 to 2147483647.")
    table.refuse(_repeated(owners, ids), "this mpc_id occurs twice in its cluster. Give each MPC its own.")
    radii_m = table.numbers("radius_m", np.nan)
    table.refuse(radii_m <= 0, "radius_m must be positive, or empty for an MPC without an MPC-VR.")
    offsets_m = _stack(table, _DISC[:2], np.nan)
    table.refuse(np.isnan(offsets_m).any(axis=1) & (radii_m > 0), "an MPC-VR needs offset_x_m and offset_y_m.")
    if any(name in table for name in _POLARISATION):
        polarisation = _stack(table, _POLARISATION).view(complex).reshape(-1, 2, 2)
    else:
        polarisation = draw_polarisation(owners, ids, np.tile(np.array(environment.xpr_db, float), (len(ids), 1)))
    amplitudes = table.numbers("amplitude_re") + 1j * table.numbers("amplitude_im")
    ends_m = _stack(table, _POSITIONS[:3]), _stack(table, _POSITIONS[3:])
    scatterers = Scatterers(*ends_m, _delays_s(table, np.nan), amplitudes, polarisation)
    order = np.lexsort((ids, owners))
    return owners[order], ids[order], scatterers.take(order), np.column_stack([offsets_m, radii_m])[order]


def _read_clusters(table: Table, mpc_owners: Ints, discs: Floats) -> Clusters:
    ids = table.integers("cluster_id")
    table.refuse(_repeated(ids), "this cluster_id occurs twice. Give each cluster its own.")
    segments_m = np.column_stack([table.numbers(_SEGMENT[0], -np.inf), table.numbers(_SEGMENT[1], np.inf)])
    table.refuse(segments_m[:, 0] > segments_m[:, 1], "segment_start_m is beyond segment_end_m. Swap them.")
    up_m = np.column_stack([table.numbers(_SEGMENT_UP[0], -np.inf), table.numbers(_SEGMENT_UP[1], np.inf)])
    table.refuse(up_m[:, 0] > up_m[:, 1], "segment_bottom_m is above segment_top_m. Swap them.")
    partial = np.isfinite(up_m).any(axis=1) & ~np.isfinite(np.hstack([segments_m, up_m])).all(axis=1)
    table.refuse(partial, "a disc needs its start, end, bottom and top. Give all four, or no bottom and top.")
    flags, states = (
        np.array([cell.lower() for cell in table.text(name)] if name in table else [""] * len(ids), str)
        for name in ("local", "state")
    )
    table.refuse(~np.isin(states, ["", *STATES]), "state must be los, nlos, indoor or empty.")
    table.refuse(~np.isin(flags, ["", "0", "1", "false", "true"]), "local must be true, false or empty.")
    first = np.searchsorted(mpc_owners, ids)
    clusters = Clusters(
        cluster_id=ids,
        bs_m=_stack(table, _POSITIONS[:3]),
        ms_m=_stack(table, _POSITIONS[3:]),
        link_delay_s=_delays_s(table, 0.0),
        shadowing_db=table.numbers("shadowing_db", 0.0),
        segment_m=segments_m,
        segment_up_m=up_m,
        slope_db_per_m=table.numbers("slope_db_per_m", 0.0),
        slope_direction_rad=np.radians(table.numbers("slope_direction_deg", 0.0)),
        local=np.isin(flags, ["1", "true"]),
        mpc_count=np.searchsorted(mpc_owners, ids, side="right") - first,
        has_discs=np.isin(ids, mpc_owners[discs[:, 2] > 0]),
        state=np.select([states == name for name in STATES], range(len(STATES)), ANY_STATE),
        floor=table.numbers("floor", 0.0).astype(np.int64),
        recipe=first[:, None],
    )
    return clusters.take(np.argsort(ids))


def read_world(files: Mapping[str, Path], environment: Environment, frame: Frame) -> WorldTables:
    tables = {}
    for name, path in files.items():
        wanted = {column: [column] for column in COLUMNS[name]}
        wanted |= {"geometry": ["geometry", "wkt", "geom"]} if name == "regions" else {}
        tables[name] = read_table(path, wanted, labels=["base_station", "state", "seed", "shape", "geometry"])
    # A misspelt header must not pass for an empty column.
    tables["clusters"].require("link_delay_s", "shadowing_db", *_SEGMENT, "slope_db_per_m")
    tables["mpcs"].require(*_DISC)
    mpc_owners, mpc_ids, scatterers, discs = _read_mpcs(tables["mpcs"], environment)
    clusters = _read_clusters(tables["clusters"], mpc_owners, discs)
    if np.isfinite(clusters.segment_up_m).any() and not environment.has_array_discs:
        raise InputError(f'{files["clusters"]}: its BS-VRs are discs. Set environment.segment_shape = "disc".')
    for table in (tables["regions"], tables["mpcs"]):
        unknown = ~np.isin(table.integers("cluster_id"), clusters.cluster_id)
        table.refuse(unknown, "this cluster_id is not in the clusters table. Add the cluster or remove the row.")
    table = tables["regions"]
    table.require("base_station")
    rows = np.searchsorted(clusters.cluster_id, table.integers("cluster_id"))
    regions, polygons = read_regions(table, rows, environment.vr_radius_m, frame)
    owners = table.text("base_station")
    grouped = _repeated(rows, np.unique(owners, return_inverse=True)[1]) & clusters.has_discs[rows]
    table.refuse(grouped, "a cluster with MPC-VRs can have one VR per base station. Remove this one.")
    inherited_s = clusters.link_delay_s[np.searchsorted(clusters.cluster_id, mpc_owners)]
    own_s = scatterers.link_delay_s
    scatterers = replace(scatterers, link_delay_s=np.where(np.isnan(own_s), inherited_s, own_s))
    return WorldTables(clusters, regions, polygons, owners, mpc_ids, scatterers, discs, *_read_los(tables.get("los")))


def _read_los(table: Table | None) -> tuple[dict[str, float], int | None]:
    if table is None:
        return {}, None
    table.require("base_station")
    seeds = table.text("seed") if "seed" in table else []
    if seeds:
        table.refuse(np.array([not (each.isdecimal() or not each) for each in seeds]), "seed must be a whole number.")
    levels_db = dict(zip(table.text("base_station"), table.numbers("k_db").tolist(), strict=True))
    return levels_db, next(map(int, filter(None, seeds)), None)


class ExplicitWorld:
    """A world from tables. Each site has the regions that they list under any of its names."""

    def __init__(self, tables: WorldTables, names: Sequence[Collection[str]], drawn_los_k_db: Floats) -> None:
        self._tables = tables
        regions = tables.regions
        self.polygons = tables.polygons
        owners = np.array(tables.region_owners, object)
        own = [np.flatnonzero(np.any([owners == name for name in each], axis=0)) for each in names]
        # A cluster's row stands for its id: it sorts alike, and a double holds it.
        columns = [regions.cluster, regions.centre_m, regions.radius_m, regions.gain_db, regions.polygon]
        self._regions = np.column_stack(columns)[np.concatenate(own)]
        self._firsts = offsets(np.array([len(each) for each in own]))
        self.los_k_db = np.array(
            [
                next((tables.los_k_db[name] for name in each if name in tables.los_k_db), drawn_db)
                for each, drawn_db in zip(names, drawn_los_k_db, strict=True)
            ]
        )

    def near(self, corridors: Corridors) -> LinkClusters:
        site = corridors.site[corridors.link]
        pieces = np.arange(len(corridors.link))
        touched = touched_regions(corridors, pieces, self._firsts[site], self._firsts[site + 1], self._regions)
        link, table, owners, firsts = by_cluster(*touched)
        polygon = table[:, _POLYGON].astype(np.int64)
        regions = Regions(owners, table[:, X : Y + 1].copy(), table[:, RADIUS].copy(), table[:, _GAIN].copy(), polygon)
        link = link[firsts]
        clusters = self._tables.clusters.take(table[firsts, ID].astype(np.int64))
        in_state = corridors.states[link, clusters.state] & (clusters.floor == corridors.floor[link])
        return LinkClusters(link, clusters, regions).take((clusters.state == ANY_STATE) | in_state)

    def discs(self, clusters: Clusters) -> Floats:
        return self._tables.discs[ranges(clusters.recipe[:, 0], clusters.mpc_count)]

    def mpc_ids(self, clusters: Clusters, rows: Ints, index: Ints) -> Ints:
        return np.asarray(self._tables.mpc_ids[clusters.recipe[rows, 0] + index])

    def scatterers(self, clusters: Clusters, rows: Ints, index: Ints, polarised: bool) -> Scatterers:
        return self._tables.scatterers.take(clusters.recipe[rows, 0] + index)


def _table(name: str, columns: list[Any]) -> pa.Table:
    """NaN and infinity are written as null."""
    arrays = [
        pa.array(np.ascontiguousarray(column), mask=~np.isfinite(column))
        if isinstance(column, np.ndarray) and column.dtype == float
        else column
        for column in columns
    ]
    return pa.table(arrays, schema=SCHEMAS[name])


def regions_table(sites: list[str], cluster_ids: Ints, regions: Regions, environment: Environment) -> pa.Table:
    """sites, cluster_ids: [region]"""
    is_disc = regions.polygon < 0
    radii_m = np.where(is_disc & (regions.radius_m != environment.vr_radius_m), regions.radius_m, np.nan)
    shapes = np.where(is_disc, "disc", "polygon").tolist()
    return _table("regions", [cluster_ids, sites, *regions.centre_m.T, radii_m, regions.gain_db, shapes])


def clusters_table(clusters: Clusters) -> pa.Table:
    geometry = [*clusters.bs_m.T, *clusters.ms_m.T, clusters.link_delay_s]
    gains = [clusters.shadowing_db, *clusters.segment_m.T, clusters.slope_db_per_m]
    states = [None if state == ANY_STATE else STATES[state] for state in clusters.state.tolist()]
    belonging = [clusters.local, states, clusters.floor.astype(np.int32)]
    discs = [*clusters.segment_up_m.T, np.degrees(clusters.slope_direction_rad)]
    return _table("clusters", [clusters.cluster_id, *geometry, *gains, *belonging, *discs])


def mpcs_table(world: World, clusters: Clusters) -> pa.Table:
    rows = np.repeat(np.arange(len(clusters)), clusters.mpc_count)
    index = ranges(np.zeros_like(clusters.mpc_count), clusters.mpc_count)
    scatterers = world.scatterers(clusters, rows, index, polarised=True)
    discs = np.tile([0.0, 0.0, np.nan], (len(rows), 1))
    discs[clusters.has_discs[rows]] = world.discs(clusters.take(clusters.has_discs))
    ids = [clusters.cluster_id[rows], world.mpc_ids(clusters, rows, index).astype(np.int32)]
    positions = [*scatterers.bs_m.T, *scatterers.ms_m.T]
    amplitudes = [scatterers.amplitude.real, scatterers.amplitude.imag]
    polarisation = scatterers.polarisation.reshape(-1, 4).view(float).T
    return _table("mpcs", [*ids, *positions, *amplitudes, *discs.T, *polarisation, scatterers.link_delay_s])
