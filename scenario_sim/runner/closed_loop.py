"""A live run whose tables are written."""

import contextlib
import math
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import simpy

from scenario_sim.engine.clock import EndOfInstant, Process, sleep_until
from scenario_sim.engine.users import UserSpan
from scenario_sim.errors import InputError
from scenario_sim.network.control import NetworkControl
from scenario_sim.progress import Progress, reporting
from scenario_sim.runner.blockers import add_blockers
from scenario_sim.runner.job import job_of, unit_entry, unit_name
from scenario_sim.runner.networks import RecordedNetwork, check_network
from scenario_sim.runner.output import open_output
from scenario_sim.runner.recorder import Recorder, recorded, snapshot_metadata
from scenario_sim.runner.worlds import add_world
from scenario_sim.scenario.settings import Scenario
from scenario_sim.simulation.live import LiveSimulation
from scenario_sim.simulation.setup import set_up
from scenario_sim.store.commits import keeps_rows
from scenario_sim.store.reader import Run
from scenario_sim.store.writer import MemorySink

_PROGRESS_STEPS = 200
_SUMO_CHECKPOINT_S = 20.0


class Simulation(LiveSimulation):
    """A run that your own SimPy processes watch and steer. It records its tables to the folder `out`, or to memory.

    env: your own environment, at time 0. The tables are closed when the clock reaches `duration_s`, or by `close`.
    """

    def __init__(
        self,
        scenario: Scenario,
        out: str | Path | None = None,
        *,
        overwrite: bool = False,
        env: simpy.Environment | None = None,
    ) -> None:
        if env is not None and not (isinstance(env, simpy.Environment) and env.now == 0):
            found = f"is at {env.now:g} s" if isinstance(env, simpy.Environment) else f"is {env!r:.60}"
            raise InputError(f"env {found}. Give a simpy.Environment at time 0, where the scenario's times begin.")
        setup = set_up(scenario)
        self._job = job_of(setup)
        self._memory = MemorySink()
        self._output = contextlib.ExitStack()
        self._recorder = Recorder(setup.deployment, (user.name for user in setup.users), self._memory)
        self._given_up: list[UserSpan] = []  # routes, as far as they were followed
        self._part = 0
        self._part_after_s = -math.inf
        self._result: Run | None = None
        check_network(self._job)
        manifest = self._job.manifest() | {"closed_loop": True}
        super().__init__(setup, recorded(scenario), self._recorder.record, env)
        try:
            self._commits = self._output.enter_context(
                open_output(self._job, manifest, out, overwrite=overwrite, resume=False)
            )
        except BaseException as error:
            super()._fail(error)
            raise
        self._open_part()
        self._recorder.open_tables()
        self._network = scenario.network and RecordedNetwork(self._engine, self._commits, self._memory)
        self._control = self._network and NetworkControl(self._network.network.start())
        self._engine.start(self._recording(out is not None))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None:
            self.close()
        else:
            self._fail(error)

    @property
    def network(self) -> NetworkControl:
        """The scenario's network, with `wait_for`, `send`, `hand_over`, `serving_cell`, `sleep` and `wake`."""
        if not self._control:
            raise InputError(f"{self.scenario.source}: there is no network. Add a [network] table.")
        return self._control

    def reroute(self, user: str, route: Any) -> None:
        """Send the user on a new route, from where it is now. {"kind": "static"} stops it."""
        before = self._live(user, "reroute").user
        super().reroute(user, route)
        if "world" in self.scenario.output.tables:
            self._given_up.append(UserSpan(before, -math.inf, self.now))

    def run(self, progress: Progress | bool | None = None) -> Run:
        """Run on to duration_s, and close the tables. progress: True for a bar, or called with the share done."""
        if not self._engine.stopped:
            with reporting(progress, "Simulating") as report:
                for step in range(_PROGRESS_STEPS if progress else 0):
                    self._advance(max(self.duration_s * step / _PROGRESS_STEPS, self.now))
                    report(step / _PROGRESS_STEPS)
                self._advance(max(self.duration_s, self.now))
        return self.close()

    def close(self) -> Run:
        """Close the tables, end SUMO, and return the run. Before `duration_s`, the run ends now: all users leave."""
        if not self._engine.stopped:
            if self.env.active_process is None and self.now >= self.duration_s:
                self._advance(self.now)  # `env.run(until=…)` stops before what is due at that time.
            try:
                self._finish()
            except BaseException as error:
                self._output.__exit__(type(error), error, error.__traceback__)
                raise
        if self._result is None:
            folder = self._commits.folder
            self._result = Run(self._commits.manifest, folder, None if folder else self._memory.table)
        return self._result

    def _finish(self) -> None:
        if self.now < self.duration_s:
            self._cut_short()
        self._engine.stopped = True
        super().close()
        self._close_part()
        add_blockers(self._deployment.bodies, self._commits, self._memory)
        if self._network:
            self._network.finish()
        last = [UserSpan(live.user, -math.inf, live.last_s) for live in self._engine.users.values()]
        add_world(self._deployment, self._given_up + last, self._commits, self._memory)
        self._output.close()

    def _cut_short(self) -> None:
        self.duration_s = self._commits.manifest["duration_s"] = self.now
        self._job = replace(self._job, duration_s=self.now)
        self._engine.end_now()

    def _fail(self, error: BaseException) -> None:
        """Keeps the rows up to now, unless it is the writing that failed, or the user who interrupted."""
        if self._engine.stopped:
            return
        super()._fail(error)
        with contextlib.suppress(Exception):  # The first failure is the one to report.
            if keeps_rows(error):
                self._close_part()
                if self._network:
                    self._network.commit_rows()
        if self._commits.folder:
            self._recorder.sink.abandon()
            if self._network:
                self._network.abandon()
        self._output.__exit__(type(error), error, error.__traceback__)

    def _open_part(self) -> None:
        self._recorder.sink = self._commits.writer(unit_name(0, self._part), self._memory)

    def _close_part(self) -> None:
        self._engine.flush()
        everyone = list(self._engine.users.values())
        roster = self._job.roster([live.user for live in everyone])
        for entry, live in zip(roster["users"], everyone, strict=True):
            entry["arrive_s"] = live.arrive_s
        self._commits.manifest.update(roster)
        name = unit_name(0, self._part)
        entry = unit_entry(range(len(everyone)), self._part_after_s, self.now)
        metadata = snapshot_metadata(self._deployment, {each["ports"] for each in roster["users"]})
        self._recorder.sink.close(metadata, lambda parts: self._commits.commit(name, entry | {"parts": parts})).result()
        self._part += 1
        self._part_after_s = self.now

    def _recording(self, checkpoints: bool) -> Process:
        plan = replace(self._job, users=self._job.users[:1]).plan()  # All users share one shard.
        if self.scenario.sumo and not self.scenario.output.checkpoint_s:  # Its work is not known beforehand.
            plan["segments"] = min(math.ceil(self.duration_s / _SUMO_CHECKPOINT_S) or 1, 9999)
        for time_s in self._job.checkpoints_s(plan["segments"])[1:-1] if checkpoints else ():
            yield from sleep_until(self.env, time_s)
            self._close_part()
            self._open_part()
            if self._network:
                self._network.commit_rows()
        yield from sleep_until(self.env, self.duration_s)
        yield EndOfInstant(self.env, rank=2)
        if not self._stepping:  # `run` closes the tables itself, and `snapshots` leaves them open.
            self.close()
