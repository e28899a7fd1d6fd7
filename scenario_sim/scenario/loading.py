"""From a TOML file or a mapping to a validated scenario."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from scenario_sim.errors import InputError
from scenario_sim.inputs.text import read_text
from scenario_sim.scenario.base import Settings
from scenario_sim.scenario.checks import check_loaded
from scenario_sim.scenario.messages import explain
from scenario_sim.scenario.settings import Scenario

Model = TypeVar("Model", bound=Settings)
_MAX_BYTES = 2**26


def _plain(value: Any) -> Any:
    """A copy in plain containers, so that overrides leave the caller's data alone and NumPy values are accepted."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if type(value).__name__ == "GeoSeries":
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def validate(model: type[Model], data: Any, source: str, folder: Path | None = None) -> Model:
    """Paths are checked and resolved against `folder`, where one is given."""
    try:
        return model.model_validate(_plain(data), context={"folder": folder})
    except ValidationError as error:
        raise explain(error, model, source) from None


def _override(data: Any, key: str, value: Any, source: str) -> None:
    steps = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    for depth, step in enumerate(steps):
        index: Any = step
        if isinstance(data, list) and step.isdecimal() and int(step) < len(data):
            index = int(step)
        elif not isinstance(data, dict):
            mend = f"Give an index from 0 to {len(data) - 1}" if isinstance(data, list) else "Set it as a whole"
            raise InputError(f"{source}: {key}: {'.'.join(steps[:depth])} has no part {step!r}. {mend}.")
        if depth == len(steps) - 1:
            data[index] = value
        else:
            data = data[index] if isinstance(data, list) else data.setdefault(index, {})


def nested(data: dict[str, Any], overrides: Mapping[str, Any], source: str) -> dict[str, Any]:
    """`data`, with values set by dotted key."""
    for key, value in overrides.items():
        _override(data, key, _plain(value), source)
    return data


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, limit_bytes=_MAX_BYTES))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}. Correct that line.") from None
    except RecursionError:
        raise InputError(f"{path}: lists or tables are nested too deeply. Flatten them.") from None


def load_scenario(
    source: str | Path | Mapping[str, Any] | Scenario, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Read and check a scenario, from a TOML file, a mapping of the same shape, or another scenario.

    overrides: values by dotted key, such as {"radio.subcarriers": 64, "users.0.route.speed_mps": 2.0}.
    """
    if not isinstance(overrides, Mapping | None):
        raise InputError(f"overrides is {overrides!r:.60}. Give a mapping such as {{'radio.subcarriers': 64}}.")
    if isinstance(source, Scenario):
        data = _plain(source.model_dump(exclude_unset=True) | {"environment": source.environment.own_keys()})
        name = source.source
        folder = source.folder or Path.cwd()
    elif not isinstance(source, Mapping | str | os.PathLike):
        raise InputError(f"{source!r:.60} is no scenario. Give the path of a TOML file, or a mapping.")
    elif isinstance(source, Mapping):
        data = _plain(dict(source))
        name = "scenario"
        folder = Path.cwd()
    else:
        data = _read_toml(Path(source))
        name = str(source)
        folder = Path(source).resolve().parent
    scenario = validate(Scenario, nested(data, overrides or {}, name), name, folder)
    scenario._source = name
    scenario._folder = folder
    check_loaded(scenario)
    return scenario
