"""Layer 1 of a user's measurements: samples with fading, their means, and the error of a report."""

import numpy as np

from scenario_sim.arrays import NEPER_PER_DB, Floats, Ints, decibels
from scenario_sim.network.radio.carrier import Carrier
from scenario_sim.network.state import UserRows
from scenario_sim.scenario.network import Network
from scenario_sim.streams import generator

_Q_OUT_WINDOW_S, _Q_IN_WINDOW_S = 0.2, 0.1
_TIE_DB = 1e-3  # so that a cell-free user attaches to the strongest of its cells


class Layer1Filter:
    """All means are of powers, and not of decibels."""

    latest: Floats  # [user, quantity, cell]: RSRP, RSRQ and SINR of the last sample
    _sum: Floats  # the same since the last report, as ratios
    _summed: Ints
    _window: Floats  # [user, sample, cell]: a ring of SINRs
    _samples: Ints

    def __init__(self, settings: Network, carrier: Carrier, roster: UserRows, cells: int, seed: int) -> None:
        self._settings, self._carrier, self._random = settings, carrier, generator(seed, "measurement")
        self.period = carrier.slots(settings.measurement.period_s)
        self.period_s = self.period / carrier.slots_per_s
        self._report, self._long, self._short = (
            max(round(span_s / self.period_s), 1)
            for span_s in (settings.handover.report_period_s, _Q_OUT_WINDOW_S, _Q_IN_WINDOW_S)
        )
        self.report_period_s, self._number = self._report * self.period_s, 0
        roster.keep(self, latest=np.full((3, cells), -np.inf), _sum=np.zeros((3, cells)), _summed=0, _samples=0)
        roster.keep(self, _window=np.zeros((self._long, cells)))

    def sample(self, slot: int, rows: Ints, gain: Floats, beam_gain_db: Floats | float, load: Floats | float) -> None:
        """gain, beam_gain_db: [row, cell]. load: [cell]."""
        carrier, self._number = self._carrier, slot // self.period
        measured = np.stack(carrier.budget.measure(decibels(gain), carrier.radio, load), axis=1)
        if self._settings.serving_cells > 1:
            # The cells that would serve a user together do not disturb it.
            rank = (-gain).argsort(axis=1).argsort(axis=1)
            joined = rank < self._settings.serving_cells
            together = (gain * joined).sum(axis=1) / ((gain * ~joined * load).sum(axis=1) + 1 / carrier.downlink_snr)
            measured[:, 2] = np.where(joined, decibels(together)[:, None] - _TIE_DB * rank, measured[:, 2])
        measured += beam_gain_db if isinstance(beam_gain_db, float) else beam_gain_db[:, None]
        power = np.exp(NEPER_PER_DB * measured)
        self.latest[rows], self._window[rows, self._number % self._long] = measured, power[:, 2]
        self._sum[rows] += power
        self._summed[rows] += 1
        self._samples[rows] += 1

    def monitored_db(self, rows: Ints) -> tuple[Floats, Floats]:
        """[row, cell] each: the SINRs for Q_out and for Q_in."""
        window, samples = self._window[rows], self._samples[rows, None]
        recent = window[:, (self._number - np.arange(self._short)) % self._long]
        return (
            decibels(window.sum(axis=1) / np.minimum(samples, self._long)),
            decibels(recent.sum(axis=1) / np.minimum(samples, self._short)),
        )

    def reports(self, rows: Ints) -> tuple[Ints, Floats]:
        """Those who report to layer 3 now, and their values [row, quantity, cell]. A newcomer reports at once."""
        rows = rows[self._samples[rows] == 1] if self._number % self._report else rows
        mean_db = decibels(self._sum[rows] / self._summed[rows, None, None])
        self._sum[rows], self._summed[rows] = 0, 0
        error_db = self._settings.measurement.error_db * self._random.standard_normal((len(rows), 1, mean_db.shape[2]))
        return rows, mean_db + error_db
