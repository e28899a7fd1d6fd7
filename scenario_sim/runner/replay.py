"""The world of a stored run, drawn again from its manifest."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely

from scenario_sim.arrays import Complexes, Floats
from scenario_sim.channel.antennas import Antenna
from scenario_sim.channel.direct import port_paths
from scenario_sim.engine.stretch import solve
from scenario_sim.errors import InputError
from scenario_sim.mobility.route import Route
from scenario_sim.runner.layout import Layout, Station, assemble
from scenario_sim.runner.recorder import view
from scenario_sim.scenario.antennas import Array
from scenario_sim.scenario.loading import validate
from scenario_sim.store.folder import checksum
from scenario_sim.store.reader import Run


def arrays_of(run: Run) -> list[Array]:
    return [validate(Array, array, f"{run}: the manifest's arrays") for array in run.manifest["arrays"]]


def stations_of(run: Run) -> list[Station]:
    arrays = arrays_of(run)
    return [
        Station(s["name"], s["site"], np.array(s["position_m"]), arrays[s["array"]])
        for s in run.manifest["base_stations"]
    ]


def footprints_of(run: Run) -> list[Any]:
    return list(shapely.from_wkt(run.manifest["footprints"]))


def layout_of(run: Run) -> Layout:
    """An explicit world and measured patterns are read again, and must be as they were."""
    patterns = {array.pattern_file for array in arrays_of(run)}
    for name, then in run.manifest["inputs"].items():
        path = Path(name)
        if path in patterns or path.parent == run.scenario.environment.world:
            try:
                with path.open("rb") as file:
                    unchanged = checksum(file) == then
            except OSError:
                unchanged = False
            if not unchanged:
                raise InputError(f"{run}: its input {path} is gone or has changed. Restore it.")
    return assemble(run.scenario, stations_of(run), footprints_of(run))


def paths_at(
    layout: Layout, position_m: Floats, heading_rad: float, user: Antenna, station: int
) -> tuple[Complexes, Floats]:
    """Gains and delays [user port, BS port, path] at one place, in double precision."""
    site, now_s = layout.site_of[station], np.zeros(1)
    stretch = solve(layout.places[site], Route.through(now_s, position_m[None], heading_rad=heading_rad), 0.0, 0.0)
    if stretch is None:
        nothing = np.zeros((len(user), len(layout.station_antennas[station]), 0))
        return nothing.astype(complex), nothing
    return port_paths(view(layout, site, stretch, now_s, user), 0, user, layout.station_antennas[station])
