"""Reading a run, in part or whole."""

import contextlib
import functools
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from scenario_sim.arrays import Complexes, Floats
from scenario_sim.display import html_table
from scenario_sim.errors import InputError, Names, chosen, extra, first_argument, known, only, warn
from scenario_sim.scenario.base import USER_HEIGHT_M
from scenario_sim.scenario.loading import validate
from scenario_sim.scenario.settings import Scenario
from scenario_sim.store.figures import key_figures
from scenario_sim.store.folder import Folder
from scenario_sim.store.integrity import Guard, Part, column_spans
from scenario_sim.store.labelled import as_dataset
from scenario_sim.store.manifest import (
    BLOCKERS_UNIT,
    Manifest,
    Parts,
    cell_keys,
    faults,
    holder,
    is_run,
    part_path,
    parts_of,
    read_manifest,
)
from scenario_sim.store.playback import stored_snapshots
from scenario_sim.store.queries import Query, Span, make_query
from scenario_sim.store.schemas import SCHEMAS, absent_columns, plain, schema_of
from scenario_sim.store.selection import select
from scenario_sim.store.snapshots import Link, Snapshot, codes

if TYPE_CHECKING:
    from scenario_sim.simulation.regions import Shapes

_WORLD = [f"world/{name}" for name in ("regions", "clusters", "mpcs", "los")]


