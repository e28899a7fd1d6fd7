"""The measurement events of TS 38.331 as handover rules: A3 on a carrier, and A4 and A5 between carriers."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from scenario_sim.arrays import Bools, Floats, Ints
from scenario_sim.errors import known
from scenario_sim.network.policies import HandoverRule, Report
from scenario_sim.network.radio.budget import require_within
from scenario_sim.network.state import TIME_SLACK_S
from scenario_sim.scenario.handover import CarrierEvent, Handover
from scenario_sim.scenario.plugins import policy_of
from scenario_sim.scenario.policies import is_own
from scenario_sim.scenario.settings import Scenario

QUANTITIES = ("rsrp", "rsrq", "sinr")
RSRP, RSRQ, SINR = range(3)  # the second axis of measurements


@dataclass(frozen=True)
class A3:
    """The event A3: neighbour − hysteresis > serving + offset, with the cells' own offsets, for the time-to-trigger."""

    hysteresis_db: float = 3.0
    time_to_trigger_s: float = 0.32
    offset_db: float = 0.0
    quantity: str = "rsrp"

    def __post_init__(self) -> None:
        known("quantity", self.quantity, QUANTITIES, "A3")
        require_within(self, hysteresis_db=(0, 1e3), time_to_trigger_s=(0, 1e6), offset_db=(-1e3, 1e3))

    def met(self, measured: Floats, serving: Ints, offset_db: Floats, carrier_hz: Floats) -> Bools:
        """[user, cell]: where the condition holds now. measured: [user, quantity, cell]."""
        values = measured[:, QUANTITIES.index(self.quantity)] + offset_db
        users = np.arange(len(serving))
        better: Bools = values - self.hysteresis_db > values[users, serving, None] + self.offset_db
        better[users, serving] = False
        return better

    def decide(self, report: Report) -> int | None:
        measured = np.array([[report.rsrp_dbm, report.rsrq_db, report.sinr_db]])
        met = self.met(measured, np.array([report.serving]), report.offset_db, report.carrier_hz)[0]
        earlier = report.memory.get("since_s", {})
        since_s = {cell: earlier.get(cell, report.time_s) for cell in np.flatnonzero(met).tolist()}
        report.memory["since_s"] = since_s
        ends_s = {cell: start_s + self.time_to_trigger_s for cell, start_s in since_s.items()}
        ripe = [cell for cell, end_s in ends_s.items() if end_s <= report.time_s + TIME_SLACK_S]
        report.memory["wake_s"] = min((end_s for cell, end_s in ends_s.items() if cell not in ripe), default=None)
        values = measured[0, QUANTITIES.index(self.quantity)] + report.offset_db
        return max(ripe, key=values.__getitem__, default=None)


@dataclass(frozen=True)
class CarrierEvents(A3):
    """A3, but for the carriers that users reach by the thresholds of A4 or A5."""

    carriers: tuple[CarrierEvent, ...] = ()

    def met(self, measured: Floats, serving: Ints, offset_db: Floats, carrier_hz: Floats) -> Bools:
        met = super().met(measured, serving, offset_db, carrier_hz)
        rsrp_dbm = measured[:, RSRP]
        for event in self.carriers:
            if event.threshold_dbm is None:
                continue
            holds = rsrp_dbm + offset_db - self.hysteresis_db > event.threshold_dbm
            if event.serving_threshold_dbm is not None:
                holds &= (
                    rsrp_dbm[np.arange(len(serving)), serving, None] + self.hysteresis_db < event.serving_threshold_dbm
                )
            on_it = carrier_hz == event.carrier_hz
            met = np.where(on_it & ~on_it[serving, None], holds, met)
        return met


def events_of(given: Handover) -> A3:
    """The scenario's own events. The built-in kinds differ only in the procedure around them."""
    values: Any = given.hysteresis_db, given.time_to_trigger_s, given.offset_db, given.quantity
    return CarrierEvents(*values, carriers=given.carriers) if given.carriers else A3(*values)  # type: ignore[misc]


def rule_of(scenario: Scenario, given: Handover) -> HandoverRule:
    if is_own(given.kind):
        return cast(HandoverRule, policy_of(scenario, "network.handover.kind", given.kind, "decide", given.options))
    return events_of(given)
