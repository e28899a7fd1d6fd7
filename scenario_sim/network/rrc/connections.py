"""Each user's connection through handovers, radio link failures and re-establishment."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from scenario_sim.arrays import Bools, Floats, Ints
from scenario_sim.network.radio.budget import require_within
from scenario_sim.network.rrc.events import A3, TIME_SLACK_S, HandoverRule, Report
from scenario_sim.network.state import UserRows
from scenario_sim.scenario.plugins import PolicyGuard

_FILTER_PERIOD_S = 0.2  # The sample period that 3GPP's filter coefficient assumes.
_MOST_PREPARED, _RELEASE_DB = 8, 3.0
# By cause. The first three are the handover failures of TR 36.839.
FAILURE_KINDS = {
    "command": "failures_at_command",
    "pending": "failures_while_pending",
    "target": "failures_at_target",
    "link": "failures_outside_handover",
}


@dataclass(frozen=True)
class Procedure:
    """All that surrounds the rule's decision."""

    filter_coefficient: float = 0.0
    """k of the layer-3 filter; 0 turns it off."""
    interruption_s: float = 0.05
    q_out_db: float = -8.0
    q_in_db: float = -6.0
    t310_s: float = 1.0
    reestablishment_s: float = 0.2
    ping_pong_s: float = 1.0
    preparation_s: float = 0.0
    """From the decision to the command."""
    lose_commands: bool = False
    """Whether a command that is sent while T310 runs is lost. It counts as a failure either way."""
    preparation_offset_db: float | None = None
    """Makes handover conditional: a cell whose RSRP exceeds the serving one's by this is prepared ahead."""

    def __post_init__(self) -> None:
        times = ("interruption_s", "t310_s", "reestablishment_s", "ping_pong_s", "preparation_s")
        require_within(self, **dict.fromkeys(times, (0, 1e6)), preparation_offset_db=(-1e3, 1e3))
        require_within(self, filter_coefficient=(0, 40), q_out_db=(-1e3, 1e3), q_in_db=(self.q_out_db, 1e3))


class Change(NamedTuple):
    """Something that happened to a connection. A cell of −1 is none."""

    time_s: float
    row: int
    event: str
    source: int
    target: int
    cause: str | None = None
    stay_s: float | None = None
    ping_pong: bool = False


