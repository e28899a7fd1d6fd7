"""From path gains to what a terminal reports."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scenario_sim.arrays import NEPER_PER_DB, Bools, Floats, Ints, decibels
from scenario_sim.errors import InputError
from scenario_sim.scenario.cells import USUAL_POWER_DBM, CellKeys, prb_hz
from scenario_sim.scenario.settings import Radio, Scenario

THERMAL_DBM_PER_HZ = -174.0
_DEFAULT_SPACING_HZ = 15e3
_SUBCARRIERS_PER_BLOCK = 12
_LEAST_OWN_LOAD = 1 / 6  # A cell's reference signals count in the RSSI when it is idle, which keeps RSRQ under −3 dB.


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
    """The downlink's powers. A base station spreads its power evenly over its band, and may have its own of both."""

    power_dbm: float = USUAL_POWER_DBM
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
        ones = np.ones(np.shape(gain_db)[-1])
        spacing_hz = radio.subcarrier_spacing_hz or _DEFAULT_SPACING_HZ
        cells = CellBudgets(
            self.power_dbm * ones, self.band_hz(radio) * ones, ones, 0 * ones, spacing_hz, self.noise_figure_db
        )
        return cells.measure(np.asarray(gain_db), load)


@dataclass(frozen=True)
class CellBudgets:
    """The link budget of each cell, which the network, the studies and coverage share. Arrays are [cell]."""

    power_dbm: Floats
    band_hz: Floats  # over which the power is spread
    carrier_hz: Floats
    offset_db: Floats
    spacing_hz: float
    noise_figure_db: float

    @classmethod
    def of(cls, scenario: Scenario, cells: Sequence[CellKeys], budget: LinkBudget | None = None) -> "CellBudgets":
        """Under a network, a band is its PRBs."""
        budget = budget or LinkBudget.of(scenario)
        network = scenario.network
        channels = list(map(scenario.channel_of, cells))
        bands_hz = [
            scenario.prbs_in(each) * prb_hz(network.slot_s) if network else each.bandwidth_hz for each in channels
        ]
        spacing_hz = 15 / network.slot_s if network else scenario.radio.subcarrier_spacing_hz or _DEFAULT_SPACING_HZ
        usual = np.array([each.bandwidth_hz == scenario.radio.occupied_hz for each in channels])
        return cls(
            np.array([budget.power_dbm if each.power_dbm is None else each.power_dbm for each in cells]),
            np.where(usual, budget.bandwidth_hz or bands_hz, bands_hz),
            np.array([each.carrier_hz for each in channels]),
            np.array([each.offset_db for each in cells]),
            spacing_hz,
            budget.noise_figure_db,
        )

    @functools.cached_property
    def snr_db(self) -> Floats:
        """At a path gain of 0 dB."""
        return np.asarray(self.power_dbm - THERMAL_DBM_PER_HZ - decibels(self.band_hz) - self.noise_figure_db)

    @functools.cached_property
    def element_dbm(self) -> Floats:
        """The power of one resource element."""
        return np.asarray(self.power_dbm - decibels(self.band_hz / self.spacing_hz))

    @functools.cached_property
    def carrier(self) -> Ints:
        """The number of each cell's carrier."""
        return np.unique(self.carrier_hz, return_inverse=True)[1]

    @functools.cached_property
    def on_carrier(self) -> Bools:
        """[carrier, cell]"""
        return np.asarray(self.carrier == np.arange(self.carrier.max() + 1)[:, None])

    def preference_db(self, gain_db: Floats) -> Floats:
        """[…, cell]: RSRP and offset, by which a user chooses its cell."""
        return np.asarray(gain_db + (self.element_dbm + self.offset_db))

    def measure(self, gain_db: Floats, load: Floats | float = 1.0, beam_db: Floats | None = None) -> Measurements:
        """gain_db: […, cell], with which each interferes. beam_db: the same on the beam that it is measured on."""
        received = np.exp(NEPER_PER_DB * (gain_db + self.snr_db))
        sent = load * received
        if len(self.on_carrier) == 1:
            others = sent.sum(axis=-1, keepdims=True) - sent
        else:
            others = (sent @ self.on_carrier.T)[..., self.carrier] - sent
        beam_db = gain_db if beam_db is None else beam_db
        signal_db = beam_db + self.snr_db
        own = np.maximum(load, _LEAST_OWN_LOAD) * (received if beam_db is gain_db else np.exp(NEPER_PER_DB * signal_db))
        return Measurements(
            rsrp_dbm=beam_db + self.element_dbm,
            rsrq_db=signal_db - 10 * np.log10(_SUBCARRIERS_PER_BLOCK * (own + others + 1)),
            sinr_db=signal_db - 10 * np.log10(others + 1),
        )
