"""Events A2 and A1, which start and end the gaps in which a user measures other carriers."""

import math
from dataclasses import dataclass

import numpy as np

from scenario_sim.arrays import Bools, Floats, Ints
from scenario_sim.network.radio.carrier import Carriers
from scenario_sim.network.state import TIME_SLACK_S, UserRows
from scenario_sim.scenario.network import Network


@dataclass
class GapState:
    """Which other carriers each user measures. Arrays are [user, carrier]."""

    measuring: Bools
    since_s: Floats  # from when the event has held that would change this; inf while it does not


class MeasurementGaps:
    """The gaps of all users. They start together, at every multiple of their period."""

    def __init__(self, settings: Network, carriers: Carriers, users: UserRows) -> None:
        handover = self._handover = settings.handover
        self._carrier = carriers.budgets.carrier
        self._length = carriers.slots(handover.gap_s, least=0)
        self._period = carriers.slots(handover.gap_period_s)
        listed = {
            each.carrier_hz: each.a2_threshold_dbm or (math.inf if each.event == "a4" else handover.a2_threshold_dbm)
            for each in handover.carriers
        }
        carriers_hz = np.unique(carriers.budgets.carrier_hz).tolist()
        self._threshold_dbm = np.array([listed.get(each, handover.a2_threshold_dbm) for each in carriers_hz])
        self.state = users.declare(GapState(np.zeros(len(carriers_hz), bool), np.full(len(carriers_hz), math.inf)))

    def update(self, time_s: float, rows: Ints, serving: Ints, rsrp_dbm: Floats) -> None:
        """serving, rsrp_dbm: [row], of those who are connected."""
        state = self.state
        hysteresis_db = self._handover.hysteresis_db
        measuring = state.measuring[rows]
        a1 = rsrp_dbm[:, None] - hysteresis_db > self._threshold_dbm
        a2 = rsrp_dbm[:, None] + hysteresis_db < self._threshold_dbm
        since_s = np.where(np.where(measuring, a1, a2), np.minimum(state.since_s[rows], time_s), math.inf)
        changes = time_s - since_s >= self._handover.time_to_trigger_s - TIME_SLACK_S
        other = np.arange(len(self._threshold_dbm)) != self._carrier[serving, None]
        state.measuring[rows] = (measuring ^ changes) & other
        state.since_s[rows] = np.where(changes, math.inf, since_s)

    def measured(self, rows: Ints, serving: Ints) -> Bools:
        """[row, cell]. A user without a cell searches all carriers."""
        own = self._carrier == self._carrier[serving, None]
        return np.asarray(self.state.measuring[rows][:, self._carrier] | own | (serving < 0)[:, None])

    def in_gap(self, slot: int) -> Bools | bool:
        """[user]"""
        return slot % self._period < self._length and np.asarray(self.state.measuring.any(axis=1))
