"""Runs a job's units, here or on workers, and commits each as it finishes."""

import contextlib
import functools
import pickle
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from pathlib import Path

from scenario_sim.engine.walker import Stage, Walker
from scenario_sim.errors import InputError
from scenario_sim.mobility.route import Route
from scenario_sim.runner.job import Job, Unit, prepare, unit_name
from scenario_sim.runner.layout import Layout
from scenario_sim.runner.recorder import Recorder, snapshot_metadata
from scenario_sim.runner.target import open_target
from scenario_sim.runner.workers import Pool, one_blas_thread, open_pool
from scenario_sim.runner.worlds import write_world
from scenario_sim.scenario.settings import Scenario
from scenario_sim.store.folder import Folder
from scenario_sim.store.ledger import Ledger
from scenario_sim.store.manifest import Parts
from scenario_sim.store.reader import Run
from scenario_sim.store.writer import MemorySink, Metadata, PartWriter, Sink

Progress = Callable[[float], None]
_WINDOW_PER_VR_RADIUS = 24
_worker = threading.local()


def no_progress(_: float) -> None:
    pass


@contextlib.contextmanager
def _abandoning(sink: Sink) -> Iterator[None]:
    try:
        yield
    except BaseException:
        sink.abandon()
        raise


def _compute(layout: Layout, unit: Unit, sink: Sink, progress: Progress) -> None:
    recorder = Recorder(layout, unit.people, sink, progress)
    with _abandoning(sink), one_blas_thread():
        if unit.name == unit_name(0, 0):
            recorder.open_tables()
        stage = Stage(
            layout.places,
            unit.after_s,
            unit.end_s,
            unit.final,
            _WINDOW_PER_VR_RADIUS * layout.scenario.environment.vr_radius_m,
        )
        # Nothing steers these users, so each can have the clock alone, and memory holds one user's windows.
        for person in unit.people:
            stage.rewind()
            Walker(stage, person.name, person.route, recorder.record, lambda _: None)
            stage.env.run()


def _on_worker(
    packed_layout: bytes, folder: Folder, unit: Unit, metadata: Metadata
) -> tuple[str, dict[str, object], float]:
    # Each thread keeps its own layout, and with it the tiles that it has drawn.
    if getattr(_worker, "packed", None) != packed_layout:
        _worker.layout, _worker.packed = pickle.loads(packed_layout), packed_layout
    parts: Parts = {}
    sink = PartWriter(folder, unit.name)
    _compute(_worker.layout, unit, sink, no_progress)
    sink.close(metadata, parts.update).result()
    return unit.name, unit.entry(parts), unit.user_seconds


def _here(
    layout: Layout, units: Iterable[Unit], ledger: Ledger, memory: MemorySink, metadata: Metadata, progress: Progress
) -> None:
    def commit(unit: Unit, parts: Parts) -> None:
        ledger.commit(unit.name, unit.entry(parts))

    # One unit is sealed and synced while the next is computed.
    sealing: list[Future[None]] = []
    try:
        for unit in units:
            sink = PartWriter(ledger.folder, unit.name) if ledger.folder else memory
            _compute(layout, unit, sink, progress)
            sealing.append(sink.close(metadata, functools.partial(commit, unit)))
            if len(sealing) > 1:
                sealing.pop(0).result()
    finally:
        wait(sealing)
    for sealed in sealing:
        sealed.result()


def add_world(layout: Layout, journeys: Iterable[tuple[Route, float]], ledger: Ledger, memory: MemorySink) -> None:
    if "world" in layout.scenario.output.tables and "world" not in ledger.manifest["units"]:
        sink = PartWriter(ledger.folder, "world") if ledger.folder else memory
        with _abandoning(sink):
            write_world(layout, journeys, sink)
        entry = {"users": [0, len(ledger.manifest["users"])], "time_s": [0.0, ledger.manifest["duration_s"]]}
        sink.close({}, lambda parts: ledger.commit("world", entry | {"parts": parts})).result()


def execute(
    job: Job,
    out: str | Path | None,
    overwrite: bool,
    resume: bool,
    pool: Pool | None,
    progress: Progress,
    accepted: Callable[[], None] = lambda: None,
) -> Run:
    """accepted: called once the folder is ours, before any work."""
    layout, memory = job.layout, MemorySink()
    if not job.people:
        raise InputError(f"{layout.scenario.source}: there are no users. Add [[users]], [[groups]] or [[traces]].")
    if pool and out is None:
        raise InputError("workers write their own parts, so they need a folder. Give `out`.")
    metadata = snapshot_metadata(layout, {len(layout.antenna(person.array)) for person in job.people})
    whole_s, done_s = sum(min(p.route.leave_s, job.duration_s) - p.route.arrive_s for p in job.people), 0.0

    def advance(user_seconds: float) -> None:
        nonlocal done_s
        done_s += user_seconds
        progress(min(done_s / whole_s, 1.0) if whole_s else 0.0)

    with open_target(job, job.manifest(), out, overwrite, resume) as ledger:
        accepted()

        def left() -> Iterator[Unit]:
            for unit in job.units(ledger.manifest["plan"]):
                if unit.name in ledger.manifest["units"]:
                    advance(unit.user_seconds)
                else:
                    yield unit

        if pool and ledger.folder:
            packed = pickle.dumps(layout)
            for name, entry, seconds in pool.results(
                functools.partial(_on_worker, packed, ledger.folder, u, metadata) for u in left()
            ):
                ledger.commit(name, entry)
                advance(seconds)
        else:
            _here(layout, left(), ledger, memory, metadata, advance)
        add_world(layout, ((p.route, min(p.route.leave_s, job.duration_s)) for p in job.people), ledger, memory)
    progress(1.0)
    return Run(ledger.manifest, ledger.folder, None if ledger.folder else memory.table)


def simulate(
    scenario: Scenario,
    out: str | Path | None = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Run:
    """Run a scenario into the folder `out`, a path or a PyArrow filesystem URI, or into memory.

    workers: local processes. scheduler: the address of a Dask cluster. progress: called with the share that is done.
    """
    job, _ = prepare(scenario)
    with open_pool(workers, scheduler) as pool:
        return execute(job, out, overwrite, resume, pool, progress or no_progress)
