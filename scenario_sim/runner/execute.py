"""Runs a job's units, here or on workers, and commits each as it finishes."""

import functools
import math
import pickle
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from pathlib import Path

import simpy

from scenario_sim.arrays import Floats
from scenario_sim.engine.clock import run_to
from scenario_sim.engine.users import LiveUser, UserSpan
from scenario_sim.errors import InputError, warn
from scenario_sim.progress import Progress, no_progress, reporting
from scenario_sim.runner.blockers import add_blockers
from scenario_sim.runner.closed_loop import Simulation
from scenario_sim.runner.job import Job, Unit, prepare, unit_name
from scenario_sim.runner.networks import add_network, check_network
from scenario_sim.runner.output import as_begun, check_unchanged, check_work, open_output
from scenario_sim.runner.recorder import Recorder, recorded, snapshot_metadata
from scenario_sim.runner.workers import Pool, one_blas_thread, open_pool
from scenario_sim.runner.worlds import add_world
from scenario_sim.scenario.settings import Scenario
from scenario_sim.simulation.blocks import Block
from scenario_sim.simulation.core import Engine
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.store.commits import CommitLog
from scenario_sim.store.folder import Folder
from scenario_sim.store.manifest import Parts, is_run, read_manifest
from scenario_sim.store.reader import Run, verify
from scenario_sim.store.schemas import absent_columns
from scenario_sim.store.writer import MemorySink, Metadata, PartWriter, Sink, abandoning

_worker = threading.local()


def _compute(deployment: Deployment, unit: Unit, sink: Sink, progress: Progress) -> None:
    """A unit is one SimPy environment, whose listener is the writer."""
    recorder = Recorder(deployment, (span.user.name for span in unit.spans), sink)

    def write(block: Block, times_s: Floats | None) -> None:
        recorder.record(block, times_s)
        progress(sum(span.until_s - span.start_s for span in block.spans))

    start_s, end_s = unit.entry["time_s"]
    engine = Engine(simpy.Environment(start_s), deployment, end_s, recorded(deployment.scenario), write)
    with abandoning(sink), one_blas_thread():
        if unit.name == unit_name(0, 0):
            recorder.open_tables()
        for span in unit.spans:
            last_s = span.until_s if span.leaves else math.inf
            engine.add(LiveUser(span.user, span.user.route.arrive_s, last_s, done_s=span.after_s))
        run_to(engine.env, end_s)
        engine.flush()


def _on_worker(
    packed: bytes, folder: Folder, absent: frozenset[str], unit: Unit, metadata: Metadata
) -> tuple[str, dict[str, object], float]:
    # Each thread keeps its own deployment, and with it the tiles that it has drawn.
    if getattr(_worker, "packed", None) != packed:
        _worker.deployment = pickle.loads(packed)
        _worker.packed = packed
    parts: Parts = {}
    sink = PartWriter(folder, unit.name, absent)
    _compute(_worker.deployment, unit, sink, no_progress)
    sink.close(metadata, parts.update).result()
    return unit.name, unit.entry | {"parts": parts}, unit.user_seconds


def _here(
    deployment: Deployment,
    units: Iterable[Unit],
    commits: CommitLog,
    memory: MemorySink,
    metadata: Metadata,
    progress: Progress,
) -> None:
    def commit(unit: Unit, parts: Parts) -> None:
        commits.commit(unit.name, unit.entry | {"parts": parts})

    # One unit is sealed and synced while the next is computed.
    sealing: list[Future[None]] = []
    try:
        for unit in units:
            sink = commits.writer(unit.name, memory)
            _compute(deployment, unit, sink, progress)
            sealing.append(sink.close(metadata, functools.partial(commit, unit)))
            if len(sealing) > 1:
                sealing.pop(0).result()
    finally:
        wait(sealing)
    for sealed in sealing:
        sealed.result()


