"""Layer 1 of a user's measurements: samples on swept beams, their means, and the error of a report."""

from dataclasses import dataclass

import numpy as np

from scenario_sim.arrays import NEPER_PER_DB, Bools, Floats, Ints, decibels
from scenario_sim.network.phy.beams import BeamTracker, beam_powers
from scenario_sim.network.phy.codebook import beam_grids
from scenario_sim.network.phy.csi import Draws
from scenario_sim.network.radio.carrier import Carriers
from scenario_sim.network.radio.links import RadioLinks
from scenario_sim.network.rrc.events import SINR
from scenario_sim.network.state import UserRows, blank
from scenario_sim.scenario.network import Network
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.streams import generator

_Q_OUT_WINDOW_S = 0.2
_Q_IN_WINDOW_S = 0.1


@dataclass
class Layer1State:
    """The samples of each user."""

    latest: Floats  # [user, quantity, cell]: RSRP, RSRQ and SINR of the last one
    total: Floats  # the same since the last report, as ratios
    window: Floats  # [user, sample, cell]: a ring of SINRs
    summed: Ints = blank(0)
    samples: Ints = blank(0)


class Layer1Filter:
    """The measurements of all users. All means are of powers, and not of decibels."""

    def __init__(
        self, deployment: Deployment, settings: Network, carriers: Carriers, users: UserRows, links: RadioLinks
    ) -> None:
        self._settings = settings
        self._carriers = carriers
        self._links = links
        self._ports = deployment.station_ports
        self._grids, self._grid_of = beam_grids(deployment, oversampling=1, needed=False)
        self._draws = users.keep(Draws(generator(deployment.scenario.seed, "measurement")))
        self.tracker = BeamTracker(deployment, settings, carriers, users) if settings.precoder == "beam" else None
        self.period = links.period
        self.period_s = self.period / carriers.slots_per_s
        self._report = max(round(settings.handover.report_period_s / self.period_s), 1)
        self._long = max(round(_Q_OUT_WINDOW_S / self.period_s), 1)
        self._short = max(round(_Q_IN_WINDOW_S / self.period_s), 1)
        self.report_period_s = self._report * self.period_s
        self._number = 0
        cells = len(self._ports)
        self.state = users.declare(
            Layer1State(np.full((3, cells), -np.inf), np.zeros((3, cells)), np.zeros((self._long, cells)))
        )

    def sample(self, slot: int, time_s: float, rows: Ints, serving: Ints, load: Floats, awake: Bools) -> None:
        """serving: [user]. load, awake: [cell]."""
        state = self.state
        budgets = self._carriers.budgets
        self._number = slot // self.period
        gain, on_beam = (each[rows] * awake for each in self._gains(slot, time_s, serving))
        mean = self._links.gains.state.measured
        mean[rows] += (on_beam - mean[rows]) / np.minimum(state.samples[rows, None] + 1, self._short)
        measured = np.stack(budgets.measure(decibels(gain), load, decibels(on_beam)), axis=1)
        if self._settings.serving_cells > 1:
            # The cells that would serve a user together do not disturb it.
            snr = self._carriers.downlink_snr
            joined = (-gain * snr).argsort(axis=1).argsort(axis=1) < self._settings.serving_cells
            together = (on_beam * joined) @ snr / ((gain * ~joined) @ (snr * load) + 1)
            measured[:, SINR] = np.where(joined, decibels(together)[:, None], measured[:, SINR])
        power = np.exp(NEPER_PER_DB * measured)
        state.latest[rows] = measured
        state.window[rows, self._number % self._long] = power[:, SINR]
        state.total[rows] += power
        state.summed[rows] += 1
        state.samples[rows] += 1

    def _gains(self, slot: int, time_s: float, serving: Ints) -> tuple[Floats, Floats]:
        """[user, cell] at each user's best port: as the mean of the cell's ports, and on its best beam.

        A link without H has its plain gain for both.
        """
        gains = self._links.gains.state
        if not self._links.measured:
            return gains.gain, gains.gain
        channels = self._links.measured.links
        rows, links = np.nonzero(channels.cell >= 0)
        cells = channels.cell[rows, links]
        h = (
            channels.h.reshape(-1, *channels.h.shape[2:])
            if len(rows) == channels.cell.size
            else channels.h[rows, links]
        )
        parts = h.view(np.float32)
        by_port = np.einsum("lsnm,lsnm->ln", parts, parts) / (h.shape[1] * self._ports[cells, None])
        mean = by_port.max(axis=1, initial=0.0)
        best = mean.copy()
        if self.tracker:
            best = self.tracker.measure(slot, time_s, rows, cells, h, serving)
        elif self._settings.measurement.swept_beams:
            for number, grid in enumerate(self._grids):
                own = self._grid_of[cells] == number
                if grid.columns * grid.rows > 1 and own.any():
                    best[own] = beam_powers(grid, h if own.all() else h[own], joined=False).max(axis=1)
        heard = mean > 0
        at = rows[heard], cells[heard]
        scale = (
            1.0
            if self._settings.measurement.fading
            else gains.gain[at] * gains.ports[at[0]] / by_port[heard].sum(axis=1)
        )
        gain = gains.gain.copy()
        gain[at] = mean[heard] * scale
        on_beam = gain.copy()
        on_beam[at] = best[heard] * scale
        return gain, on_beam

    def monitored_db(self, rows: Ints) -> tuple[Floats, Floats]:
        """[row, cell] each: the SINRs for Q_out and for Q_in."""
        window = self.state.window[rows]
        samples = self.state.samples[rows, None]
        recent = window[:, (self._number - np.arange(self._short)) % self._long]
        return (
            decibels(window.sum(axis=1) / np.minimum(samples, self._long)),
            decibels(recent.sum(axis=1) / np.minimum(samples, self._short)),
        )

    def reports(self, rows: Ints) -> tuple[Ints, Floats]:
        """Those who report to layer 3 now, and their values [row, quantity, cell]. A newcomer reports at once."""
        state = self.state
        rows = rows[state.samples[rows] == 1] if self._number % self._report else rows
        mean_db = decibels(state.total[rows] / state.summed[rows, None, None])
        state.total[rows] = 0
        state.summed[rows] = 0
        error = self._draws.random.standard_normal((len(rows), 1, mean_db.shape[2]))
        return rows, mean_db + self._settings.measurement.error_db * error
