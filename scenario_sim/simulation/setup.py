"""A scenario made ready to run: files read, routes drawn, and everything checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from scenario_sim.errors import InputError
from scenario_sim.inputs.frame import LOCAL, Frame
from scenario_sim.mobility.population import Population, User
from scenario_sim.scenario.limits import check_limits
from scenario_sim.scenario.movement import Sumo
from scenario_sim.scenario.settings import Scenario
from scenario_sim.simulation.clearance import check_clearance
from scenario_sim.simulation.deployment import Deployment, build_deployment
from scenario_sim.simulation.idle_keys import warn_of_idle_keys
from scenario_sim.simulation.plausibility import check_plausibility
from scenario_sim.simulation.validity import check_validity

if TYPE_CHECKING:
    from scenario_sim.mobility.traces import TraceFile

_LARGEST_SNAPSHOT_SAMPLES = 2**27


@dataclass(frozen=True)
class Setup:
    """The sites and the users of a scenario, in one frame."""

    deployment: Deployment
    population: Population
    frame: Frame

    @property
    def users(self) -> list[User]:
        return self.population.users

    @property
    def duration_s(self) -> float:
        return self.population.duration_s


def check_users(deployment: Deployment, users: Sequence[User], duration_s: float) -> None:
    scenario = deployment.scenario
    check_clearance(deployment, users, duration_s)
    for array in {id(user.array): user.array for user in users}.values():
        for layer in deployment.layers:
            layer.antenna(array)  # Workers read no files.
    for user in {id(user.array): user for user in users}.values() if "snapshots" in scenario.output.tables else ():
        samples = len(deployment.antenna(user.array)) * int(deployment.station_ports.max()) * scenario.radio.subcarriers
        if samples > _LARGEST_SNAPSHOT_SAMPLES:
            raise InputError(
                f"{scenario.source}: one snapshot of {user.name!r} has {samples:,} samples, over the limit of "
                f"{_LARGEST_SNAPSHOT_SAMPLES:,}. Lower radio.subcarriers or the number of elements."
            )


def _read_traces(scenario: Scenario, frame: Frame) -> "list[TraceFile]":
    """SUMO's output in metres gives the frame its plane, before any latitude can set another."""
    from scenario_sim.mobility.traces import read_file

    maps = [each.file for each in (scenario.streets, scenario.buildings) if each]
    files = [read_file(trace, maps) for trace in scenario.traces]
    for trace, samples, plane in files:
        if samples.crs == LOCAL:
            frame.from_plane(np.empty((0, 2)), plane, str(trace.file))
    return files


def _with_sumo(scenario: Scenario, sumo: Sumo, frame: Frame) -> Scenario:
    """Its network gives the frame its plane, and its end is the default duration."""
    from scenario_sim.mobility.sumo_steps import end_s, plane_in

    frame.from_plane(np.empty((0, 2)), plane_in(sumo), str(sumo.file))
    if scenario.duration_s is None and not 0 <= end_s(sumo) < np.inf:
        raise InputError(f"{sumo.file}: it has no end after `time_zero`. Add duration_s at the top of the scenario.")
    return scenario.model_copy(update={"duration_s": end_s(sumo)}) if scenario.duration_s is None else scenario


def set_up(scenario: Scenario) -> Setup:
    if not isinstance(scenario, Scenario):
        raise InputError(f"{scenario!r:.60} is no scenario. Pass what load_scenario() returns.")
    check_limits(scenario)
    frame = Frame((scenario.origin.latitude_deg, scenario.origin.longitude_deg) if scenario.origin else None)
    files = _read_traces(scenario, frame) if scenario.traces else []
    if scenario.sumo:
        scenario = _with_sumo(scenario, scenario.sumo, frame)
    deployment = build_deployment(scenario, frame)
    setup = Setup(deployment, Population(scenario, frame, deployment.sites.position_m, files), frame)
    for each in setup.population.blockers:
        assert each.screen
        deployment.bodies.follow(each.name, each.screen, each.route)
    check_users(deployment, setup.users, setup.duration_s)
    check_plausibility(scenario, deployment.sites.position_m, setup.users, frame)
    warn_of_idle_keys(deployment, setup.users)
    for layer in deployment.layers:
        check_validity(layer, setup.users, setup.duration_s)
    if "world" in scenario.output.tables and deployment.layers[0] is not deployment:
        raise InputError(
            f"{scenario.source}: output.tables: an explicit world has one band and one preset, and the base stations "
            'have their own. Remove "world"; `Run.regions` gives the regions.'
        )
    return setup
