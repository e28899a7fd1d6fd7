"""Each user's connection through handovers, radio link failures and re-establishment."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scenario_sim.arrays import Bools, Floats, Ints
from scenario_sim.network.policies import FixedList, HandoverRule, Report
from scenario_sim.network.radio.budget import CellBudgets
from scenario_sim.network.rrc.events import A3, RSRP
from scenario_sim.network.rrc.procedure import Change, Procedure
from scenario_sim.network.state import TIME_SLACK_S, UserRows, blank
from scenario_sim.scenario.plugins import PolicyGuard

_FILTER_PERIOD_S = 0.2  # The sample period that 3GPP's filter coefficient assumes.
_MOST_PREPARED = 8
_RELEASE_DB = 3.0


@dataclass
class ConnectionState:
    """Each user's connection. A timer holds the time at which it runs out, or inf while it does not run."""

    filtered: Floats  # [user, quantity, cell]: RSRP, RSRQ and SINR after layer 3
    sinr_db: Floats  # [user, cell]: as it is held against Q_out
    preference_db: Floats  # [user, cell]: by which it chooses a cell to attach to
    ready_s: Floats  # [user, cell]: when a conditional handover's candidate is prepared
    serving: Ints = blank(-1)
    since_s: Floats = blank(0.0)
    left: Ints = blank(-1)  # the cell of the last handover
    target: Ints = blank(-1)  # of a command that is on its way
    resume_s: Floats = blank(math.inf)  # the timer of an interruption
    t310_s: Floats = blank(math.inf)
    command_s: Floats = blank(math.inf)
    ask_s: Floats = blank(math.inf)  # the rule's own timer
    failed: Bools = blank(False)
    arriving: Bools = blank(False)
    late: Bools = blank(False)  # Its last command met a running T310, and has been counted.
    triggered: Bools = blank(False)  # The scenario's event holds, which is state 2 of TR 36.839.
    unheard: Bools = blank(False)  # beyond the reach of its uplink
    in_outage: Bools = blank(False)
    counted_s: Floats = blank(math.nan)  # up to when the next two are summed
    user_s: Floats = blank(0.0)
    outage_s: Floats = blank(0.0)


@dataclass
class _Records:
    """By row: the rule's memory, and what has happened."""

    memories: dict[int, dict[str, Any]] = field(default_factory=dict)
    totals: dict[int, Counter[str]] = field(default_factory=dict)