class Connections:
    """One rule under one procedure, for all users. Without a rule, handovers come only from `request`."""

    filtered: Floats  # [user, quantity, cell]: RSRP, RSRQ and SINR after layer 3
    serving: Ints  # −1 without a connection
    busy_until_s: Floats  # the end of an interruption
    since_s: Floats
    poor_since_s: Floats  # when T310 started; inf while it does not run
    target: Ints  # of a command that is on its way, or −1
    outage_ahead_s: Floats  # until the next measurement
    _command_s: Floats
    _left: Ints  # the cell of the last handover
    _failed: Bools
    _arriving: Bools
    _late: Bools  # Its last command met a running T310, and has been counted.
    _triggered: Bools
    _ready_s: Floats  # [user, cell]: when a conditional handover's candidate is prepared
    _seen: Bools

    def __init__(
        self,
        rule: HandoverRule | None,
        procedure: Procedure,
        roster: UserRows,
        cells: list[str],
        changed: Callable[[Change], None],
        name: str | None = None,
    ) -> None:
        self.rule, self.procedure, self._roster, self._cells, self._changed = rule, procedure, roster, cells, changed
        self._time_s, self._totals = 0.0, Counter[str]()
        self._seconds = dict.fromkeys(("stay", "outage", "user"), 0.0)
        self._blame = PolicyGuard("handover rule", name or type(rule).__name__, lambda: self._time_s)
        self._memories: dict[int, dict[str, Any]] = {}
        roster.keep(self, filtered=np.full((3, len(cells)), -np.inf), _ready_s=np.full(len(cells), np.inf))
        roster.keep(self, serving=-1, target=-1, _left=-1, busy_until_s=-math.inf, poor_since_s=math.inf)
        roster.keep(self, since_s=0.0, outage_ahead_s=0.0, _command_s=0.0)
        roster.keep(self, **dict.fromkeys(("_failed", "_arriving", "_late", "_triggered", "_seen"), False))

    def filter(self, rows: Ints, measured: Floats, period_s: float) -> None:
        """measured: [row, quantity, cell], from layer 1."""
        if kept := (1 - 2 ** (-self.procedure.filter_coefficient / 4)) ** (period_s / _FILTER_PERIOD_S):
            old = self.filtered[rows]  # A cell that was not heard starts afresh.
            measured = kept * np.where(old > -np.inf, old, measured) + (1 - kept) * measured
        self.filtered[rows] = measured

    def step(self, time_s: float, period_s: float, rows: Ints, out_db: Floats, in_db: Floats) -> None:
        """out_db, in_db: [row, cell], the SINRs that are held against Q_out and Q_in."""
        self._time_s, procedure, own = time_s, self.procedure, np.arange(len(rows))
        self._seconds["user"] += period_s * np.count_nonzero(self._seen[rows])
        self._seconds["outage"] += self.outage_ahead_s[rows].sum()
        self._seen[rows] = True
        serving, free = self.serving[rows], time_s >= self.busy_until_s[rows] - TIME_SLACK_S
        connected = free & (serving >= 0)
        poor = rows[connected & (out_db[own, serving] < procedure.q_out_db)]
        self.poor_since_s[poor] = np.minimum(self.poor_since_s[poor], time_s)
        self.poor_since_s[rows[connected & (in_db[own, serving] > procedure.q_in_db)]] = math.inf
        if procedure.preparation_offset_db is not None:
            self._prepare(rows[connected], procedure.preparation_offset_db)
        eventful = ~connected | self._arriving[rows] | self._late[rows] | (self.target[rows] >= 0)
        eventful |= self._may_decide(rows, serving) | (self.poor_since_s[rows] < math.inf)
        for at in np.flatnonzero(free & eventful).tolist():
            self._act(int(rows[at]), out_db[at])
        self._last = rows, out_db, period_s
        self.count_outage()

    def count_outage(self) -> None:
        """Fills `outage_ahead_s`. Whoever makes requests after a step calls it again."""
        rows, out_db, period_s = self._last
        serving, busy_s = self.serving[rows], self.busy_until_s[rows] - self._time_s
        down = (serving < 0) | (out_db[np.arange(len(rows)), serving] < self.procedure.q_out_db)
        self.outage_ahead_s[rows] = np.where(down, period_s, busy_s.clip(0.0, period_s))

    def report(self, row: int, memory: dict[str, Any]) -> Report:
        measured = self.filtered[row].copy()
        measured.flags.writeable = False
        rsrp_dbm, rsrq_db, sinr_db = measured
        user, serving = self._roster.names[row], int(self.serving[row])
        return Report(self._time_s, user, self._cells, serving, rsrp_dbm, rsrq_db, sinr_db, memory)

    @property
    def idle(self) -> Bools:
        """[user]: connected, with no handover under way."""
        return (self.serving >= 0) & (self.target < 0) & ~(self._arriving | self._late)

    def candidates(self) -> Bools:
        """[user, cell]: those that are heard, and under conditional handover, prepared."""
        if self.procedure.preparation_offset_db is None:
            return self.filtered[:, 0] > -np.inf
        return self._ready_s <= self._time_s + TIME_SLACK_S

    def choice(self, row: int, rule: HandoverRule) -> int:
        """The cell that a rule wants for a user after this step. It is asked when the procedure would ask it."""
        waits = self._arriving[row] or self.target[row] >= 0 or self.since_s[row] == self._time_s
        target = None if waits or self.serving[row] < 0 else self._ask(row, rule)
        return max(int(self.serving[row]), 0) if target is None else target

    def request(self, row: int, target: int) -> None:
        """Starts a handover, if the user can have one now."""
        busy = self._arriving[row] or self._late[row] or self.target[row] >= 0
        if busy or self.serving[row] in (-1, target):
            return
        if self.procedure.preparation_offset_db is None:
            self.target[row], self._command_s[row] = target, self._time_s + self.procedure.preparation_s
            self._command(row)
        elif self._ready_s[row, target] <= self._time_s + TIME_SLACK_S:
            self._execute(row, target)

    def _may_decide(self, rows: Ints, serving: Ints) -> Bools | bool:
        if type(self.rule) is not A3:
            return self.rule is not None
        # It is asked once more after its condition has ended, to forget its timers.
        before, self._triggered[rows] = self._triggered[rows], self.rule.entering(self.filtered[rows], serving)
        return np.asarray(before | self._triggered[rows])

    def _prepare(self, rows: Ints, offset_db: float) -> None:
        rsrp_dbm, ready_s, own = self.filtered[rows, 0], self._ready_s[rows], np.arange(len(rows))
        limit_dbm = rsrp_dbm[own, self.serving[rows], None] + offset_db
        rsrp_dbm[own, self.serving[rows]] = -np.inf
        best = (-rsrp_dbm).argsort(axis=1).argsort(axis=1) < _MOST_PREPARED
        # A candidate's configuration needs a working link, as a command does.
        undelivered = (self.poor_since_s[rows, None] < math.inf) & (ready_s > self._time_s - TIME_SLACK_S)
        ready_s[(rsrp_dbm < limit_dbm - _RELEASE_DB) | ~best | undelivered] = math.inf
        starting = best & (rsrp_dbm > limit_dbm) & (ready_s == math.inf) & ~undelivered
        self._ready_s[rows] = np.where(starting, self._time_s + self.procedure.preparation_s, ready_s)
        self._totals["preparations"] += int(starting.sum())

    def _act(self, row: int, sinr_db: Floats) -> None:
        procedure = self.procedure
        if self.serving[row] < 0:
            if sinr_db.max() > procedure.q_in_db:
                self._move(row, "reestablish" if self._failed[row] else "attach", int(sinr_db.argmax()))
            return
        arrived, self._arriving[row] = self._arriving[row], False
        if arrived and sinr_db[self.serving[row]] < procedure.q_out_db:
            self._fail(row, "target", sinr_db)
            return
        self._totals["successes"] += bool(arrived and not self._late[row])
        self._late[row] &= not arrived and self.poor_since_s[row] < math.inf
        if self._time_s - self.poor_since_s[row] >= procedure.t310_s - TIME_SLACK_S:
            pending = self._triggered[row] or self.target[row] >= 0
            self._fail(row, "command" if self._late[row] else "pending" if pending else "link", sinr_db)
            return
        if self.rule and self.target[row] < 0:
            if (target := self._ask(row, self.rule)) is not None:
                self.request(row, target)
        elif self.target[row] >= 0:
            self._command(row)

    def _ask(self, row: int, rule: HandoverRule) -> int | None:
        target = self._blame.call(rule.decide, self.report(row, self._memories.setdefault(row, {})))
        if target is not None and not (isinstance(target, int | np.integer) and 0 <= target < len(self._cells)):
            raise self._blame.refuse(f"{target!r:.60}", f"Return None, or an index below {len(self._cells)}")
        return None if target is None else int(target)

    def _command(self, row: int) -> None:
        if self._time_s < self._command_s[row] - TIME_SLACK_S:
            return
        target, self.target[row] = int(self.target[row]), -1
        self._late[row] = late = bool(self.poor_since_s[row] < math.inf)
        self._totals["command"] += late
        if late and self.procedure.lose_commands:
            self._memories.pop(row, None)
            self._changed(Change(self._time_s, row, "lost-command", int(self.serving[row]), target, "command"))
        else:
            self._execute(row, target, "command" if late else None)

    def _execute(self, row: int, target: int, cause: str | None = None) -> None:
        self._arriving[row], self.busy_until_s[row] = True, self._time_s + self.procedure.interruption_s
        self._move(row, "handover", target, cause)

    def _fail(self, row: int, cause: str, sinr_db: Floats) -> None:
        self._totals[cause] += not self._late[row]
        # Recovery into a prepared cell is as quick as a handover.
        prepared = self._ready_s[row, sinr_db.argmax()] <= self._time_s
        wait_s = self.procedure.interruption_s if prepared else self.procedure.reestablishment_s
        self._failed[row], self._late[row], self.busy_until_s[row] = True, False, self._time_s + wait_s
        self._move(row, "failure", -1, cause)

    def _move(self, row: int, event: str, target: int, cause: str | None = None) -> None:
        source, handover = int(self.serving[row]), event == "handover"
        stay_s = self._time_s - float(self.since_s[row])
        back = bool(handover and target == self._left[row] and stay_s < self.procedure.ping_pong_s - TIME_SLACK_S)
        self._totals[event] += 1
        self._totals["ping_pong"] += back
        if handover and self._left[row] >= 0:
            self._totals["stays"] += 1
            self._seconds["stay"] += stay_s
        self._left[row], self.serving[row], self.target[row] = source if handover else -1, target, -1
        self.since_s[row], self.poor_since_s[row], self._ready_s[row] = self._time_s, math.inf, math.inf
        self._memories.pop(row, None)
        self._changed(Change(self._time_s, row, event, source, target, cause, stay_s if source >= 0 else None, back))

    def summary(self) -> dict[str, Any]:
        totals, seconds = self._totals, self._seconds
        failed = totals["command"] + totals["pending"] + totals["target"]
        return {
            "handovers": totals["handover"],
            "ping_pongs": totals["ping_pong"],
            "failures": totals["failure"],
            "mean_time_of_stay_s": seconds["stay"] / totals["stays"] if totals["stays"] else None,
            "outage_s": round(float(seconds["outage"]), 9),
            "user_time_s": round(float(seconds["user"]), 6),
            **{name: totals[cause] for cause, name in FAILURE_KINDS.items()},
            "handover_failures": failed,
            "handover_failure_rate": failed / (failed + totals["successes"]) if failed + totals["successes"] else None,
            "preparations": totals["preparations"],
        }
