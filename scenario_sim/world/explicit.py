"""A world given as tables: read from a folder, and laid out for writing to one."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from scenario_sim.arrays import Bools, Floats, Ints, ranges
from scenario_sim.errors import InputError
from scenario_sim.inputs.tables import Table, read_table
from scenario_sim.scenario.environment import Environment
from scenario_sim.world.mpcs import draw_polarisation
from scenario_sim.world.parts import Clusters, IndexedPatch, Patch, Regions, Scatterers, World

_POSITIONS = [f"{side}_{axis}_m" for side in ("bs", "ms") for axis in "xyz"]
_POLARISATION = [f"{term}_{part}" for term in ("vv", "vh", "hv", "hh") for part in ("re", "im")]
_DISC = ["offset_x_m", "offset_y_m", "radius_m"]
_SEGMENT = ["segment_start_m", "segment_end_m"]
COLUMNS = {
    "regions": ["cluster_id", "base_station", "x_m", "y_m", "radius_m", "gain_db"],
    "clusters": ["cluster_id", *_POSITIONS, "link_delay_s", "shadowing_db", *_SEGMENT, "slope_db_per_m", "local"],
    "mpcs": ["cluster_id", "mpc_id", *_POSITIONS, "amplitude_re", "amplitude_im", *_DISC, *_POLARISATION],
    "los": ["base_station", "k_db"],
}
_TYPES = {"cluster_id": pa.int64(), "mpc_id": pa.int32(), "base_station": pa.string(), "local": pa.bool_()}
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


@dataclass(frozen=True)
class WorldTables:
    """All sites' share of an explicit world. MPCs are sorted by cluster, and a cluster's recipe is its first row."""

    clusters: Clusters
    regions: Regions
    region_owners: list[str]
    mpc_ids: Ints
    scatterers: Scatterers
    discs: Floats
    los_k_db: dict[str, float]


def _read_mpcs(table: Table, environment: Environment) -> tuple[Ints, Ints, Scatterers, Floats]:
    owners, ids = table.integers("cluster_id"), table.integers("mpc_id")
    table.refuse((ids < 0) | (ids >= 2**31), "mpc_id must be from 0 to 2147483647.")
    table.refuse(_repeated(owners, ids), "this mpc_id occurs twice in its cluster. Give each MPC its own.")
    radii_m = table.numbers("radius_m", np.nan)
    table.refuse(radii_m <= 0, "radius_m must be positive, or empty for an MPC without an MPC-VR.")
    offsets_m = _stack(table, _DISC[:2], np.nan)
    table.refuse(np.isnan(offsets_m).any(axis=1) & (radii_m > 0), "an MPC-VR needs offset_x_m and offset_y_m.")
    if any(name in table for name in _POLARISATION):
        polarisation = _stack(table, _POLARISATION).view(complex).reshape(-1, 2, 2)
    else:
        polarisation = draw_polarisation(owners, ids, *environment.xpr_db)
    amplitudes = table.numbers("amplitude_re") + 1j * table.numbers("amplitude_im")
    scatterers = Scatterers(_stack(table, _POSITIONS[:3]), _stack(table, _POSITIONS[3:]), amplitudes, polarisation)
    order = np.lexsort((ids, owners))
    return owners[order], ids[order], scatterers.take(order), np.column_stack([offsets_m, radii_m])[order]


def _read_clusters(table: Table, mpc_owners: Ints, discs: Floats) -> Clusters:
    ids = table.integers("cluster_id")
    table.refuse(_repeated(ids), "this cluster_id occurs twice. Give each cluster its own.")
    segments_m = np.column_stack([table.numbers(_SEGMENT[0], -np.inf), table.numbers(_SEGMENT[1], np.inf)])
    table.refuse(segments_m[:, 0] > segments_m[:, 1], "segment_start_m is beyond segment_end_m. Swap them.")
    delays_s = table.numbers("link_delay_s", 0.0)
    table.refuse((delays_s < 0) | (delays_s > 1e-2), "link_delay_s must be from 0 to 0.01. Give it in seconds.")
    flags = np.array([cell.lower() for cell in table.text("local")] if "local" in table else [""] * len(ids), str)
    table.refuse(~np.isin(flags, ["", "0", "1", "false", "true"]), "local must be true, false or empty.")
    first = np.searchsorted(mpc_owners, ids)
    clusters = Clusters(
        cluster_id=ids,
        bs_m=_stack(table, _POSITIONS[:3]),
        ms_m=_stack(table, _POSITIONS[3:]),
        link_delay_s=delays_s,
        shadowing_db=table.numbers("shadowing_db", 0.0),
        segment_m=segments_m,
        slope_db_per_m=table.numbers("slope_db_per_m", 0.0),
        local=np.isin(flags, ["1", "true"]),
        mpc_count=np.searchsorted(mpc_owners, ids, side="right") - first,
        has_discs=np.isin(ids, mpc_owners[discs[:, 2] > 0]),
        recipe=first[:, None],
    )
    return clusters.take(np.argsort(ids))


def read_world(folder: Path, environment: Environment) -> WorldTables:
    tables = {
        name: read_table(path, {column: [column] for column in COLUMNS[name]}, labels=["base_station"])
        for name, path in world_files(folder).items()
    }
    # A misspelt header must not pass for an empty column.
    tables["clusters"].require("link_delay_s", "shadowing_db", *_SEGMENT, "slope_db_per_m")
    tables["mpcs"].require(*_DISC)
    mpc_owners, mpc_ids, scatterers, discs = _read_mpcs(tables["mpcs"], environment)
    clusters = _read_clusters(tables["clusters"], mpc_owners, discs)
    for table in (tables["regions"], tables["mpcs"]):
        unknown = ~np.isin(table.integers("cluster_id"), clusters.cluster_id)
        table.refuse(unknown, "this cluster_id is not in the clusters table. Add the cluster or remove the row.")
    table = tables["regions"]
    table.require("base_station")
    radii_m = table.numbers("radius_m", environment.vr_radius_m)
    table.refuse(radii_m <= 0, "radius_m must be positive, or empty for vr_radius_m.")
    regions = Regions(
        table.integers("cluster_id"), _stack(table, ["x_m", "y_m"]), radii_m, table.numbers("gain_db", 0.0)
    )
    owners = table.text("base_station")
    grouped = _repeated(regions.cluster_id, np.unique(owners, return_inverse=True)[1])
    with_discs = np.isin(regions.cluster_id, clusters.cluster_id[clusters.has_discs])
    table.refuse(grouped & with_discs, "a cluster with MPC-VRs can have one VR per base station. Remove this one.")
    los_k_db = {}
    if "los" in tables:
        tables["los"].require("base_station")
        los_k_db = dict(zip(tables["los"].text("base_station"), tables["los"].numbers("k_db").tolist(), strict=True))
    return WorldTables(clusters, regions, owners, mpc_ids, scatterers, discs, los_k_db)


class ExplicitWorld:
    """The regions that the tables list under any of `names`."""

    def __init__(self, tables: WorldTables, names: Collection[str], drawn_los_k_db: float) -> None:
        self._tables = tables
        own = np.flatnonzero([owner in names for owner in tables.region_owners])
        own = own[np.argsort(tables.regions.cluster_id[own], kind="stable")]
        self._index = IndexedPatch(Patch(tables.clusters, tables.regions).with_regions(own))
        self.los_k_db = next((tables.los_k_db[name] for name in names if name in tables.los_k_db), drawn_los_k_db)

    def near(self, geometry: Any) -> Patch:
        return self._index.near(geometry)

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


def regions_table(site: str, regions: Regions, environment: Environment) -> pa.Table:
    radii_m = np.where(regions.radius_m == environment.vr_radius_m, np.nan, regions.radius_m)
    return _table("regions", [regions.cluster_id, [site] * len(regions), *regions.centre_m.T, radii_m, regions.gain_db])


def clusters_table(clusters: Clusters) -> pa.Table:
    geometry = [*clusters.bs_m.T, *clusters.ms_m.T, clusters.link_delay_s]
    gains = [clusters.shadowing_db, *clusters.segment_m.T, clusters.slope_db_per_m]
    return _table("clusters", [clusters.cluster_id, *geometry, *gains, clusters.local])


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
    return _table("mpcs", [*ids, *positions, *amplitudes, *discs.T, *polarisation])
