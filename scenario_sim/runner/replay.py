"""The world of a stored run, drawn again from its manifest."""

import io
import math
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np
import shapely

from scenario_sim.channel.antennas import build_antenna
from scenario_sim.errors import warn
from scenario_sim.inputs.frame import Frame
from scenario_sim.mobility.population import User
from scenario_sim.mobility.route import Route
from scenario_sim.runner.blockers import bodies_of
from scenario_sim.runner.carried import fetch, needed
from scenario_sim.scenario.antennas import Array
from scenario_sim.scenario.loading import validate
from scenario_sim.simulation.deployment import Deployment, Station
from scenario_sim.store.folder import checksum
from scenario_sim.store.manifest import cell_keys
from scenario_sim.store.reader import Run
from scenario_sim.store.snapshots import codes
from scenario_sim.world.buildings import Footprints
from scenario_sim.world.explicit import read_world
from scenario_sim.world.tuned import read_residuals


def arrays_of(run: Run) -> list[Array]:
    return [validate(Array, array, f"{run}: the manifest's arrays") for array in run.manifest["arrays"]]


def stations_of(run: Run) -> list[Station]:
    arrays = arrays_of(run)
    return [
        Station(s["name"], s["site"], np.array(s["position_m"]), arrays[s["array"]], cell_keys(s))
        for s in run.manifest["base_stations"]
    ]


def footprints_of(run: Run) -> Footprints:
    polygons = shapely.from_wkt(run.manifest["footprints"])
    heights_m = run.manifest.get("building_heights_m", [None] * len(polygons))
    return Footprints.of(polygons, [each or math.inf for each in heights_m])


def deployment_of(run: Run) -> Deployment:
    """An explicit world, measured patterns and residuals are read again, as they were."""
    deployment = Deployment(run.scenario, stations_of(run), footprints_of(run), None, bodies=bodies_of(run))
    with tempfile.TemporaryDirectory() as scratch:
        files = {name: fetch(run, name, digest, Path(scratch)) for name, digest in needed(run.manifest).items()}
        for array in arrays_of(run):
            if array.pattern_file:
                found = array.model_copy(
                    update={"pattern_file": files.get(str(array.pattern_file), array.pattern_file)}
                )
                for band in (each.band for each in (deployment, *deployment.layers)):
                    deployment.antennas[array, band.carrier_hz] = build_antenna(found, band.wavelength_m)
        if tuned := run.scenario.environment.tuned:
            deployment = replace(deployment, residuals=read_residuals(files.pop(str(tuned.file))))
        if run.scenario.environment.world:
            patterns = {str(array.pattern_file) for array, _ in deployment.antennas}
            tables = {
                PureWindowsPath(name).stem.lower().partition(".")[0]: files[name] for name in files.keys() - patterns
            }
            world = read_world(tables, run.scenario.environment, Frame.of(run.manifest["frame"]))
            deployment = replace(deployment, world_tables=world)
    return deployment


def users_of(run: Run, names: Sequence[str]) -> list[User]:
    """Each stands at the origin, until it is given a route."""
    arrays = arrays_of(run)
    entries = {entry["name"]: entry for entry in run.manifest["users"]}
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


def followed_users(run: Run) -> list[User]:
    """Each on the straight legs between the points of its track."""
    rows = run.table("tracks", columns=["user", "time_s", "x_m", "y_m", "z_m"])
    user = codes(rows["user"], run.users)
    knots = np.column_stack(rows.columns[1:])
    subscribers = {
        getattr(each, "group", None) or getattr(each, "name", "sumo"): each
        for _, each in run.scenario.keyed("users", "groups", "traces", "sumo")
    }
    users = []
    for number, (each, entry) in enumerate(zip(users_of(run, run.users), run.manifest["users"], strict=True)):
        if len(own := knots[user == number]):
            times_s = np.append(entry["arrive_s"], own[:, 0])
            route = Route.through(times_s, np.vstack([own[:1, 1:], own[:, 1:]]), entry["leave_s"])
            group = entry.get("group", each.name)
            users.append(replace(each, route=route, group=group, subscriber=subscribers.get(group)))
    return users


def policy_folder(run: Run) -> Path | None:
    """Where the modules of its own policies were. It warns of those that have changed since."""
    modules = {Path(name): digest for name, digest in run.manifest["inputs"].items() if name.endswith(".py")}
    for path, digest in modules.items():
        if path.is_file() and checksum(io.BytesIO(path.read_bytes())) != digest:
            warn(f"{path} has changed since {run} was made, so the figures may differ from that run's.")
    return next(iter(modules)).parent if modules else None
