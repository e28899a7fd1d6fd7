"""The handover rule protocol, and the A3 event."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from scenario_sim.arrays import Bools, Floats, Ints
from scenario_sim.errors import known
from scenario_sim.network.radio.budget import require_within
from scenario_sim.scenario.network import Handover, is_own
from scenario_sim.scenario.plugins import built_in, load_policy
from scenario_sim.scenario.settings import Scenario

QUANTITIES = {"rsrp": "rsrp_dbm", "rsrq": "rsrq_db", "sinr": "sinr_db"}
TIME_SLACK_S = 1e-9


@dataclass(frozen=True)
class Report:
    """One connected user's measurements at one snapshot, after layer-3 filtering. Arrays are [base station]."""

    time_s: float
    user: str
    base_stations: list[str]
    serving: int
    rsrp_dbm: Floats
    rsrq_db: Floats
    sinr_db: Floats
    memory: dict[str, Any]
    """The rule's own, for this user. It is emptied whenever the serving cell changes."""


class HandoverRule(Protocol):
    """Decides on a user's serving cell from its measurements."""

    def decide(self, report: Report) -> int | None:
        """The base station to hand over to, or None to stay."""


@dataclass(frozen=True)
class A3:
    """3GPP TS 38.331: neighbour − hysteresis > serving + offset, in every measurement for the time-to-trigger."""

    hysteresis_db: float = 3.0
    time_to_trigger_s: float = 0.32
    offset_db: float = 0.0
    quantity: str = "rsrp"

    def __post_init__(self) -> None:
        known("quantity", self.quantity, list(QUANTITIES), "A3")
        require_within(self, hysteresis_db=(0, 1e3), time_to_trigger_s=(0, 1e6), offset_db=(-1e3, 1e3))

    def entering(self, measured: Floats, serving: Ints) -> Bools:
        """[user]: whether any cell meets the condition now. measured: [user, quantity, base station]."""
        values, users = measured[:, list(QUANTITIES).index(self.quantity)], np.arange(len(serving))
        better = values - self.hysteresis_db > values[users, serving, None] + self.offset_db
        better[users, serving] = False
        return np.asarray(better.any(axis=1))

    def decide(self, report: Report) -> int | None:
        values = getattr(report, QUANTITIES[self.quantity])
        better = np.flatnonzero(values - self.hysteresis_db > values[report.serving] + self.offset_db).tolist()
        earlier = report.memory.get("since_s", {})
        since_s = report.memory["since_s"] = {
            cell: earlier.get(cell, report.time_s) for cell in better if cell != report.serving
        }
        ripe = [
            cell
            for cell, start_s in since_s.items()
            if report.time_s - start_s >= self.time_to_trigger_s - TIME_SLACK_S
        ]
        return max(ripe, key=values.__getitem__, default=None)


def _a3(given: Handover) -> A3:
    return A3(given.hysteresis_db, given.time_to_trigger_s, given.offset_db, given.quantity)


# By `network.handover.kind`. These three differ in the procedure around the rule.
RULES: dict[str, Callable[[Handover], HandoverRule]] = {"a3": _a3, "conditional": _a3, "ltm": _a3}


def rule_of(scenario: Scenario, given: Handover) -> HandoverRule:
    place = f"{scenario.source}: network.handover.kind"
    if not is_own(given.kind):
        return RULES[built_in(given.kind, RULES, place)](given)
    rule: HandoverRule = load_policy(given.kind, "decide", place=place, folder=scenario.folder, options=given.options)
    return rule
