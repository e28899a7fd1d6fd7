"""A study of a run that has a network is that network again, with other policies."""

import contextlib
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from scenario_sim.engine.clock import run_to
from scenario_sim.errors import InputError, ScenarioSimError, ScenarioWarning, warn
from scenario_sim.network.network import RadioNetwork
from scenario_sim.network.radio.budget import LinkBudget
from scenario_sim.runner.closed_loop import Simulation
from scenario_sim.runner.estimate import estimate
from scenario_sim.runner.job import Job, prepare
from scenario_sim.runner.networks import engine_of
from scenario_sim.runner.replay import deployment_of, followed_users, policy_folder
from scenario_sim.runner.workers import one_blas_thread
from scenario_sim.scenario.checks import check_cells
from scenario_sim.scenario.network import Network
from scenario_sim.simulation.core import Engine
from scenario_sim.store.reader import Run
from scenario_sim.studies.results import Source


def replayed_job(run: Run) -> Job:
    """A stored run's users and cells. Where its scenario no longer gives its routes, they come from its tracks."""
    scenario = run.scenario
    scenario._folder = policy_folder(run)
    if not (run.manifest["closed_loop"] or scenario.sumo):
        with contextlib.suppress(ScenarioSimError, OSError), warnings.catch_warnings():
            warnings.simplefilter("ignore", ScenarioWarning)  # The run gave them.
            job = prepare(scenario)
            if job.manifest()["routes_xxh3"] == run.manifest["routes_xxh3"]:
                return replace(job, deployment=deployment_of(run))
    warn(f"{run}: its routes cannot be drawn again, so they are taken from its tracks. Figures may differ a little.")
    deployment = deployment_of(run)
    users = followed_users(run)
    return Job(deployment, users, run.duration_s, None, {}, estimate(deployment, users, run.duration_s), None)


def run_networks(
    source: Source, cases: Sequence[Network], watch: Callable[[int, RadioNetwork], None], subbands: int | None = None
) -> list[dict[str, Any]]:
    """The summary of the source's network under each of some settings. watch: gets each case's before it starts."""

    def started(engine: Engine, number: int) -> RadioNetwork:
        network = RadioNetwork(engine, settings=cases[number])
        watch(number, network)
        return network.start()

    if isinstance(source, Simulation):
        if source.now or subbands not in (None, source.scenario.radio.subcarriers):
            raise InputError("a study of a live network must start at 0 s, with the scenario's own sub-bands.")
        networks = [started(source._engine, number) for number in range(len(cases))]
        source._advance(source.duration_s)
        return [network.finish() for network in networks]
    job = replayed_job(source)
    if subbands not in (None, (scenario := job.deployment.scenario).radio.subcarriers):
        band = {"subcarriers": subbands, "bandwidth_hz": scenario.radio.occupied_hz, "subcarrier_spacing_hz": None}
        scenario = scenario.model_copy(update={"radio": scenario.radio.model_copy(update=band)})
        check_cells(scenario, ((each.name, each.keys) for each in job.deployment.stations), all_known=True)
        job = replace(job, deployment=replace(job.deployment, scenario=scenario))
    summaries = []
    for number in range(len(cases)):
        network = started(engine := engine_of(job), number)
        with one_blas_thread():
            run_to(engine.env, job.duration_s)
        summaries.append(network.finish())
    return summaries


def with_budget(settings: Network, budget: LinkBudget | None) -> Network:
    if budget is None:
        return settings
    if budget.bandwidth_hz:
        raise InputError(
            "bandwidth_hz: a network's band is its PRBs. Leave it out, or run with another radio.bandwidth_hz."
        )
    return settings.model_copy(update={"power_dbm": budget.power_dbm, "noise_figure_db": budget.noise_figure_db})