class Connections:
    """One rule under one procedure, for all users. Without a rule, handovers come only from `request`.

    events: the condition from which a lost link counts as a handover failure, whoever decides.
    """

    def __init__(
        self,
        rule: HandoverRule | None,
        events: A3,
        procedure: Procedure,
        users: UserRows,
        cells: tuple[list[str], CellBudgets],
        changed: Callable[[Change], None],
        name: str | None = None,
    ) -> None:
        self.rule = rule
        self.procedure = procedure
        self._events = events
        self._users = users
        self._cells = FixedList(cells[0])
        self._budgets = cells[1]
        self._changed = changed
        self._time_s = 0.0
        self._guard = PolicyGuard("handover rule", name or type(rule).__name__, lambda: self._time_s)
        self._records = users.keep(_Records())
        nothing = np.full(len(self._cells), -np.inf)
        self.state = users.declare(ConnectionState(np.stack([nothing] * 3), nothing, nothing, -nothing))
        self.barred = np.zeros(len(self._cells), bool)  # cells that take no users

    @property
    def next_timer_s(self) -> float:
        return float(self._timers_s().min())

    @property
    def idle(self) -> Bools:
        """[user]: connected, with no handover under way."""
        state = self.state
        return (state.serving >= 0) & (state.target < 0) & ~(state.arriving | state.late)

    def filter(self, rows: Ints, measured: Floats, period_s: float) -> None:
        """measured: [row, quantity, cell], from layer 1."""
        if kept := (1 - 2 ** (-self.procedure.filter_coefficient / 4)) ** (period_s / _FILTER_PERIOD_S):
            old = self.state.filtered[rows]  # A cell that was not heard starts afresh.
            measured = kept * np.where(old > -np.inf, old, measured) + (1 - kept) * measured
        self.state.filtered[rows] = measured

    def run_to(self, time_s: float) -> None:
        """Lets the timers run out that do so up to this time, each at its own."""
        while (timer_s := self.next_timer_s) <= time_s:
            self._time_s = timer_s
            due = np.flatnonzero(self._timers_s() <= timer_s)
            for row in due.tolist():
                self._act(row, measured=False)
            self.count_time(due, timer_s)

    def step(self, time_s: float, rows: Ints, rsrp_dbm: Floats, out_db: Floats, in_db: Floats) -> None:
        """At a measurement. Arrays are [row, cell]; the last two are the SINRs that are held against Q_out and Q_in."""
        self._time_s = time_s
        state = self.state
        procedure = self.procedure
        own = np.arange(len(rows))
        state.sinr_db[rows] = out_db
        state.preference_db[rows] = rsrp_dbm + self._budgets.offset_db
        serving = state.serving[rows]
        resume_s = state.resume_s[rows]
        free = (resume_s == math.inf) | (resume_s <= time_s + TIME_SLACK_S)
        connected = free & (serving >= 0)
        poor = rows[connected & (out_db[own, serving] < procedure.q_out_db)]
        state.t310_s[poor] = np.minimum(state.t310_s[poor], self._after(procedure.t310_s))
        state.t310_s[rows[connected & (in_db[own, serving] > procedure.q_in_db)]] = math.inf
        if procedure.preparation_offset_db is not None:
            self._prepare(rows[connected], procedure.preparation_offset_db)
        # The events are asked once more after their condition has ended, to forget their timers.
        eventful = state.triggered[rows]
        met = self._events.met(state.filtered[rows], serving, self._budgets.offset_db, self._budgets.carrier_hz)
        state.triggered[rows] = (met & ~self.barred).any(axis=1) & (serving >= 0)
        eventful |= state.triggered[rows] | (self.rule is not None and self.rule != self._events)
        eventful |= ~connected | state.late[rows] | (self._timers_s()[rows] <= time_s + TIME_SLACK_S)
        for row in rows[free & eventful].tolist():
            self._act(row, measured=True)
        self.count_time(rows, time_s)

    def count_time(self, rows: Ints | int, time_s: float) -> None:
        """Sums up to now, and notes who is in an outage from now on."""
        state = self.state
        lapse_s = np.fmax(time_s - state.counted_s[rows], 0.0)
        state.user_s[rows] += lapse_s
        state.outage_s[rows] += lapse_s * state.in_outage[rows]
        state.counted_s[rows] = np.fmax(time_s, state.counted_s[rows])
        serving = state.serving[rows]
        weak = state.sinr_db[rows, serving] < self.procedure.q_out_db
        state.in_outage[rows] = (serving < 0) | (state.resume_s[rows] < math.inf) | weak | state.unheard[rows]

    def take_totals(self, row: int, time_s: float) -> Counter[str]:
        """What has happened to a user since the last call."""
        state = self.state
        if state.counted_s[row] <= time_s:
            self.count_time(row, time_s)
        totals = self._records.totals.pop(row, Counter[str]())
        totals.update({"user_s": state.user_s[row].item(), "outage_s": state.outage_s[row].item()})
        state.user_s[row] = state.outage_s[row] = 0.0
        return totals

    def release(self, row: int, time_s: float) -> Counter[str]:
        self._records.memories.pop(row, None)
        return self.take_totals(row, time_s)

    def report(self, row: int, memory: dict[str, Any]) -> Report:
        rsrp_dbm, rsrq_db, sinr_db = np.where(
            self.barred & (np.arange(len(self.barred)) != self.state.serving[row]), -np.inf, self.state.filtered[row]
        )
        link = self._users.names[row], self._cells, int(self.state.serving[row])
        return Report(
            self._time_s, *link, rsrp_dbm, rsrq_db, sinr_db, memory, self._budgets.offset_db, self._budgets.carrier_hz
        )

    def candidates(self) -> Bools:
        """[user, cell]: those that are heard, and under conditional handover, prepared."""
        if self.procedure.preparation_offset_db is None:
            return (self.state.filtered[:, RSRP] > -np.inf) & ~self.barred
        return (self.state.ready_s <= self._time_s + TIME_SLACK_S) & ~self.barred

    def choice(self, row: int, rule: HandoverRule) -> int:
        """The cell that a rule wants for a user after this step. It is asked when the procedure would ask it."""
        state = self.state
        waits = state.arriving[row] or state.target[row] >= 0 or state.since_s[row] == self._time_s
        target = None if waits or state.serving[row] < 0 else self._ask(row, rule)
        return max(int(state.serving[row]), 0) if target is None else target

    def request(self, row: int, target: int, time_s: float, commanded: bool = False) -> bool:
        """Starts a handover, if the user can have one now. commanded: also to a cell that is not prepared."""
        self._time_s = time_s
        state = self.state
        if state.arriving[row] or state.late[row] or state.target[row] >= 0:
            return False
        if state.serving[row] in (-1, target) or self.barred[target]:
            return False
        if self.procedure.preparation_offset_db is not None and self._is_due(state.ready_s[row, target]):
            self._execute(row, target)
        elif self.procedure.preparation_offset_db is None or commanded:
            state.target[row] = target
            state.command_s[row] = self._after(self.procedure.preparation_s)
            self._command(row)
        else:
            state.ask_s[row] = min(state.ask_s[row], state.ready_s[row, target])
            return False
        if state.arriving[row]:
            self.count_time(row, time_s)
        return True

    def _after(self, duration_s: float) -> float:
        """Rounded, so that a timer meets the measurement that it should."""
        return max(round(self._time_s + duration_s, 12), self._time_s)

    def _is_due(self, timer_s: float) -> bool:
        return bool(timer_s <= self._time_s + TIME_SLACK_S)

    def _timers_s(self) -> Floats:
        """[user]: the first to run out."""
        state = self.state
        return np.minimum(np.minimum(state.resume_s, state.t310_s), np.minimum(state.command_s, state.ask_s))

    def _count(self, row: int, name: str, amount: Any = 1) -> None:
        if row not in self._records.totals:
            self._records.totals[row] = Counter()
        self._records.totals[row][name] += amount

    def _prepare(self, rows: Ints, offset_db: float) -> None:
        state = self.state
        own = np.arange(len(rows)), state.serving[rows]
        rsrp_dbm = state.filtered[rows, RSRP] + self._budgets.offset_db
        ready_s = state.ready_s[rows]
        limit_dbm = rsrp_dbm[own][:, None] + offset_db
        rsrp_dbm[own] = -np.inf
        # A cell that meets the event by a threshold is a candidate too, however weak.
        rsrp_dbm[
            self._events.met(state.filtered[rows], own[1], self._budgets.offset_db, self._budgets.carrier_hz)
            & (self._budgets.carrier != self._budgets.carrier[own[1], None])
        ] = np.inf
        best = (-rsrp_dbm).argsort(axis=1).argsort(axis=1) < _MOST_PREPARED
        # A candidate's configuration needs a working link, as a command does.
        undelivered = (state.t310_s[rows, None] < math.inf) & (ready_s > self._time_s - TIME_SLACK_S)
        ready_s[(rsrp_dbm < limit_dbm - _RELEASE_DB) | ~best | undelivered] = math.inf
        starting = best & (rsrp_dbm > limit_dbm) & (ready_s == math.inf) & ~undelivered
        state.ready_s[rows] = np.where(starting, self._after(self.procedure.preparation_s), ready_s)
        for row in rows[np.nonzero(starting)[0]].tolist():
            self._count(row, "preparations")

    def _act(self, row: int, measured: bool) -> None:
        """Does what is due for one user: at a measurement, or when one of its timers runs out."""
        state = self.state
        asks = measured or self._is_due(state.ask_s[row])
        if asks:
            state.ask_s[row] = math.inf
        if self._is_due(state.resume_s[row]):
            state.resume_s[row] = math.inf
        if state.serving[row] < 0:
            self._attach(row)
        elif self._holds_its_link(row):
            if state.target[row] >= 0:
                self._command(row)
            elif self.rule and asks:
                self._follow(row, self.rule)

    def _attach(self, row: int) -> None:
        sinr_db = np.where(self.barred, -np.inf, self.state.sinr_db[row])
        if sinr_db.max() > self.procedure.q_in_db:
            cell = np.where(sinr_db >= self.procedure.q_out_db, self.state.preference_db[row], -np.inf).argmax()
            self._move(row, "reestablish" if self.state.failed[row] else "attach", int(cell))

    def _holds_its_link(self, row: int) -> bool:
        state = self.state
        arrived = state.arriving[row]
        state.arriving[row] = False
        if arrived and state.sinr_db[row, state.serving[row]] < self.procedure.q_out_db:
            self._fail(row, "target")
            return False
        if arrived and not state.late[row]:
            self._count(row, "successes")
        state.late[row] &= not arrived and state.t310_s[row] < math.inf
        if self._is_due(state.t310_s[row]):
            pending = state.triggered[row] or state.target[row] >= 0
            self._fail(row, "command" if state.late[row] else "pending" if pending else "link")
            return False
        return True

    def _follow(self, row: int, rule: HandoverRule) -> None:
        target = self._ask(row, rule)
        wake_s = self._records.memories[row].pop("wake_s", None)
        if wake_s is not None:
            if not isinstance(wake_s, int | float | np.number):
                raise self._guard.refuse(f'memory["wake_s"] = {wake_s!r:.60}', "Give a time in seconds, or None")
            if wake_s > self._time_s + TIME_SLACK_S:
                self.state.ask_s[row] = round(float(wake_s), 12)
        if target is not None:
            self.request(row, target, self._time_s)

    def _ask(self, row: int, rule: HandoverRule) -> int | None:
        target = self._guard.call(rule.decide, self.report(row, self._records.memories.setdefault(row, {})))
        if target is not None and not (isinstance(target, int | np.integer) and 0 <= target < len(self._cells)):
            raise self._guard.refuse(f"{target!r:.60}", f"Return None, or an index below {len(self._cells)}")
        return None if target is None else int(target)

    def _command(self, row: int) -> None:
        state = self.state
        if not self._is_due(state.command_s[row]):
            return
        target = int(state.target[row])
        state.target[row] = -1
        state.command_s[row] = math.inf
        if self.barred[target]:
            return
        late = state.late[row] = bool(state.t310_s[row] < math.inf)
        self._count(row, "command", int(late))
        if late and self.procedure.lose_commands:
            self._records.memories.pop(row, None)
            self._count(row, "lost-command")
            self._changed(Change(self._time_s, row, "lost-command", int(state.serving[row]), target, "command"))
        else:
            self._execute(row, target, "command" if late else None)

    def _execute(self, row: int, target: int, cause: str | None = None) -> None:
        self.state.arriving[row] = True
        self.state.resume_s[row] = self._after(self.procedure.interruption_s)
        self._move(row, "handover", target, cause)

    def _fail(self, row: int, cause: str) -> None:
        state = self.state
        self._count(row, cause, int(not state.late[row]))
        # Recovery into a prepared cell is as quick as a handover.
        prepared = self._is_due(state.ready_s[row, state.sinr_db[row].argmax()])
        state.resume_s[row] = self._after(
            self.procedure.interruption_s if prepared else self.procedure.reestablishment_s
        )
        state.failed[row] = True
        state.late[row] = False
        self._move(row, "failure", -1, cause)

    def _move(self, row: int, event: str, target: int, cause: str | None = None) -> None:
        state = self.state
        source = int(state.serving[row])
        handover = event == "handover"
        stay_s = self._time_s - float(state.since_s[row])
        back = bool(handover and target == state.left[row] and stay_s < self.procedure.ping_pong_s - TIME_SLACK_S)
        self._count(row, event)
        self._count(row, "ping_pong", int(back))
        if handover and state.left[row] >= 0:
            self._count(row, "stays")
            self._count(row, "stay_s", stay_s)
        state.left[row] = source if handover else -1
        state.serving[row] = target
        state.since_s[row] = self._time_s
        state.target[row] = -1
        state.triggered[row] = state.unheard[row] = False
        for timer in (state.t310_s, state.command_s, state.ask_s, state.ready_s):
            timer[row] = math.inf
        self._records.memories.pop(row, None)
        self._changed(Change(self._time_s, row, event, source, target, cause, stay_s if source >= 0 else None, back))