class Run:
    """A finished or interrupted run. `simulate` and `open_run` return one."""

    def __init__(
        self,
        manifest: Manifest,
        folder: Folder | None,
        memory: Callable[[str], pa.Table] | None = None,
        inputs: Path | None = None,
    ) -> None:
        self.manifest = manifest
        self.folder = folder
        self.inputs = inputs
        self._guard = Guard(str(self))
        self._absent = absent_columns(manifest)
        self._memory = functools.cache(memory) if memory else None
        self.complete: bool = manifest["complete"]
        self.duration_s: float = manifest["duration_s"]
        self.users: list[str] = [user["name"] for user in manifest["users"]]
        self.base_stations: list[str] = [station["name"] for station in manifest["base_stations"]]
        self.tables: list[str] = manifest["scenario"]["output"]["tables"] + ["blockers"] * (
            BLOCKERS_UNIT in manifest["units"]
        )
        self.network: dict[str, Any] | None = manifest.get("network")
        """The figures of its network, once that has run."""
        self._user_rows = {name: row for row, name in enumerate(self.users)}

    def __str__(self) -> str:
        return str(self.folder or "the run")

    def __repr__(self) -> str:
        state = "" if self.complete else ", incomplete"
        return (
            f"<Run {self.folder or 'in memory'}: {len(self.users)} users, {self.duration_s:g} s, {self.tables}{state}>"
        )

    @functools.cached_property
    def scenario(self) -> Scenario:
        return validate(Scenario, self.manifest["scenario"], f"{self}: the manifest's scenario")

    @property
    def frequencies_hz(self) -> Floats:
        """The absolute frequency of each subcarrier, where all base stations have one band."""
        return self.frequencies_of(self.base_stations)

    def frequencies_of(self, base_station: Names) -> Floats:
        """The absolute frequency of each subcarrier of a base station's links, or of several with one band."""
        return self.seen_from(base_station).frequencies_hz()

    def table(
        self,
        name: str,
        *,
        user: Names = None,
        base_station: Names = None,
        time_s: Span = None,
        region: Names = None,
        action: Names = None,
        cause: Names = None,
        columns: Names = None,
    ) -> pa.Table:
        """The rows that have any of the given values, in a closed span of time. The rest is not read."""
        values = {"user": user, "base_station": base_station, "region": region, "action": action, "cause": cause}
        query = self._query(name, values, time_s, columns)
        with self._reading(name):
            dataset, unchecked = self._dataset(query)
            for fragment in dataset.get_fragments(query.condition) if unchecked else ():
                for group in fragment.split_by_row_group(query.condition) if fragment.path in unchecked else ():
                    self._check_rows(unchecked[fragment.path], fragment, group, query)
            return dataset.to_table(columns=query.columns, filter=query.condition)

    def batches(
        self,
        name: str,
        *,
        user: Names = None,
        base_station: Names = None,
        time_s: Span = None,
        region: Names = None,
        action: Names = None,
        cause: Names = None,
        columns: Names = None,
    ) -> Iterator[pa.RecordBatch]:
        """As `table`, a few megabytes at a time."""
        values = {"user": user, "base_station": base_station, "region": region, "action": action, "cause": cause}
        return self._batches(self._query(name, values, time_s, columns))

    def channel(self, user: str | None = None, base_station: str | None = None, *, time_s: Span = None) -> Complexes:
        """complex64 [time, user port, BS port, subcarrier]. A name may be left out where there is only one."""
        link = self.link(user, base_station)
        h = np.empty((len(self._times("snapshots", link, time_s)), *self.shape(link)), np.complex64)
        start = 0
        for _, _, block in self.channel_blocks(*link, time_s):
            h[start : start + len(block)] = block
            start += len(block)
        return h

    def times_s(self, user: str | None = None, base_station: str | None = None, *, time_s: Span = None) -> Floats:
        """The first axis of `channel`."""
        return self._times(
            "snapshots" if "snapshots" in self.tables else "links", self.link(user, base_station), time_s
        )

    def snapshots(self, *, channels: bool | Collection[Link] = True, clusters: bool = False) -> Iterator[Snapshot]:
        """All links, instant by instant, in bounded memory.

        channels: whether to give H, or the (user, base station) pairs to give it for.
        """
        return stored_snapshots(self, channels, clusters)

    def to_pandas(self, name: str, **selection: Any) -> Any:
        """As `table`, but a `pandas.DataFrame`."""
        extra("pandas", "pandas", "to_pandas()")
        return self.table(name, **selection).to_pandas()

    def _repr_html_(self) -> str:
        rows = [{"": f"rows of {name}", "value": self.rows(name)} for name in self.tables if name != "world"]
        figures = key_figures(self.network or {})
        return html_table(repr(self), rows + [{"": key, "value": value} for key, value in figures.items()])

    def to_xarray(self, *, user: Names = None, base_station: Names = None, time_s: Span = None) -> Any:
        """An `xarray.Dataset` with named axes: H, the columns of `links`, and positions, as far as the run has them."""
        return as_dataset(select(self, user, base_station, time_s, "snapshots" in self.tables))

    def regions(
        self, kind: str, *, base_station: Names = None, area: Any = None, height_m: float = USER_HEIGHT_M
    ) -> "Shapes":
        """Regions as Shapely shapes in metres, in `geometry`, with `base_station`, `cluster_id` and `mpc_id`.

        kind: "cluster", "mpc", "array" (BS-VRs) or "shadow". height_m: of the users, for shadows and with `area`.
        area: a shape or four sides, for all that touch it. Default: those that the users met, or an explicit world's.
        """
        from scenario_sim.runner.regions import stored_regions

        return stored_regions(self, kind, base_station, area, height_m)

    # The rest serves the package, and is not promised.

    def seen_from(self, base_station: Names) -> Scenario:
        """The scenario, with the band of these base stations."""
        names = set(chosen("base station", base_station, self.base_stations, self))
        keys = {each["name"]: cell_keys(each) for each in self.manifest["base_stations"] if each["name"] in names}
        bands = {self.scenario.channel_of(each): name for name, each in keys.items()}
        if len(bands) > 1:
            listed = " and ".join(f"{name!r} has {band}" for band, name in list(bands.items())[:2])
            raise InputError(f"{self}: {listed}. Choose the base stations of one band, with `base_station`.")
        return self.scenario.seen_from(next(iter(keys.values())))

    def link(self, user: str | None, base_station: str | None) -> Link:
        return only("user", user, self.users, self), only("base station", base_station, self.base_stations, self)

    def shape(self, link: Link) -> tuple[int, int, int]:
        user = self._user_rows[link[0]]
        station = self.base_stations.index(link[1])
        ports = self.manifest["users"][user]["ports"], self.manifest["base_stations"][station]["ports"]
        return *ports, self.manifest["scenario"]["radio"]["subcarriers"]

    def channel_blocks(
        self, user: Names = None, base_station: Names = None, time_s: Span = None
    ) -> Iterator[tuple[Link, Floats, Complexes]]:
        """Runs of one link's snapshots, in time order within the link."""
        for rows in self.batches("snapshots", user=user, base_station=base_station, time_s=time_s):
            users = np.asarray(rows["user"].dictionary_encode().indices)
            stations = codes(rows["base_station"], self.base_stations)
            starts = np.flatnonzero(np.diff(users, prepend=-1) | np.diff(stations, prepend=-1)).tolist()
            for start, end in zip(starts, [*starts[1:], len(rows)], strict=True):
                own = rows[start:end]
                link = own["user"][0].as_py(), own["base_station"][0].as_py()
                h = np.asarray(own["h"].flatten()).view(np.complex64).reshape(-1, *self.shape(link))
                yield link, np.asarray(own["time_s"]), h

    def require(self, *names: str) -> None:
        for name in names:
            known("table", name, [*SCHEMAS, *_WORLD], self)
        if lacking := [name for name in dict.fromkeys(n.partition("/")[0] for n in names) if name not in self.tables]:
            if lacking == ["blockers"]:
                raise InputError(f"{self}: it has no blockers table, as nothing in its scenario has a body.")
            wanted = ", ".join(f'"{name}"' for name in [*self.tables, *lacking] if name != "blockers")
            raise InputError(
                f"{self}: it has no {' or '.join(lacking)} table. Run the scenario with output.tables = [{wanted}]."
            )

    def require_complete(self) -> None:
        if not self.complete:
            raise InputError(
                f"{self}: this run is incomplete, so the result would be wrong. Finish it with `run --resume`."
            )

    def checked(self, part: str) -> Folder:
        """The folder that holds a part, all of which has been found sound."""
        assert self.folder
        self._guard.check(folder := holder(self.folder, self.manifest, part), part, parts_of(self.manifest)[part])
        return folder

    def parts(self, name: str) -> Parts:
        return {path: part for path, part in parts_of(self.manifest).items() if path.startswith(f"{name}/")}

    def rows(self, name: str) -> int:
        return len(self._memory(name)) if self._memory else sum(part["rows"] for part in self.parts(name).values())

    def size_bytes(self, name: str) -> int:
        return (
            int(self._memory(name).nbytes) if self._memory else sum(part["bytes"] for part in self.parts(name).values())
        )

    def _times(self, name: str, link: Link, time_s: Span) -> Floats:
        return np.array(
            self.table(name, user=link[0], base_station=link[1], time_s=time_s, columns=["time_s"])["time_s"]
        )

    @contextlib.contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        try:
            yield
        except (OSError, pa.ArrowInvalid) as error:
            raise InputError(
                f"{self}: {name} cannot be read ({str(error).splitlines()[0]}). Check it with `scenario-sim verify`."
            ) from None

    def _query(self, name: str, values: dict[str, Names], time_s: Span, columns: Names) -> Query:
        self.require(name)
        if name in SCHEMAS:
            header = schema_of(name, self._absent).names
        else:
            self.require_complete()
            with self._reading(name):
                header = self._dataset(make_query(self, name, [], {}, None, None))[0].schema.names
        return make_query(self, name, header, values, time_s, columns)

    def _dataset(self, query: Query) -> tuple[Any, dict[str, tuple[Folder, str, Part]]]:
        """And by path, the parts whose rows have yet to be checked."""
        import pyarrow.dataset as ds

        if self._memory or not self.folder:
            assert self._memory
            rows = self._memory(query.table)
            return ds.dataset(rows.drop_columns(self._absent.intersection(rows.column_names))), {}
        paths = []
        unchecked = {}
        rows = None if query.users is None else np.array([self._user_rows[each] for each in query.users], int)
        for key, unit in self.manifest["units"].items():
            if (name := part_path(query.table, key)) in unit["parts"] and query.touches(unit, rows):
                folder = holder(self.folder, self.manifest, name)
                part = unit["parts"][name]
                paths.append(folder.path(name))
                if not self._guard.check_footer(folder, name, part):
                    unchecked[paths[-1]] = folder, name, part
        schema = plain(schema_of(query.table, self._absent)) if query.table in SCHEMAS else None
        return ds.dataset(paths, schema, "parquet", self.folder.filesystem), unchecked

    def _check_rows(self, part: tuple[Folder, str, Part], fragment: Any, group: Any, query: Query) -> None:
        self._guard.check(*part, column_spans(fragment.metadata, [each.id for each in group.row_groups], query.columns))

    def _batches(self, query: Query) -> Iterator[pa.RecordBatch]:
        with self._reading(query.table):
            dataset, unchecked = self._dataset(query)
            # A scanner would read ahead of a slow consumer without bound.
            for fragment in dataset.get_fragments(query.condition):
                for group in [fragment] if self._memory else fragment.split_by_row_group(query.condition):
                    if unchecked and fragment.path in unchecked:
                        self._check_rows(unchecked[fragment.path], fragment, group, query)
                    yield from filter(len, group.to_table(columns=query.columns, filter=query.condition).to_batches())


