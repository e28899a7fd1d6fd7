"""Seeds × parameter grids, as run folders in one Hive-partitioned tree."""

import functools
import itertools
import json
import re
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from scenario_sim.errors import InputError, masked
from scenario_sim.progress import Progress, no_progress
from scenario_sim.runner.estimate import size_text
from scenario_sim.runner.execute import execute
from scenario_sim.runner.job import Job, prepare
from scenario_sim.runner.networks import check_policies
from scenario_sim.runner.workers import open_pool
from scenario_sim.scenario.loading import load_scenario
from scenario_sim.store.commits import check_output, is_vacant, locked
from scenario_sim.store.folder import Folder
from scenario_sim.store.manifest import NAME, is_run
from scenario_sim.store.reader import Run
from scenario_sim.store.sweeps import INDEX, grid_points, open_sweep


def _partition(key: str, value: Any) -> str:
    name = (
        re.sub(r"\W+", "_", key).strip("_")
        + "="
        + quote(masked(value if isinstance(value, str) else json.dumps(value)), safe="")
    )
    if len(name) > 250:
        raise InputError(f"{key}: a value is too long to name a folder. Vary the keys inside it instead.")
    return name


def _finish(job: Job, out: str, overwrite: bool) -> None:
    # A task that Dask repeats finds its own earlier attempt.
    execute(job, out, overwrite=overwrite, resume=not overwrite)


def _write_index(root: Folder, index: dict[str, Any]) -> None:
    with root.writing(INDEX) as stream:
        stream.write(masked(json.dumps(index, indent=1, default=list)).encode())


def _check_root(root: Folder, names: list[str], again: bool) -> None:
    if root.size(INDEX) is None:
        if (root.local and root.local.is_file()) or not is_vacant(root):
            raise InputError(
                f"{root}: it holds files and is not a sweep, so it is left alone. Give a new or empty folder."
            )
    elif not again:
        raise InputError(f"{root}: a sweep is there already. Add --resume to finish or extend it, or --overwrite.")
    elif strays := set(json.loads(root.read(INDEX))["runs"]) - set(names):
        raise InputError(
            f"{root}: it holds runs outside this grid, such as {min(strays)}. Include them, or give another folder."
        )


def sweep(
    scenario: str | Path | Mapping[str, Any],
    out: str | Path,
    *,
    seeds: Sequence[int] | None = None,
    grid: Mapping[str, Sequence[Any]] | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> list[Run]:
    """Run a scenario file for each seed and each combination of `grid`, whose keys are dotted as in `load_scenario`.

    The runs go to out/KEY=VALUE/…/seed=N.
    """
    axes = dict(grid or {})
    axes["seed"] = list(seeds or axes.pop("seed", None) or [load_scenario(scenario, overrides).seed])
    points = grid_points(axes)
    names = ["/".join(itertools.starmap(_partition, point.items())) for point in points]
    if not names or len(set(names)) < len(names) or (overwrite and resume):
        raise InputError("give each key one or more values, each once, and at most one of --overwrite and --resume.")
    # Every point is checked before the first is run.
    scenarios = [load_scenario(scenario, {**(overrides or {}), **point}) for point in points]
    for each in scenarios:
        check_policies(each)
    root, report = Folder(out), progress or no_progress
    _check_root(root, names, overwrite or resume)
    folders = [root.inside(name) for name in names]
    for folder in folders:
        check_output(Folder(folder), overwrite or resume)
    size_bytes = prepare(scenarios[0]).estimate.size_bytes * len(scenarios)
    with locked(root), open_pool(workers, scheduler) as pool:
        if root.local and not (overwrite or resume) and size_bytes > shutil.disk_usage(root.local).free:
            raise InputError(
                f"{root}: about {size_text(size_bytes)} does not fit on this disk. Shrink the grid or the output."
            )
        if pool:
            pool.check_shared(root)
        # An --overwrite that is cut short leaves runs of the earlier sweep, which --resume must not take for its own.
        marks = {
            name: Folder(folder).checksum(NAME)
            for name, folder in zip(names, folders, strict=True)
            if is_run(Folder(folder))
        }
        earlier = json.loads(root.read(INDEX)).get("replacing", {}) if resume and root.size(INDEX) else marks
        stale = {name: mark for name, mark in marks.items() if earlier.get(name) == mark}
        index = {"format": "scenario-sim sweep", "grid": axes, "runs": names}
        _write_index(root, index | {"replacing": stale})
        again = [
            overwrite or (name in stale and not is_run(Folder(f).stage()))
            for name, f in zip(names, folders, strict=True)
        ]
        jobs = ((prepare(each), folder, anew) for each, folder, anew in zip(scenarios, folders, again, strict=True))
        if pool and (len(names) >= pool.slots() or scenarios[0].network or scenarios[0].sumo):
            finished: Any = pool.results(functools.partial(_finish, *job) for job in jobs)
        else:
            finished = (execute(job, folder, overwrite=anew, resume=not anew, pool=pool) for job, folder, anew in jobs)
        for done, _ in enumerate(finished, 1):
            report(done / len(names))
        _write_index(root, index)
    return [run for _, run in open_sweep(out)]
