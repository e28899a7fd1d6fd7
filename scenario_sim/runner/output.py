"""Opens the place that a job writes to: checks it, locks it, and resumes or replaces what is there."""

import contextlib
import copy
import itertools
import os
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from scenario_sim.errors import InputError, RunError, warn
from scenario_sim.runner.carried import carry_inputs
from scenario_sim.runner.estimate import size_text
from scenario_sim.runner.job import Job
from scenario_sim.runner.replay import footprints_of
from scenario_sim.scenario.cells import share_of_band_prbs
from scenario_sim.scenario.limits import MOST_WORK_S, refuse_over
from scenario_sim.store.commits import CommitLog, check_output, locked, move_in
from scenario_sim.store.folder import Folder
from scenario_sim.store.manifest import (
    FORMAT_VERSION,
    Manifest,
    changed_keys,
    faults,
    is_run,
    parts_of,
    read_manifest,
    settings_of,
    with_old_defaults,
)
from scenario_sim.store.reader import Run
from scenario_sim.store.schemas import SCHEMAS

_RESUMABLE_RELEASES = ("0.1.0",)  # Their tables are ours, to within rounding.
_SHRINK = "Lower duration_s, output.snapshot_rate_hz or radio.subcarriers, or drop some output.tables"


def _obstacle(old: Manifest, fresh: Manifest) -> str | None:
    """Why a stored run cannot be continued by this job."""
    mend = "Restore it, or start again with --overwrite."
    if old["closed_loop"] or fresh["closed_loop"]:
        return "a closed-loop run depends on its script, and cannot be resumed. Run it again."
    scenario = with_old_defaults(copy.deepcopy(fresh["scenario"]), old["format_version"])
    if key := next(changed_keys(settings_of(old), scenario), None):
        return f"cannot resume, as {key} has changed in the scenario. {mend}"
    for (path, now), then in itertools.zip_longest(
        fresh["inputs"].items(), list(old["inputs"].values())[: len(fresh["inputs"])]
    ):
        if now != then and (then or old["format_version"] > 2 or not path.endswith(".py")):
            return f"cannot resume, as {path} has changed. {mend}"
    if old["package_version"] not in (fresh["package_version"], *_RESUMABLE_RELEASES):
        return f"cannot resume a run of scenario-sim {old['package_version']}. Use that version, or --overwrite."
    if old["routes_xxh3"] != fresh["routes_xxh3"]:
        return (
            "cannot resume, as the routes differ: a street graph, a library or the reading of a file has changed. "
            f"{mend}"
        )
    return None


def check_unchanged(folder: Folder, old: Manifest, fresh: Manifest) -> None:
    if obstacle := _obstacle(old | {"closed_loop": False}, fresh):
        raise InputError(f"{folder}: {obstacle}")


def _resumed(folder: Folder, fresh: Manifest) -> CommitLog:
    """An unfinished replacement goes before the run that it is to replace."""
    obstacles = []
    for own in filter(is_run, (folder.stage(), folder)):
        if obstacle := _obstacle(old := read_manifest(own), fresh):
            obstacles.append(obstacle)
            continue
        for name, unit in list(old["units"].items()):
            if found := faults(own, old, unit["parts"]):
                warn(f"{folder}: {', '.join(found)} is missing or damaged, and will be written again.")
                del old["units"][name]
        return CommitLog(own, old, folder if own.staged else None)
    raise InputError(f"{folder}: {obstacles[0]}")


def as_begun(job: Job, out: str | Path) -> Job:
    """A run of an older format is finished or mended with the defaults that it was made with."""
    folder = Folder(out)
    if is_run(folder.stage()) or not is_run(folder):
        return job
    old = read_manifest(folder)
    deployment = job.deployment
    scenario = deployment.scenario
    if old["format_version"] == 1:
        environment = scenario.environment.model_copy(update={"causal_twins": False})
        scenario = scenario.model_copy(update={"environment": environment})
    if old["format_version"] == 2 and (network := scenario.network) and old["scenario"].get("network"):
        measurement = network.measurement.model_copy(update={"swept_beams": False})
        prbs = network.prbs or share_of_band_prbs(scenario.radio.occupied_hz, network.slot_s)
        network = network.model_copy(update={"prbs": prbs, "measurement": measurement})
        scenario = scenario.model_copy(update={"network": network})
    if old["format_version"] < FORMAT_VERSION:
        deployment = replace(deployment, scenario=scenario, footprints=footprints_of(Run(old, folder)))
    return replace(job, deployment=deployment)