def _with_sumo(job: Job, out: str | Path | None, overwrite: bool, resume: bool) -> Simulation | Run:
    """SUMO cannot be taken up half way, so a run that was cut short starts again."""
    if resume and out is not None and is_run(folder := Folder(out)):
        check_unchanged(folder, old := read_manifest(folder), job.manifest())
        if old["complete"] and not verify(run := Run(old, folder)):
            return run
    return Simulation(job.deployment.scenario, out, overwrite=overwrite or resume)


def check_job(job: Job, with_work: bool = True) -> None:
    """All that a run is refused for, whatever its folder."""
    scenario = job.deployment.scenario
    if not (job.users or scenario.sumo):
        raise InputError(f"{scenario.source}: there are no users. Add [[users]], [[groups]] or [[traces]].")
    check_network(job)
    if with_work:
        check_work(job)


def execute(
    job: Job,
    out: str | Path | None,
    *,
    overwrite: bool,
    resume: bool,
    pool: Pool | None = None,
    progress: Progress = no_progress,
    accepted: Callable[[], None] = lambda: None,
) -> Run:
    """accepted: called once the folder is ours, before any work."""
    if job.deployment.scenario.sumo:
        if pool:
            warn("a run with SUMO has one clock, and uses one process. Workers help in a sweep.")
        if isinstance(started := _with_sumo(job, out, overwrite, resume), Run):
            return started
        accepted()
        return started.run(progress)
    job = as_begun(job, out) if resume and out is not None else job
    deployment = job.deployment
    memory = MemorySink()
    if pool and out is None:
        raise InputError("workers write their own parts, so they need a folder. Give `out`.")
    check_job(job, with_work=False)
    manifest = job.manifest()
    share = job.estimate.work_s / (job.estimate.work_s + job.estimate.network_s or 1.0)
    metadata = snapshot_metadata(deployment, {user["ports"] for user in manifest["users"]})
    whole_s = sum(user["leave_s"] - user["arrive_s"] for user in manifest["users"])
    done_s = 0.0

    def advance(user_seconds: float) -> None:
        nonlocal done_s
        done_s += user_seconds
        progress(share * min(done_s / whole_s, 1.0) if whole_s else 0.0)

    if pool and out is not None:
        pool.check_shared(Folder(out))
    with open_output(job, manifest, out, overwrite=overwrite, resume=resume) as commits:
        accepted()

        add_blockers(deployment.bodies, commits, memory)

        def left() -> Iterator[Unit]:
            for unit in job.units(commits.manifest["plan"]):
                if unit.name in commits.manifest["units"]:
                    advance(unit.user_seconds)
                else:
                    yield unit

        if pool and commits.folder:
            packed = pickle.dumps(deployment)
            for name, entry, seconds in pool.results(
                functools.partial(_on_worker, packed, commits.folder, absent_columns(commits.manifest), u, metadata)
                for u in left()
            ):
                commits.commit(name, entry)
                advance(seconds)
        else:
            _here(deployment, left(), commits, memory, metadata, advance)
        add_network(job, commits, memory, lambda done: progress(share + (1 - share) * done))
        add_world(
            deployment,
            (UserSpan(user, -math.inf, min(user.route.leave_s, job.duration_s)) for user in job.users),
            commits,
            memory,
        )
    progress(1.0)
    return Run(commits.manifest, commits.folder, None if commits.folder else memory.table)


def simulate(
    scenario: Scenario,
    out: str | Path | None = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress | bool | None = None,
) -> Run:
    """Run a scenario into the folder `out`, a path or a PyArrow filesystem URI, or into memory.

    workers: local processes. scheduler: the address of a Dask cluster.
    progress: True for a bar, or a function that is called with the share that is done.
    """
    job = prepare(scenario)
    with open_pool(workers, scheduler) as pool, reporting(progress, "Simulating") as report:
        return execute(job, out, overwrite=overwrite, resume=resume, pool=pool, progress=report)
