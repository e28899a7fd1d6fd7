"""A sweep's folder: its grid, and the run at each point of it."""

import itertools
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from scenario_sim.errors import InputError, masked
from scenario_sim.store.folder import Folder
from scenario_sim.store.integrity import sealed, unseal
from scenario_sim.store.manifest import is_run, read_manifest
from scenario_sim.store.reader import Run

INDEX = "sweep.json"
Point = dict[str, Any]  # a value for each key of the grid, and the seed


def grid_points(axes: Mapping[str, Sequence[Any]]) -> list[Point]:
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def read_index(root: Folder) -> dict[str, Any]:
    """Raises ValueError if it is damaged. Those of earlier releases have no `version`, and no checksum."""
    index = json.loads(root.read(INDEX))
    if not (isinstance(index, dict) and isinstance(index.get("grid"), dict) and isinstance(index.get("runs"), list)):
        raise ValueError("a key is missing")
    unseal(index, needed="version" in index)
    return index


def write_index(root: Folder, index: dict[str, Any]) -> None:
    with root.writing(INDEX) as stream:
        stream.write(sealed(masked(json.dumps(index | {"version": 2}, indent=1, default=_as_json))))


def _as_json(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value) if isinstance(value, Path) else list(value)


def is_sweep(path: str | Path) -> bool:
    return Folder(path).size(INDEX) is not None


def open_sweep(path: str | Path) -> list[tuple[Point, Run]]:
    """All its runs must be complete."""
    root = Folder(path)
    if not is_sweep(path):
        raise InputError(f"{root}: not a sweep; it has no {INDEX}. Give the --out of `scenario-sim sweep`.")
    try:
        index = read_index(root)
        places = list(
            zip(grid_points(index["grid"]), (Folder(root.inside(name)) for name in index["runs"]), strict=True)
        )
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{root}: {INDEX} is damaged ({error}). Repeat the sweep's command with --resume.") from None
    if index.get("replacing"):
        raise InputError(
            f"{root}: an --overwrite was cut short, so old and new runs are mixed. Finish it with --resume."
        )
    runs = []
    for point, folder in places:
        if not (is_run(folder) and (run := Run(read_manifest(folder), folder)).complete):
            raise InputError(f"{folder}: this run is missing or incomplete. Finish the sweep with `sweep --resume`.")
        runs.append((point, run))
    return runs