def check_resumable(job: Job, folder: Folder) -> None:
    """Raises what `--resume` would, and changes nothing."""
    restarts = {"closed_loop": False} if job.deployment.scenario.sumo else {}
    obstacles = [
        _obstacle(read_manifest(own) | restarts, job.manifest()) for own in filter(is_run, (folder.stage(), folder))
    ]
    if obstacles and all(obstacles):
        raise InputError(f"{folder}: {obstacles[0]}")


def free_bytes(path: Path) -> int:
    return shutil.disk_usage(next(each for each in (path, *path.parents) if each.exists())).free


def check_work(job: Job) -> None:
    mend = "Lower duration_s, the number of users or output.snapshot_rate_hz"
    work_s = job.estimate.work_s + job.estimate.network_s
    refuse_over(MOST_WORK_S, work_s, job.deployment.scenario.source, "it would compute for some {} s", mend)


def _check_room(job: Job, folder: Folder | None, resume: bool = False) -> None:
    needed = job.estimate.size_bytes
    source = job.deployment.scenario.source
    if folder is None:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else needed
        if needed > memory:
            raise InputError(
                f"{source}: the output, about {size_text(needed)}, does not fit in memory. Give `out` a folder."
            )
    elif folder.local:
        free = free_bytes(folder.local)
        # What has been staged is kept or replaced. The run itself stays until its replacement is complete.
        for own in (folder.stage(), folder)[: 1 + resume]:
            with contextlib.suppress(InputError):
                free += sum(part["bytes"] for part in parts_of(read_manifest(own)).values())
        if needed > free:
            raise InputError(
                f"{source}: output: about {size_text(needed)} does not fit in the {size_text(free)} free at "
                f"{folder}. {_SHRINK}."
            )
    check_work(job)


def _check_inputs_survive(job: Job, folder: Folder) -> None:
    for path in map(Path, job.inputs) if folder.local else ():
        if path.parent.parent == folder.local and path.parent.name in (*SCHEMAS, "world") and path.suffix == ".parquet":
            raise InputError(
                f"{folder}: writing here would replace {path}, which the scenario reads. Give another folder."
            )


@contextlib.contextmanager
def open_output(
    job: Job, manifest: Manifest, out: str | Path | None, *, overwrite: bool, resume: bool
) -> Iterator[CommitLog]:
    """Leaving the block without an error marks the run complete."""
    if overwrite and resume:
        raise InputError("--overwrite and --resume exclude each other. Keep one.")
    folder = None if out is None else Folder(out)
    if folder is None:
        _check_room(job, None)
        commits = CommitLog(None, manifest)
        yield commits
        commits.finish()
        return
    try:
        check_output(folder, overwrite or resume)
    except OSError as error:
        raise InputError(f"{folder}: cannot be used: {error}. Give another folder.") from None
    _check_inputs_survive(job, folder)
    _check_room(job, folder, resume)
    with locked(folder):
        check_output(folder, overwrite or resume)
        move_in(folder)
        if resuming := resume and is_run(folder):
            commits = _resumed(folder, manifest)
        else:
            commits = CommitLog(folder.stage(), manifest, folder) if is_run(folder) else CommitLog(folder, manifest)
        try:
            commits.begin(fresh=not resuming)
            carry_inputs(job, commits)
            yield commits
            commits.finish()
        except BaseException as error:
            with contextlib.suppress(OSError):
                commits.save_progress()
            if isinstance(error, OSError) and not manifest["closed_loop"]:
                raise RunError(
                    f"{folder}: writing failed: {error}. What was committed is kept; mend that and add --resume."
                ) from error
            raise
