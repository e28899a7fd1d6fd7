"""Analogue beams: sweeps, tracking, and beam failure with its recovery."""

import math
from dataclasses import dataclass

import numpy as np

from scenario_sim.arrays import Bools, Complexes, Floats, Ints, decibels
from scenario_sim.network.phy.codebook import BeamGrid, beam_grids
from scenario_sim.network.phy.csi import Draws
from scenario_sim.network.radio.carrier import Carriers
from scenario_sim.network.state import TIME_SLACK_S, UserRows, blank
from scenario_sim.scenario.network import Network
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.streams import generator

_NEIGHBOURS = np.array([(across, up) for across in (-1, 0, 1) for up in (-1, 0, 1)])


def beam_powers(grid: BeamGrid, h: Complexes, joined: bool) -> Floats:
    """[link, beam] of h [link, subcarrier, user port, BS port]: over the band, at the user's best port.

    joined: one beam drives both polarisations, as an analogue one does. Otherwise each carries half the power.
    """
    responses = grid.responses(h)
    if joined:
        responses = responses.sum(axis=-1, keepdims=True)
    parts = np.ascontiguousarray(responses).view(responses.real.dtype)
    return np.asarray(np.einsum("lsnbp,lsnbp->lnb", parts, parts).max(axis=1) / (grid.ports * h.shape[1]))


@dataclass
class BeamState:
    """The analogue beams."""

    beam: Ints  # [user, cell]; −1 before the first sweep
    heard_db: Floats  # [user, beam]: the last measured path gain of each beam of the serving cell
    proposal: Ints = blank(0)  # the beam that tracking wants in the serving cell
    failed: Bools = blank(False)
    poor: Ints = blank(0)  # measurements in a row
    retry_s: Floats = blank(math.inf)


class BeamTracker:
    """The beam of each strong link. A user listens on all its ports, and has no beam to steer."""

    def __init__(self, deployment: Deployment, settings: Network, carriers: Carriers, users: UserRows) -> None:
        self._settings = settings
        self._ports = int(deployment.station_ports.max())
        self._period = carriers.slots(settings.measurement.period_s)
        self._sweep = max(round(carriers.slots(settings.beams.sweep_period_s) / self._period), 1)
        self._draws = users.keep(Draws(generator(deployment.scenario.seed, "beams")))
        self.grids, self.grid_of = beam_grids(deployment, settings.beams.oversampling)
        self.follows_proposals = True  # Otherwise the serving beam is left to whoever sets `beam`.
        most = max(math.prod(grid.shape) for grid in self.grids)
        self.state = users.declare(BeamState(np.full(len(self.grid_of), -1), np.full(most, -np.inf)))

    def measure(self, slot: int, time_s: float, rows: Ints, cells: Ints, h: Complexes, serving: Ints) -> Floats:
        """[link]: the gain on each link's beam. rows, cells and h are by link, and `serving` by user."""
        state = self.state
        forced = (state.beam[rows, cells] < 0) | (serving[rows] < 0) | (time_s >= state.retry_s[rows] - TIME_SLACK_S)
        swept = forced | (slot // self._period % self._sweep == 0)
        own = cells == serving[rows]
        gain = np.zeros(len(rows))
        for number, grid in enumerate(self.grids):
            if len(at := np.flatnonzero(self.grid_of[cells] == number)):
                power = beam_powers(grid, h[at], joined=True)
                heard = (swept | own)[at]
                new = at[heard]
                tracked = own[new] & ~forced[new]
                self._choose(grid, rows[new], cells[new], power[heard], swept=swept[new], tracked=tracked, own=own[new])
                gain[at] = power[np.arange(len(at)), state.beam[rows[at], cells[at]]]
        return gain

    def monitor(self, time_s: float, rows: Ints, sinr_db: Floats) -> list[int]:
        """The rows whose beam fails now. sinr_db: [row], on the serving beams of those who are connected."""
        beams = self._settings.beams
        handover = self._settings.handover
        state = self.state
        due = time_s >= state.retry_s[rows] - TIME_SLACK_S
        state.retry_s[rows[due]] = time_s + beams.recovery_s
        for row in rows[due & (sinr_db > handover.q_in_db)].tolist():
            self.reset(row)
        state.poor[rows] = np.where(sinr_db < handover.q_out_db, state.poor[rows] + 1, 0)
        failing = rows[(state.poor[rows] >= beams.failure_count) & ~state.failed[rows]]
        state.failed[failing] = True
        state.retry_s[failing] = time_s + beams.recovery_s
        return failing.tolist()  # type: ignore[no-any-return]

    def reset(self, row: int) -> None:
        self.state.failed[row] = False
        self.state.poor[row] = 0
        self.state.retry_s[row] = math.inf

    def serving_beams(self, rows: Ints, cells: Ints) -> tuple[Ints, Complexes]:
        """The beams, and their weights [row, BS port]."""
        beam = np.maximum(self.state.beam[rows, cells], 0)
        weights = np.zeros((len(rows), self._ports), np.complex64)
        for number, grid in enumerate(self.grids):
            own = self.grid_of[cells] == number
            weights[own, : grid.ports] = grid.weights(beam[own], np.ones(own.sum()))
        return beam, weights

    def _choose(
        self, grid: BeamGrid, rows: Ints, cells: Ints, power: Floats, *, swept: Bools, tracked: Bools, own: Bools
    ) -> None:
        state = self.state
        each = np.arange(len(rows))
        old = state.beam[rows, cells]
        measured = np.repeat(swept[:, None], power.shape[1], axis=1)
        measured[each[:, None], grid.shifted(np.maximum(old, 0), _NEIGHBOURS)] = True
        error_db = self._settings.measurement.error_db * self._draws.random.standard_normal(power.shape)
        heard_db = decibels(power) + error_db
        best = np.where(measured, heard_db, -np.inf).argmax(axis=1)
        stays = tracked & (heard_db[each, best] <= heard_db[each, old] + self._settings.beams.hysteresis_db)
        best = np.where(stays, old, best)
        state.beam[rows, cells] = best if self.follows_proposals else np.where(tracked, old, best)
        state.proposal[rows[own]] = best[own]
        known = rows[own], slice(power.shape[1])
        state.heard_db[known] = np.where(measured[own], heard_db[own], state.heard_db[known])