takes_run = first_argument(Run, "Give what simulate() or open_run() returns")


def open_run(path: str | Path, *, inputs: str | Path | None = None) -> Run:
    """Open a run folder, by path or PyArrow filesystem URI. An incomplete run opens with a warning.

    inputs: for a run of format 1, a folder with its explicit world or measured patterns, if they have moved.
    """
    folder = Folder(path)
    run = Run(read_manifest(folder), folder, inputs=None if inputs is None else Path(inputs).expanduser())
    if not run.complete:
        warn(f"{folder}: this run is incomplete, and holds only what was committed. Finish it with `run --resume`.")
    if not run.manifest.get("moving") and is_run(folder.stage()):
        warn(f"{folder}: this is still the old run, as its replacement is incomplete. Finish that with `run --resume`.")
    return run


def verify(run: Run) -> dict[str, str]:
    """What is wrong with each part that is missing, damaged or not the run's own."""
    if not run.folder:
        return {}
    parts = parts_of(run.manifest)
    present = [name for table in SCHEMAS for name in run.folder.names(table) if name.endswith(".parquet")]
    strays = {
        name: "not in the manifest"
        for name in present
        if name not in parts and run.complete and "moving" not in run.manifest
    }
    return faults(run.folder, run.manifest, parts) | strays
