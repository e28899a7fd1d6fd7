"""The input files that redrawing a run needs, such as explicit worlds and patterns, and where they are found."""

import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath, PureWindowsPath

from scenario_sim.errors import InputError
from scenario_sim.runner.job import Job
from scenario_sim.store.commits import CommitLog
from scenario_sim.store.folder import checksum
from scenario_sim.store.integrity import fingerprint
from scenario_sim.store.manifest import INPUTS, Manifest, parts_of
from scenario_sim.store.reader import Run

_LEVELS_UP = 4
_LEVELS_KEPT = 4


def needed(manifest: Manifest) -> dict[str, str]:
    """Checksums by original path."""
    patterns = {each.get("pattern_file") for each in manifest["arrays"]}
    world = manifest["scenario"]["environment"]["world"]
    residuals = (manifest["scenario"]["environment"].get("tuned") or {}).get("file")
    return {
        name: digest
        for name, digest in manifest["inputs"].items()
        if name in {*patterns, residuals} or (world and PureWindowsPath(name).parent == PureWindowsPath(world))
    }


def carry_inputs(job: Job, commits: CommitLog) -> None:
    """Copies them into the run's folder, each under its checksum."""
    manifest = commits.manifest
    parts = {}
    if not commits.folder or INPUTS in manifest["units"] or manifest["format_version"] < 2:
        return
    sources = {digest: name for name, digest in job.inputs.items()}
    for digest in needed(manifest).values():
        with open(sources[digest], "rb") as source, commits.folder.writing(name := f"{INPUTS}/{digest}") as copy:
            shutil.copyfileobj(source, copy)
        parts[name] = {"rows": 0} | fingerprint(commits.folder, name)
    if parts:
        commits.commit(INPUTS, {"users": [0, 0], "time_s": [0.0, 0.0], "parts": parts})


def _candidates(original: PurePath, homes: Iterable[Path]) -> Iterator[Path]:
    yield Path(original)
    for home in homes:
        yield from (
            home.joinpath(*original.parts[-kept:]) for kept in range(1, min(len(original.parts), _LEVELS_KEPT + 1))
        )


def _matches(path: Path, digest: str) -> bool:
    try:
        with path.open("rb") as file:
            return checksum(file) == digest
    except OSError:
        return False


def fetch(run: Run, name: str, digest: str, scratch: Path) -> Path:
    """A local copy of an input. A run that does not carry it looks in its old place, beside itself, and in `inputs`."""
    original = PureWindowsPath(name) if "\\" in name else PurePath(name)
    if run.folder and (part := f"{INPUTS}/{digest}") in parts_of(run.manifest):
        (copy := scratch / digest).write_bytes(run.checked(part).read(part))
        return copy
    local = run.folder.local if run.folder else None
    homes = [*filter(None, [run.inputs, local]), *(local.parents[:_LEVELS_UP] if local else ()), Path.cwd()]
    if found := next((path for path in _candidates(original, homes) if _matches(path, digest)), None):
        return found
    raise InputError(
        f"{run}: its input {name} is gone or has changed, and is not beside the run. Name the folder that holds it "
        "with --inputs, or with open_run(..., inputs=...)."
    )
