"""manifest.json: what a run is, and which of its parts are committed. docs/outputs.md describes each key."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from scenario_sim.errors import InputError
from scenario_sim.scenario.cells import CellKeys, share_of_band_prbs
from scenario_sim.scenario.loading import validate
from scenario_sim.scenario.settings import Radio, Scenario
from scenario_sim.store.folder import Folder
from scenario_sim.store.integrity import sealed, size_fault, unseal

NAME = "manifest.json"
FORMAT = "scenario-sim run"
FORMAT_VERSION = 3
STUDIES = "studies"
INPUTS = "inputs"
BLOCKERS_UNIT = "9999998-00000"
NETWORK_UNIT = "9999999-00000"
CHECKPOINT = "checkpoint"  # the unit and the folder of a network's state, while its run is incomplete
Manifest = dict[str, Any]
Parts = dict[str, dict[str, Any]]  # by path in the folder: rows, bytes and checksum
_KEYS = ("package_version", "complete", "scenario", "duration_s", "base_stations", "users", "arrays", "units")
_PART = re.compile(r"\w+/[\w-]+\.parquet|inputs/[0-9a-f]{16}|checkpoint/\d+\.npz")


def part_path(table: str, unit: str) -> str:
    return f"{table}.parquet" if table.startswith("world/") else f"{table}/part-{unit}.parquet"


def parts_of(manifest: Manifest) -> Parts:
    return {path: part for unit in manifest["units"].values() for path, part in unit["parts"].items()}


def is_run(folder: Folder) -> bool:
    """True also of a run whose manifest is damaged."""
    return folder.size(NAME) is not None and json.dumps(FORMAT).encode() in folder.read(NAME)[:200]


def read_manifest(folder: Folder) -> Manifest:
    if not is_run(folder):
        raise InputError(f"{folder}: not a run folder; it has no {NAME} of scenario-sim. Give the --out of a run.")
    try:
        manifest: Manifest = json.loads(folder.read(NAME))
        newer = manifest["format_version"] > FORMAT_VERSION
        if not newer:
            unseal(manifest, needed=manifest["format_version"] >= 3)
        if not newer and not (all(key in manifest for key in _KEYS) and all(map(_PART.fullmatch, parts_of(manifest)))):
            raise ValueError("a key is missing, or a part lies outside the folder")
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{folder}: {NAME} is damaged ({error}). Restore it, or run again with --overwrite.") from None
    if newer:
        raise InputError(
            f"{folder}: it has format version {manifest['format_version']}, from a later release. Upgrade scenario-sim."
        )
    with_old_defaults(manifest["scenario"], manifest["format_version"])
    return manifest


def with_old_defaults(scenario: dict[str, Any], format_version: int) -> dict[str, Any]:
    """A run is drawn again from its settings, so they must say what was the rule when it was made."""
    if format_version == 1:
        scenario["environment"]["causal_twins"] = False
    if format_version <= 2:
        scenario["environment"]["aerial_laws"] = False
    if format_version == 2 and (network := scenario.get("network")):
        bandwidth_hz = Radio.model_construct(**scenario["radio"]).occupied_hz
        network["prbs"] = network["prbs"] or share_of_band_prbs(bandwidth_hz, network["slot_s"])
        network["measurement"]["swept_beams"] = False
    return scenario


def cell_keys(station: Mapping[str, Any]) -> CellKeys:
    """Of an entry of `base_stations`."""
    return CellKeys.model_construct(**{key: station[key] for key in CellKeys.model_fields if key in station})


def write_manifest(folder: Folder, manifest: Manifest) -> None:
    with folder.writing(NAME) as stream:
        stream.write(sealed(json.dumps(manifest, indent=1, allow_nan=False)))


def holder(folder: Folder, manifest: Manifest, part: str) -> Folder:
    """While a run takes the place of another, some of its parts are still in the stage."""
    return folder.stage() if manifest.get("moving") and folder.stage().size(part) is not None else folder


def faults(folder: Folder, manifest: Manifest, parts: Parts, thorough: bool = True) -> dict[str, str]:
    """What is wrong with each part that is missing or damaged. Unless thorough, only sizes are compared."""
    found = {}
    for path, part in parts.items():
        own = holder(folder, manifest, path)
        fault = size_fault(own.size(path), part)
        if fault or (thorough and own.checksum(path) != part["xxh3"]):
            found[path] = fault or "damaged: its checksum differs"
    return found


def settings_of(manifest: Manifest) -> Any:
    """Its scenario, with today's defaults for the keys that its release did not have."""
    return validate(Scenario, manifest["scenario"], "the manifest's scenario").model_dump(mode="json")


def changed_keys(old: Any, new: Any, key: str = "") -> Iterator[str]:
    """Where two scenarios differ, dotted."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old = dict(enumerate(old))
        new = dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        for step in {**old, **new}:
            yield from changed_keys(old.get(step), new.get(step), f"{key}.{step}".lstrip("."))
    elif old != new and not (old and new and key.endswith(("file", ".world"))):
        yield key  # Input files are compared by content, so a project may move.


def carriers_text(manifest: Manifest) -> str:
    scenario = manifest["scenario"]
    usual_hz = scenario["radio"]["carrier_hz"] or scenario["environment"]["carrier_hz"]
    carriers_hz = {station.get("carrier_hz", usual_hz) for station in manifest["base_stations"]}
    return " and ".join(f"{each / 1e9:g}" for each in sorted(carriers_hz)) + " GHz"
