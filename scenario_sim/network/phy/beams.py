"""Analogue beams: sweeps, tracking, and beam failure with its recovery."""

import math

import numpy as np

from scenario_sim.arrays import Bools, Complexes, Floats, Ints, decibels
from scenario_sim.network.phy.codebook import BeamGrid, beam_grids
from scenario_sim.network.radio.carrier import Carrier
from scenario_sim.network.radio.channels import Channels
from scenario_sim.network.rrc.events import TIME_SLACK_S
from scenario_sim.network.state import UserRows
from scenario_sim.scenario.network import Network
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.streams import generator

_NEIGHBOURS = np.array([(across, up) for across in (-1, 0, 1) for up in (-1, 0, 1)])


class BeamTracker:
    """Keeps a beam toward each strong link. A user listens on all its ports, and has no beam to steer."""

    beam: Ints  # [user, cell]; −1 before the first sweep
    gain_db: Floats  # [user, cell]: of that beam over the mean of the ports
    heard_db: Floats  # [user, beam]: the last measured path gain of each beam of the serving cell
    proposal: Ints  # [user]: the beam that tracking wants in the serving cell
    failed: Bools
    _poor: Ints  # measurements in a row
    _retry_s: Floats

    def __init__(
        self, deployment: Deployment, settings: Network, carrier: Carrier, roster: UserRows, channels: Channels
    ) -> None:
        self._settings, self._channels, self._random = settings, channels, generator(deployment.scenario.seed, "beams")
        self.grids, self.grid_of = beam_grids(deployment, settings.beams.oversampling)
        self.follows_proposals = True  # Otherwise the serving beam is left to whoever sets `beam`.
        self._period = carrier.slots(settings.measurement.period_s)
        self._sweep = max(round(carrier.slots(settings.beams.sweep_period_s) / self._period), 1)
        cells, most = len(self.grid_of), max(math.prod(grid.shape) for grid in self.grids)
        roster.keep(self, beam=np.full(cells, -1), gain_db=np.zeros(cells), heard_db=np.full(most, -np.inf))
        roster.keep(self, proposal=0, failed=False, _poor=0, _retry_s=math.inf)

    def measure(self, slot: int, time_s: float, serving: Ints) -> None:
        """serving: [user]"""
        rows, links = np.nonzero(self._channels.cell >= 0)
        cells = self._channels.cell[rows, links]
        forced = (self.beam[rows, cells] < 0) | (serving[rows] < 0) | (time_s >= self._retry_s[rows] - TIME_SLACK_S)
        swept, own = forced | (slot // self._period % self._sweep == 0), cells == serving[rows]
        for number, grid in enumerate(self.grids):
            if len(at := np.flatnonzero((swept | own) & (self.grid_of[cells] == number))):
                self._choose(grid, rows[at], links[at], swept=swept[at], tracked=own[at] & ~forced[at], own=own[at])

    def monitor(self, time_s: float, rows: Ints, sinr_db: Floats) -> list[int]:
        """The rows whose beam fails now. sinr_db: [row], on the serving beams of those who are connected."""
        beams, handover = self._settings.beams, self._settings.handover
        due = time_s >= self._retry_s[rows] - TIME_SLACK_S
        self._retry_s[rows[due]] = time_s + beams.recovery_s
        for row in rows[due & (sinr_db > handover.q_in_db)].tolist():
            self.reset(row)
        self._poor[rows] = np.where(sinr_db < handover.q_out_db, self._poor[rows] + 1, 0)
        failing = rows[(self._poor[rows] >= beams.failure_count) & ~self.failed[rows]]
        self.failed[failing], self._retry_s[failing] = True, time_s + beams.recovery_s
        return failing.tolist()  # type: ignore[no-any-return]

    def reset(self, row: int) -> None:
        self.failed[row], self._poor[row], self._retry_s[row] = False, 0, math.inf

    def serving_beams(self, rows: Ints, cells: Ints) -> tuple[Ints, Complexes]:
        """The beams, and their weights [row, BS port]."""
        beam, weights = np.maximum(self.beam[rows, cells], 0), np.zeros((len(rows), self._channels.h.shape[4]), complex)
        for number, grid in enumerate(self.grids):
            own = self.grid_of[cells] == number
            weights[own, : grid.ports] = grid.weights(beam[own], np.ones(own.sum()))
        return beam, weights

    def _choose(self, grid: BeamGrid, rows: Ints, links: Ints, *, swept: Bools, tracked: Bools, own: Bools) -> None:
        channels, each = self._channels, np.arange(len(rows))
        cells, response = channels.cell[rows, links], grid.responses(channels.h[rows, links]).sum(axis=-1)
        power = (response.real**2 + response.imag**2).mean(axis=1).sum(axis=1)
        true_db, old = decibels(power / (grid.ports * channels.ports[rows, None])), self.beam[rows, cells]
        measured = np.repeat(swept[:, None], power.shape[1], axis=1)
        measured[each[:, None], grid.shifted(np.maximum(old, 0), _NEIGHBOURS)] = True
        heard_db = true_db + self._settings.measurement.error_db * self._random.standard_normal(power.shape)
        best = np.where(measured, heard_db, -np.inf).argmax(axis=1)
        stays = tracked & (heard_db[each, best] <= heard_db[each, old] + self._settings.beams.hysteresis_db)
        best = np.where(stays, old, best)
        beam = self.beam[rows, cells] = best if self.follows_proposals else np.where(tracked, old, best)
        mean_db = decibels(channels.power[rows, links])
        self.gain_db[rows, cells] = np.subtract(true_db[each, beam], mean_db, where=mean_db > -np.inf, out=0.0 * each)
        known = rows[own], slice(power.shape[1])
        self.proposal[rows[own]], self.heard_db[known] = (
            best[own],
            np.where(measured[own], heard_db[own], self.heard_db[known]),
        )
