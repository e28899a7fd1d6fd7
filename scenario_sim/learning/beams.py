"""Beam-v0: the agent picks each user's beam in its serving cell. Recovery from a failure stays the network's."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from scenario_sim.arrays import Bools, Ints
from scenario_sim.errors import InputError
from scenario_sim.learning.base import DECIBELS, Entry, NetworkEnv, Observation, measurements_in
from scenario_sim.learning.episode import Source, changed_network
from scenario_sim.network.phy.beams import BeamTracker
from scenario_sim.network.rrc.events import SINR
from scenario_sim.scenario.settings import Scenario


class BeamEnv(NetworkEnv):
    """An action is a beam for each seat, numbered as in the `measurements` table. step_s: by default, a measurement."""

    _default = "beam"

    def __init__(self, scenario: Source = None, *, step_s: float | None = None, **options: Any) -> None:
        super().__init__(scenario, **options)
        self._measurements = measurements_in(step_s, self.episode, 0.0)

    def builtin_action(self, policy: None = None) -> Ints:
        if policy is not None:
            raise InputError("beam tracking is the only built-in policy for beams. Tune it in network.beams.")
        return self.episode.seated(self._tracker.state.proposal, self.seats)

    @property
    def _tracker(self) -> BeamTracker:
        assert self.episode.mobility.tracker
        return self.episode.mobility.tracker

    def _adapt(self, scenario: Scenario) -> Scenario:
        return changed_network(scenario, precoder="beam", csi="reciprocity", max_layers=None, serving_cells=1)

    def _describe(self) -> dict[str, Entry]:
        self._counts = np.array([math.prod(grid.shape) for grid in self._tracker.grids])[self._tracker.grid_of]
        beams = (int(self._counts.max()),)
        return {
            "serving": ((len(self.cells),), 0.0, 1.0),
            "beam": (beams, 0.0, 1.0),
            "beam_gain_db": (beams, -200.0, 0.0),
            "sinr_db": ((), *DECIBELS),
            "failed": ((), 0.0, 1.0),
        }

    def _actions(self) -> spaces.Space[Any]:
        return spaces.MultiDiscrete([self._counts.max()] * self.seats)

    def _begin(self) -> None:
        self._tracker.follows_proposals = False
        self.episode.advance(0.0)

    def _take(self, action: Ints) -> bool:
        tracker = self._tracker
        serving = self.episode.mobility.connections.state.serving
        wanted = tracker.state.proposal.copy()
        wanted[: self.seats] = action[: len(wanted)]
        rows = np.flatnonzero((serving >= 0) & (wanted < self._counts[serving]))
        tracker.state.beam[rows, serving[rows]] = wanted[rows]
        return self.episode.measure(self._measurements)

    def _observe(self) -> Observation:
        tracker = self._tracker
        mobility = self.episode.mobility
        serving = mobility.connections.state.serving
        rows = np.arange(len(self.episode.user_rows))
        beam = np.where(serving >= 0, tracker.state.beam[rows, serving], -1)
        return {
            "serving": serving[:, None] == np.arange(len(self.cells)),
            "beam": beam[:, None] == np.arange(self._counts.max()),
            "beam_gain_db": tracker.state.heard_db,
            "sinr_db": np.where(serving >= 0, mobility.connections.state.filtered[rows, SINR, serving], -np.inf),
            "failed": tracker.state.failed,
        }

    def _mask(self) -> Bools:
        serving = self.episode.seated(self.episode.mobility.connections.state.serving, self.seats, -1)
        return np.arange(self._counts.max()) < np.where(serving >= 0, self._counts[serving], 1)[:, None]
