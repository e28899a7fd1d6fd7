"""A scenario's network as one unit of a run. Its users depend on each other, so it is neither sharded nor cut."""

from collections.abc import Callable

import simpy

from scenario_sim.engine.clock import run_to
from scenario_sim.engine.users import LiveUser
from scenario_sim.network.mac.schedulers import scheduler_of
from scenario_sim.network.network import RadioNetwork
from scenario_sim.network.rrc.events import rule_of
from scenario_sim.runner.job import Job, unit_entry
from scenario_sim.runner.workers import one_blas_thread
from scenario_sim.scenario.settings import Scenario
from scenario_sim.simulation.core import Engine
from scenario_sim.store.commits import CommitLog
from scenario_sim.store.manifest import NETWORK_UNIT, Parts
from scenario_sim.store.writer import MemorySink, abandoning

_PROGRESS_STEPS = 1000


class RecordedNetwork:
    """A network on an engine, and the parts that it writes."""

    def __init__(self, engine: Engine, commits: CommitLog, memory: MemorySink) -> None:
        self.sink = commits.writer(NETWORK_UNIT, memory)
        self._commits, self._users, self._end_s = commits, engine.users, commits.manifest["duration_s"]
        self.control = self.network = RadioNetwork(engine.env, engine.deployment, engine.users, self._end_s, self.sink)
        engine.watchers.append(lambda live, _: self.network.changed(live.name))
        self.abandon = self.commit_rows = self.sink.abandon

    def finish(self) -> None:
        def done(parts: Parts) -> None:
            self._commits.manifest["network"] = summary
            entry = unit_entry(range(len(self._users)), 0.0, self._end_s)
            self._commits.commit(NETWORK_UNIT, entry | {"parts": parts})

        summary = self.network.finish()
        self.sink.close({}, done).result()


def _live_users(job: Job) -> dict[str, LiveUser]:
    return {user.name: LiveUser.of(user, job.duration_s) for user in job.users}


def check_policies(scenario: Scenario) -> None:
    if scenario.network:
        scheduler_of(scenario, scenario.network.scheduler)
        rule_of(scenario, scenario.network.handover)


def check_network(job: Job) -> None:
    """Reads its files and loads its classes, so that a mistake shows before a folder is touched."""
    if job.deployment.scenario.network:
        RadioNetwork(simpy.Environment(0.0), job.deployment, _live_users(job), job.duration_s)


def add_network(job: Job, commits: CommitLog, memory: MemorySink, progress: Callable[[float], None]) -> None:
    if job.deployment.scenario.network and NETWORK_UNIT not in commits.manifest["units"]:
        env = simpy.Environment(0.0)
        engine = Engine(env, job.deployment, job.duration_s)
        for live in _live_users(job).values():
            engine.add(live)
        recorded = RecordedNetwork(engine, commits, memory)
        with abandoning(recorded.sink), one_blas_thread():
            for step in range(1, _PROGRESS_STEPS + 1):
                run_to(env, job.duration_s * (step / _PROGRESS_STEPS))
                progress(step / _PROGRESS_STEPS)
            recorded.finish()
