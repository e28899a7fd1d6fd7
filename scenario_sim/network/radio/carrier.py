"""The network's grid of slots and PRBs, and the powers on it."""

import numpy as np

from scenario_sim.arrays import Floats, Ints
from scenario_sim.errors import InputError
from scenario_sim.network.radio.budget import THERMAL_DBM_PER_HZ, LinkBudget
from scenario_sim.scenario.network import Network
from scenario_sim.scenario.settings import Radio, Scenario

_SUBCARRIERS, _SYMBOLS, _MOST_DATA_ELEMENTS = 12, 14, 156  # of a PRB in one slot
_OCCUPIED_SHARE = 0.95


class Carrier:
    """Every period of the network is a whole number of slots, so that all processes share their instants."""

    def __init__(self, scenario: Scenario, settings: Network) -> None:
        self._settings, self.slots_per_s = settings, 1 / settings.slot_s
        self.subbands, self.band_hz = scenario.radio.subcarriers, scenario.radio.occupied_hz
        spacing_hz = 15 * self.slots_per_s
        prb_hz = _SUBCARRIERS * spacing_hz
        prbs = settings.prbs or int(_OCCUPIED_SHARE * self.band_hz / prb_hz)
        if prbs * prb_hz > self.band_hz * (1 + 1e-9):
            raise InputError(
                f"{scenario.source}: network.prbs: {prbs} PRBs take {prbs * prb_hz / 1e6:g} MHz, and the band has "
                f"{self.band_hz / 1e6:g}. Use fewer, or raise radio.bandwidth_hz."
            )
        if prbs < self.subbands:
            raise InputError(
                f"{scenario.source}: radio.subcarriers counts the network's sub-bands, and {self.subbands} is more "
                f"than its {prbs} PRBs. Lower it to about a dozen, or raise radio.bandwidth_hz."
            )
        self.prbs: Ints = np.diff(np.arange(self.subbands + 1) * prbs // self.subbands)  # [sub-band]
        self.data_elements = min(round(_SUBCARRIERS * _SYMBOLS * (1 - settings.overhead)), _MOST_DATA_ELEMENTS)
        self.reference_elements = float(_SUBCARRIERS * self.prbs.mean())  # one symbol of a sub-band
        self.budget = LinkBudget(settings.power_dbm, settings.noise_figure_db, prbs * prb_hz)
        self.radio = Radio(subcarrier_spacing_hz=spacing_hz)
        self.downlink_snr = 10 ** (self.budget.snr_db(self.radio) / 10)  # at a gain of 1
        self._bs_noise_mw = 10 ** ((THERMAL_DBM_PER_HZ + settings.bs_noise_figure_db) / 10) * prb_hz
        self.user_snr = 10 ** (settings.user_power_dbm / 10) / self._bs_noise_mw  # with all its power in one PRB

    def slots(self, period_s: float, least: int = 1) -> int:
        return max(round(period_s * self.slots_per_s), least)

    def controlled_snr(self, gain: Floats) -> Floats:
        """Fractional power control: the uplink power in a PRB over the noise there, as far as one sub-band allows."""
        wanted_mw = 10 ** (self._settings.p0_dbm / 10) * np.maximum(gain, 1e-30) ** -self._settings.alpha
        return np.asarray(np.minimum(wanted_mw / self._bs_noise_mw, self.user_snr / self.prbs.max()))

    @property
    def sounding_error(self) -> float:
        """The variance of a sub-band's estimate of H, from one symbol of a user's whole power over the band."""
        return float(self.subbands / (_SUBCARRIERS * self.user_snr))

    @property
    def report_error(self) -> float:
        """The same at a user, from one resource element in each PRB."""
        return float(1 / (self.downlink_snr * self.prbs.mean()))
