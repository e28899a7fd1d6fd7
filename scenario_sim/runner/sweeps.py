"""Seeds × parameter grids, as run folders in one Hive-partitioned tree."""

import functools
import itertools
import json
import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from scenario_sim.errors import InputError, ScenarioWarning, masked, warn
from scenario_sim.progress import Progress, reporting
from scenario_sim.runner.estimate import size_text
from scenario_sim.runner.execute import check_job, execute
from scenario_sim.runner.job import Job, prepare
from scenario_sim.runner.output import as_begun, check_resumable, free_bytes
from scenario_sim.runner.workers import open_pool
from scenario_sim.scenario.loading import load_scenario
from scenario_sim.scenario.policies import PolicyObject
from scenario_sim.scenario.settings import Scenario
from scenario_sim.store.commits import check_output, is_vacant, locked
from scenario_sim.store.folder import Folder
from scenario_sim.store.manifest import NAME, is_run
from scenario_sim.store.reader import Run
from scenario_sim.store.sweeps import INDEX, grid_points, open_sweep, read_index, write_index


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


def _earlier_index(root: Folder, names: list[str], again: bool) -> dict[str, Any]:
    """Refuses a folder that this sweep may not use."""
    if root.size(INDEX) is None:
        if (root.local and root.local.is_file()) or not is_vacant(root):
            raise InputError(
                f"{root}: it holds files and is not a sweep, so it is left alone. Give a new or empty folder."
            )
        return {}
    if not again:
        raise InputError(f"{root}: a sweep is there already. Add --resume to finish or extend it, or --overwrite.")
    try:
        index = read_index(root)
    except ValueError as error:
        warn(f"{root}: {INDEX} is damaged ({error}), and is written again. Each run is checked against the scenario.")
        return {}
    if strays := [name for name in set(index["runs"]) - set(names) if is_run(Folder(root.inside(name)))]:
        raise InputError(
            f"{root}: it holds runs outside this grid, such as {min(strays)}. Include them, or give another folder."
        )
    return index


def _values(key: str, given: Any) -> list[Any]:
    """Of one key of the grid. A policy that is an object goes by its name."""
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"{key}: {given!r:.60} is no list of values. Put it in brackets.")
    values = given.tolist() if isinstance(given, np.ndarray) else list(given)
    methods = ("select", "decide", "precode", "arrivals", "asleep")
    values = [
        str(each) if isinstance(each, Path) else each.item() if isinstance(each, np.generic) else each
        for each in values
    ]
    return [PolicyObject.of(each) if any(hasattr(each, method) for method in methods) else each for each in values]


def _check_points(scenarios: list[Scenario], folders: list[str], continued: list[bool], seeds: int) -> float:
    """All that a run would be refused for is found before any is begun. Returns the size of all, in bytes."""
    size_bytes = 0.0
    for number, (scenario, folder) in enumerate(zip(scenarios, folders, strict=True)):
        if number % seeds and not continued[number]:
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ScenarioWarning)  # The run gives them.
            job = prepare(scenario)
            if continued[number]:
                check_resumable(as_begun(job, folder), Folder(folder))
            if number % seeds == 0:
                check_job(job)
                size_bytes += job.estimate.size_bytes * seeds
    return size_bytes


def sweep(
    scenario: str | Path | Mapping[str, Any] | Scenario,
    out: str | Path,
    *,
    seeds: Iterable[int] | None = None,
    grid: Mapping[str, Iterable[Any]] | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress | bool | None = None,
) -> list[Run]:
    """Run a scenario for each seed and each combination of `grid`, whose keys are dotted as in `load_scenario`.

    The runs go to out/KEY=VALUE/…/seed=N. Every point is checked first, and a sweep that is refused changes nothing.
    """
    if not isinstance(grid, Mapping | None):
        raise InputError(f"grid is {grid!r:.60}. Give a mapping such as {{'radio.subcarriers': [8, 64]}}.")
    axes = {key: _values(key, values) for key, values in (grid or {}).items()}
    listed = axes.pop("seed", None)
    axes["seed"] = (
        (seeds is not None and _values("seeds", seeds)) or listed or [load_scenario(scenario, overrides).seed]
    )
    points = grid_points(axes)
    names = ["/".join(itertools.starmap(_partition, point.items())) for point in points]
    if not names or len(set(names)) < len(names) or (overwrite and resume):
        raise InputError("give each key one or more values, each once, and at most one of --overwrite and --resume.")
    scenarios = [load_scenario(scenario, {**(overrides or {}), **point}) for point in points]
    root = Folder(out)
    earlier = _earlier_index(root, names, overwrite or resume)
    folders = [root.inside(name) for name in names]
    for folder in folders:
        check_output(Folder(folder), overwrite or resume)
    # An --overwrite that is cut short leaves runs of the earlier sweep, which --resume must not take for its own.
    marks = {name: Folder(own).checksum(NAME) for name, own in zip(names, folders, strict=True) if is_run(Folder(own))}
    stale = {name: mark for name, mark in marks.items() if not resume or earlier.get("replacing", {}).get(name) == mark}
    again = [
        overwrite or (name in stale and not is_run(Folder(own).stage()))
        for name, own in zip(names, folders, strict=True)
    ]
    continued = [name in marks and not anew for name, anew in zip(names, again, strict=True)]
    size_bytes = _check_points(scenarios, folders, continued, len(axes["seed"]))
    if root.local and not (overwrite or resume) and size_bytes > free_bytes(root.local):
        raise InputError(
            f"{root}: about {size_text(size_bytes)} does not fit on this disk. Shrink the grid or the output."
        )
    with open_pool(workers, scheduler) as pool, locked(root), reporting(progress, "Sweeping") as report:
        if pool:
            pool.check_shared(root)
        index = {"format": "scenario-sim sweep", "grid": axes, "runs": names}
        write_index(root, index | {"replacing": stale})
        jobs = ((prepare(each), folder, anew) for each, folder, anew in zip(scenarios, folders, again, strict=True))
        if pool and (len(names) >= pool.slots() or scenarios[0].network or scenarios[0].sumo):
            finished: Any = pool.results(functools.partial(_finish, *job) for job in jobs)
        else:
            finished = (execute(job, folder, overwrite=anew, resume=not anew, pool=pool) for job, folder, anew in jobs)
        for done, _ in enumerate(finished, 1):
            report(done / len(names))
        write_index(root, index)
    return [run for _, run in open_sweep(out)]
