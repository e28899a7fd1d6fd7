"""From path gains to what a terminal reports."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scenario_sim.arrays import Floats
from scenario_sim.errors import InputError
from scenario_sim.scenario.settings import Radio, Scenario

THERMAL_DBM_PER_HZ = -174.0
_DEFAULT_SPACING_HZ = 15e3
_SUBCARRIERS_PER_BLOCK = 12


def require_within(settings: object, **limits: tuple[float, float]) -> None:
    for name, (low, high) in limits.items():
        value = getattr(settings, name)
        if value is not None and not low <= value <= high:
            raise InputError(f"{name} is {value:g}. Give a value from {low:g} to {high:g}.")


class Measurements(NamedTuple):
    """[…, base station]; −inf where nothing is received."""

    rsrp_dbm: Floats
    rsrq_db: Floats
    sinr_db: Floats


@dataclass(frozen=True)
class LinkBudget:
    """The downlink, with every base station sending its full power, evenly over the band."""

    power_dbm: float = 40.0
    noise_figure_db: float = 9.0
    bandwidth_hz: float | None = None
    """Default: the scenario's."""

    def __post_init__(self) -> None:
        require_within(self, power_dbm=(-100, 150), noise_figure_db=(0, 100), bandwidth_hz=(1e3, 1e11))

    @classmethod
    def of(
        cls, scenario: Scenario, power_dbm: float | None = None, noise_figure_db: float | None = None
    ) -> "LinkBudget":
        """What is not given is that of the scenario's network, if it has one."""
        usual = scenario.network or cls()
        return cls(
            usual.power_dbm if power_dbm is None else power_dbm,
            usual.noise_figure_db if noise_figure_db is None else noise_figure_db,
        )

    def band_hz(self, radio: Radio) -> float:
        return self.bandwidth_hz or radio.occupied_hz

    def snr_db(self, radio: Radio) -> float:
        """At a path gain of 0 dB."""
        return float(self.power_dbm - THERMAL_DBM_PER_HZ - 10 * np.log10(self.band_hz(radio)) - self.noise_figure_db)

    def measure(self, gain_db: Floats, radio: Radio, load: Floats | float = 1.0) -> Measurements:
        """gain_db: […, base station], as in the `links` table. load: the share of its power that each sends."""
        snr_db = np.asarray(gain_db) + self.snr_db(radio)
        received = load * 10 ** (snr_db / 10)
        everything = received.sum(axis=-1, keepdims=True)
        subcarriers = self.band_hz(radio) / (radio.subcarrier_spacing_hz or _DEFAULT_SPACING_HZ)
        return Measurements(
            rsrp_dbm=np.asarray(gain_db) + self.power_dbm - 10 * np.log10(subcarriers),
            rsrq_db=snr_db - 10 * np.log10(_SUBCARRIERS_PER_BLOCK * (everything + 1)),
            sinr_db=snr_db - 10 * np.log10(everything - received + 1),
        )
