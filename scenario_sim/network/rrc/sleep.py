"""Cells that sleep: their users are handed over first."""

import fnmatch
import math
from dataclasses import dataclass

import numpy as np

from scenario_sim.arrays import Bools, Floats, Ints, decibels
from scenario_sim.errors import known
from scenario_sim.network.policies import CellReport, SleepPolicy
from scenario_sim.network.radio.carrier import Carriers
from scenario_sim.network.radio.energy import SLEEP_MODES, EnergyMeter
from scenario_sim.network.radio.links import RadioLinks
from scenario_sim.network.rrc.mobility import Mobility
from scenario_sim.network.state import UserRows
from scenario_sim.scenario.network import Network
from scenario_sim.scenario.plugins import PolicyGuard, policy_of
from scenario_sim.scenario.policies import is_own
from scenario_sim.simulation.core import Engine


@dataclass(frozen=True)
class SleepOnLoad:
    """The built-in sleep policy. At each decision it sends one more cell to sleep, the emptiest that can be spared."""

    sleep_below: float
    wake_above: float

    def asleep(self, report: CellReport) -> Bools:
        asleep = report.asleep & (report.wanted_load <= self.wake_above)
        spare = ~report.asleep & (report.load < self.sleep_below) & (report.stranded == 0) & report.may_sleep
        spare &= report.wanted_load <= self.wake_above
        if spare.any() and np.count_nonzero(~asleep) > 1:
            asleep[np.where(spare, report.load, np.inf).argmin()] = True
        return np.asarray(asleep)


@dataclass
class SleepState:
    """What each cell has been told. Arrays are [cell]."""

    wanted: Ints  # the mode that it is to sleep in, or −1
    busy: Floats  # its shares of PRBs, summed over the slots since the last decision
    slots: float = 0.0  # of either direction, since then


class CellSleep:
    """The sleep of all cells, by a policy or on request."""

    def __init__(
        self,
        engine: Engine,
        settings: Network,
        carriers: Carriers,
        users: UserRows,
        links: RadioLinks,
        mobility: Mobility,
    ) -> None:
        deployment = engine.deployment
        given = self._given = settings.energy
        self._names = deployment.station_names
        self._budgets = carriers.budgets
        self._users = users
        self._gains = links.gains.state
        self._connections = mobility.connections
        self._guard = PolicyGuard("sleep policy", given.sleep, lambda: engine.env.now)
        self.period = carriers.slots(given.period_s)
        self.energy = EnergyMeter(deployment, settings, carriers, users)
        self.state = users.keep(SleepState(np.full(len(self._names), -1), np.zeros(len(self._names))))
        self.policy: SleepPolicy | None = (
            SleepOnLoad(given.sleep_below, given.wake_above) if given.sleep == "load" else None
        )
        if is_own(given.sleep):
            self.policy = policy_of(deployment.scenario, "network.energy.sleep", given.sleep, "asleep", given.options)
        self._may_sleep = np.full(len(self._names), given.cells is None)
        for pattern in given.cells or ():
            matches = np.array([fnmatch.fnmatchcase(name, pattern.replace("[", "[[]")) for name in self._names])
            if not matches.any():
                known("base station", pattern, self._names, f"{deployment.scenario.source}: network.energy.cells")
            self._may_sleep |= matches

    def sleep(self, cell: int, mode: str, time_s: float) -> None:
        self.state.wanted[cell] = SLEEP_MODES.index(mode)
        self.run_to(time_s)

    def wake(self, cell: int, time_s: float) -> None:
        self.state.wanted[cell] = -1
        self.energy.wake(cell, time_s)
        self.run_to(time_s)

    def decide(self, time_s: float) -> None:
        assert self.policy
        report = self._report(time_s)
        returned = self._guard.call(self.policy.asleep, report)
        asleep = self._guard.call(np.asarray, returned)
        if asleep.dtype != bool or asleep.shape != report.asleep.shape:
            raise self._guard.refuse(f"{returned!r:.60}", f"Return {len(self._names)} booleans")
        for cell in np.flatnonzero((asleep != report.asleep) & self._may_sleep).tolist():
            if asleep[cell]:
                self.sleep(cell, self._given.mode, time_s)
            else:
                self.wake(cell, time_s)

    def run_to(self, time_s: float) -> None:
        """A cell that is to sleep hands over the users that have another, and sleeps once it has none."""
        connections = self._connections
        wanted = self.state.wanted
        if wanted.max() < 0 and self.energy.awake.all() and not connections.barred.any():
            return
        self.energy.run_to(time_s)
        connections.barred = (wanted >= 0) | ~self.energy.awake
        serving = connections.state.serving
        for cell in np.flatnonzero((wanted >= 0) & self.energy.awake).tolist():
            rows = np.flatnonzero(serving == cell)
            for row, target in zip(rows.tolist(), self._others(rows).tolist(), strict=True):
                if target >= 0:
                    connections.request(row, target, time_s, commanded=True)
            if not (serving == cell).any():
                self.energy.fall_asleep(cell, SLEEP_MODES[wanted[cell]], time_s)

    def _others(self, rows: Ints) -> Ints:
        """[row]: the best cell that would serve each over Q_in if its own fell silent, or −1."""
        connections = self._connections
        state = connections.state
        own = state.serving[rows, None] == np.arange(len(self._names))
        rsrp_dbm = np.where(own | connections.barred, -np.inf, state.preference_db[rows] - self._budgets.offset_db)
        sinr_db = self._budgets.measure(rsrp_dbm - self._budgets.element_dbm, self._load()).sinr_db
        usable = sinr_db > connections.procedure.q_in_db
        return np.where(usable.any(axis=1), np.where(usable, state.preference_db[rows], -np.inf).argmax(axis=1), -1)

    def _load(self) -> Floats:
        return np.asarray(self.state.busy / max(self.state.slots, 1.0))

    def _report(self, time_s: float) -> CellReport:
        rows = self._users.rows
        cells = len(self._names)
        serving = self._connections.state.serving[rows]
        connected = serving >= 0
        load = self._load()
        other = self._others(rows)
        stranded = np.bincount(serving[connected & (other < 0)], minlength=cells)
        # A sleeping cell sends nothing to measure, so the network goes by the gain, as from the users' sounding.
        best = self._budgets.preference_db(decibels(self._gains.gain[rows])).argmax(axis=1)
        asleep = self.state.wanted >= 0
        wanted_load = np.zeros(cells)
        in_outage = ~connected | (self._connections.state.t310_s[rows] < math.inf)
        np.maximum.at(wanted_load, best, np.where(in_outage, 1.0, load[np.where(best == serving, other, serving)]))
        users = np.bincount(serving[connected], minlength=cells)
        self.state.busy = np.zeros(cells)
        self.state.slots = 0.0
        return CellReport(time_s, self._names, asleep, load, users, stranded, wanted_load, self._may_sleep)
