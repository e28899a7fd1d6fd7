"""The network's grid of slots and PRBs, and the powers on it."""

import numpy as np

from scenario_sim.arrays import Floats, Ints
from scenario_sim.network.radio.budget import THERMAL_DBM_PER_HZ, CellBudgets
from scenario_sim.network.radio.tdd import SlotPattern
from scenario_sim.scenario.cells import prb_hz
from scenario_sim.scenario.network import Network
from scenario_sim.simulation.deployment import Deployment

# of a PRB in one slot
_SUBCARRIERS = 12
_MOST_DATA_ELEMENTS = 156
_PRB_AT_15_KHZ_HZ = 180e3


class Carriers:
    """The carriers of all cells. They share one slot length and one TDD pattern. Arrays are [cell]."""

    def __init__(self, deployment: Deployment, settings: Network) -> None:
        scenario = deployment.scenario.model_copy(update={"network": settings})
        channels = [scenario.channel_of(station.keys) for station in deployment.stations]
        self._settings = settings
        self.slots_per_s = 1 / settings.slot_s
        self.pattern = SlotPattern(settings)
        self.subbands = scenario.radio.subcarriers
        self.bandwidth_hz = np.array([each.bandwidth_hz for each in channels])
        self.budgets = CellBudgets.of(scenario, [station.keys for station in deployment.stations])
        counts = np.array([scenario.prbs_in(each) for each in channels])
        self.prbs: Ints = np.diff(np.arange(self.subbands + 1) * counts[:, None] // self.subbands)  # [cell, sub-band]
        self.downlink_snr = 10 ** (self.budgets.snr_db / 10)  # at a gain of 1
        self._bs_noise_mw = 10 ** ((THERMAL_DBM_PER_HZ + settings.bs_noise_figure_db) / 10) * prb_hz(settings.slot_s)
        self.user_snr = 10 ** (settings.user_power_dbm / 10) / self._bs_noise_mw  # with all its power in one PRB
        # The variances of a sub-band's estimate of H: from one symbol of a user's whole power over the band,
        self.sounding_error = self.subbands / (_SUBCARRIERS * self.user_snr)
        # and at a user, from one resource element in each PRB.
        self.report_error: Floats = 1 / (self.downlink_snr * self.prbs.mean(axis=1))

    def slots(self, period_s: float, least: int = 1) -> int:
        """Every period of the network is a whole number of slots."""
        return max(round(period_s * self.slots_per_s), least)

    def data_elements(self, symbols: int) -> int:
        """Of a PRB, in a slot with so many symbols of its direction."""
        return max(min(round(_SUBCARRIERS * symbols * (1 - self._settings.overhead)), _MOST_DATA_ELEMENTS), 1)

    def open_loop_snr(self, gain: Floats) -> Floats:
        """Fractional power control of TS 38.213: the uplink power in a PRB, over the noise there."""
        settings = self._settings
        p0_mw = 10 ** (settings.p0_dbm / 10) * prb_hz(settings.slot_s) / _PRB_AT_15_KHZ_HZ  # the 2^μ term
        return np.asarray(p0_mw * np.maximum(gain, 1e-30) ** -settings.alpha / self._bs_noise_mw)


def reference_elements(prbs: Floats) -> Floats:
    """Of an uplink block in one sub-band: a symbol of its PRBs there."""
    return np.asarray(_SUBCARRIERS * prbs)
