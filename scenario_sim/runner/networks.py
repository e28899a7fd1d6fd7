"""A scenario's network as units of a run. Its users depend on each other, so it is cut in time and never sharded."""

import contextlib
from typing import Any

import numpy as np
import simpy

from scenario_sim.engine.clock import run_to
from scenario_sim.engine.users import LiveUser
from scenario_sim.errors import tell, warn
from scenario_sim.network import checkpoints
from scenario_sim.network.network import RadioNetwork
from scenario_sim.progress import Progress
from scenario_sim.runner.job import Job, unit_entry, unit_name
from scenario_sim.runner.workers import one_blas_thread
from scenario_sim.scenario.plugins import PolicyGuard
from scenario_sim.simulation.core import Engine
from scenario_sim.store.commits import CommitLog, keeps_rows
from scenario_sim.store.integrity import fingerprint
from scenario_sim.store.manifest import CHECKPOINT, NETWORK_UNIT, Parts
from scenario_sim.store.writer import MemorySink

_PROGRESS_STEPS = 1000
_SHARD = NETWORK_UNIT.partition("-")[0]


def _unit(segment: int) -> str:
    return unit_name(int(_SHARD), segment)


class RecordedNetwork:
    """A network on an engine, and the units that it commits. segment: the first."""

    def __init__(self, engine: Engine, commits: CommitLog, memory: MemorySink, segment: int = 0) -> None:
        self._engine = engine
        self._commits = commits
        self._memory = memory
        self._segment = segment
        self._sink = commits.writer(_unit(segment), memory)
        self.network = RadioNetwork(engine, self._sink)

    def commit_rows(self, checkpoint: bytes | None = None) -> None:
        """The rows so far, and with them the state from which the run can go on."""
        self.network.tables.flush()
        units: dict[str, Any] = {_unit(self._segment): self._sealed()}
        self._segment += 1
        if checkpoint and (folder := self._commits.folder):
            with folder.writing(name := f"{CHECKPOINT}/{self._segment}.npz") as stream:
                stream.write(checkpoint)
            parts = {name: {"rows": 0} | fingerprint(folder, name)}
            units[CHECKPOINT] = unit_entry(range(0), 0.0, self._engine.env.now) | {
                "segments": self._segment,
                "parts": parts,
            }
        self._commits.replace(units)
        self._sink = self.network.tables.sink = self._commits.writer(_unit(self._segment), self._memory)

    def abandon(self) -> None:
        self._sink.abandon()

    def finish(self) -> None:
        summary = self.network.finish()
        entry = self._sealed()
        self._commits.manifest["network"] = summary
        self._commits.replace({_unit(self._segment): entry, CHECKPOINT: None})

    def _sealed(self) -> dict[str, Any]:
        parts: Parts = {}
        self._sink.close({}, parts.update).result()
        # A row has the time of its beginning, which may lie in any earlier segment.
        return unit_entry(range(len(self._engine.users)), 0.0, self._engine.env.now) | {"parts": parts}


def engine_of(job: Job, start_s: float = 0.0) -> Engine:
    engine = Engine(simpy.Environment(start_s), job.deployment, job.duration_s)
    for user in job.users:
        engine.add(LiveUser.of(user, job.duration_s))
    return engine


def check_network(job: Job) -> None:
    """Reads its files and loads its classes, so that a mistake shows before a folder is touched."""
    if job.deployment.scenario.network:
        RadioNetwork(engine_of(job))


def _stateless(network: RadioNetwork) -> list[str]:
    """The policies that cannot be taken up half way."""
    methods = ("get_state", "set_state")
    return [name for name, policy in network.own_policies() if not all(hasattr(policy, each) for each in methods)]


def _guard(network: RadioNetwork, name: str) -> PolicyGuard:
    return PolicyGuard("policy", name, lambda: network.env.now)


def _checkpoint(network: RadioNetwork) -> bytes | None:
    if _stateless(network):
        return None
    own = [_guard(network, name).call(policy.get_state) for name, policy in network.own_policies()]
    try:
        return checkpoints.save([network.users.states, own])
    except checkpoints.Unsaveable as error:
        warn(f"a policy's state or memory holds {error}, so --resume would start again. Use arrays and plain values.")
        return None


def _kept_segments(commits: CommitLog, segments: int) -> int:
    """How many an earlier attempt has left to build on. Any others are dropped."""
    units = commits.manifest["units"]
    earlier = [name for name in units if name.startswith(_SHARD)]
    kept = units[CHECKPOINT]["segments"] if CHECKPOINT in units else segments * ("network" in commits.manifest)
    kept *= all(_unit(segment) in units for segment in range(kept))
    if kept < segments and (earlier or CHECKPOINT in units):
        commits.manifest.pop("network", None)
        commits.replace(dict.fromkeys([name for name in earlier if name >= _unit(kept)] + [CHECKPOINT] * (not kept)))
    return int(kept)


def _resume(network: RadioNetwork, commits: CommitLog) -> None:
    assert commits.folder
    (name,) = commits.manifest["units"][CHECKPOINT]["parts"]
    states, own = checkpoints.load(commits.folder.read(name))
    network.restore(states)
    for (policy_name, policy), state in zip(network.own_policies(), own, strict=True):
        _guard(network, policy_name).call(policy.set_state, state)
    tell(f"The network goes on from its checkpoint at {network.env.now:g} s.")


def add_network(job: Job, commits: CommitLog, memory: MemorySink, progress: Progress) -> None:
    if not job.deployment.scenario.network:
        return
    segments = commits.manifest["plan"].get("network_segments", 1) if commits.folder else 1
    begun = any(name.startswith(_SHARD) for name in commits.manifest["units"])
    if (first := _kept_segments(commits, segments)) == segments:
        return
    edges_s = [0.0, *job.checkpoints_s(segments)[1:]]
    engine = engine_of(job, edges_s[first])
    recorded = RecordedNetwork(engine, commits, memory, first)
    network = recorded.network
    if first:
        _resume(network, commits)
    elif begun and (names := _stateless(network)):
        warn(f"the network starts again from 0 s, as {names[0]} has no get_state() and set_state(state).")
    network.start()
    try:
        with one_blas_thread():
            for segment in range(first, segments):
                for time_s in np.linspace(edges_s[segment], edges_s[segment + 1], _PROGRESS_STEPS // segments + 2)[1:]:
                    run_to(engine.env, float(time_s))
                    progress(time_s / job.duration_s)
                if segment + 1 < segments:
                    recorded.commit_rows(_checkpoint(network))
            recorded.finish()
    except BaseException as error:
        with contextlib.suppress(Exception):  # The first failure is the one to report.
            if keeps_rows(error):
                recorded.commit_rows()
        recorded.abandon()
        raise
