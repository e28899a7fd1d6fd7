"""The world of a stored run, drawn again from its manifest."""

import math
import tempfile
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

import numpy as np
import shapely

from scenario_sim.channel.antennas import build_antenna
from scenario_sim.inputs.frame import Frame
from scenario_sim.mobility.population import User
from scenario_sim.mobility.route import Route
from scenario_sim.runner.blockers import bodies_of
from scenario_sim.runner.carried import fetch, needed
from scenario_sim.scenario.antennas import Array
from scenario_sim.scenario.loading import validate
from scenario_sim.simulation.deployment import Deployment, Station
from scenario_sim.store.reader import Run
from scenario_sim.world.buildings import Footprints
from scenario_sim.world.explicit import read_world


def arrays_of(run: Run) -> list[Array]:
    return [validate(Array, array, f"{run}: the manifest's arrays") for array in run.manifest["arrays"]]


def stations_of(run: Run) -> list[Station]:
    arrays = arrays_of(run)
    return [
        Station(s["name"], s["site"], np.array(s["position_m"]), arrays[s["array"]])
        for s in run.manifest["base_stations"]
    ]


def footprints_of(run: Run) -> Footprints:
    polygons = shapely.from_wkt(run.manifest["footprints"])
    heights_m = run.manifest.get("building_heights_m", [None] * len(polygons))
    return Footprints.of(polygons, [each or math.inf for each in heights_m])


def deployment_of(run: Run) -> Deployment:
    """An explicit world and measured patterns are read again, as they were."""
    deployment = Deployment(run.scenario, stations_of(run), footprints_of(run), None, bodies=bodies_of(run))
    with tempfile.TemporaryDirectory() as scratch:
        files = {name: fetch(run, name, digest, Path(scratch)) for name, digest in needed(run.manifest).items()}
        for array in arrays_of(run):
            if array.pattern_file:
                found = array.model_copy(
                    update={"pattern_file": files.get(str(array.pattern_file), array.pattern_file)}
                )
                deployment.antennas[array] = build_antenna(found, deployment.band.wavelength_m)
        if run.scenario.environment.world:
            patterns = {str(array.pattern_file) for array in deployment.antennas}
            tables = {
                PureWindowsPath(name).stem.lower().partition(".")[0]: files[name] for name in files.keys() - patterns
            }
            deployment.world_tables = read_world(tables, run.scenario.environment, Frame.of(run.manifest["frame"]))
    return deployment


def users_of(run: Run, names: Sequence[str]) -> list[User]:
    """Each stands at the origin, until it is given a route."""
    arrays, entries = arrays_of(run), {entry["name"]: entry for entry in run.manifest["users"]}
    return [
        User(
            name,
            Route.standing(np.zeros(3)),
            arrays[entries[name]["array"]],
            entries[name].get("indoor", False),
            entries[name].get("in_car", False),
            tuple(entries[name].get("first_m", ())),
        )
        for name in names
    ]
