"""Handover-v0: the agent names each user's cell, and the network's procedure does the rest."""

from typing import Any

import numpy as np
from gymnasium import spaces

from scenario_sim.arrays import Bools, Floats, Ints
from scenario_sim.learning.base import DECIBELS, Entry, NetworkEnv, Observation, measurements_in
from scenario_sim.learning.episode import Source
from scenario_sim.network.policies import HandoverRule
from scenario_sim.network.rrc.events import RSRP, SINR

_LONGEST_STAY_S = 60.0


class HandoverEnv(NetworkEnv):
    """An action is a cell for each seat; the serving one means stay. step_s: by default, the report period."""

    _default = "handover"

    def __init__(self, scenario: Source = None, *, step_s: float | None = None, **options: Any) -> None:
        super().__init__(scenario, **options)
        self._measurements = measurements_in(step_s, self.episode, self.episode.mobility.layer1.report_period_s)

    def builtin_action(self, policy: HandoverRule | None = None) -> Ints:
        action = self.episode.seated(np.maximum(self._connections.state.serving, 0), self.seats)
        for row in self.episode.user_rows.rows[self.episode.user_rows.rows < self.seats].tolist():
            action[row] = self._connections.choice(row, policy or self._rule)
        return action

    def _describe(self) -> dict[str, Entry]:
        cells = (len(self.cells),)
        return {
            "serving": (cells, 0.0, 1.0),
            "rsrp_dbm": (cells, -180.0, 0.0),
            "sinr_db": (cells, *DECIBELS),
            "stay_s": ((), 0.0, _LONGEST_STAY_S),
            "ready": ((), 0.0, 1.0),
            "out_of_sync": ((), 0.0, 1.0),
            "cell_users": (cells, 0.0, 1e6),
        }

    def _actions(self) -> spaces.Space[Any]:
        return spaces.MultiDiscrete([len(self.cells)] * self.seats)

    def _begin(self) -> None:
        self._connections = self.episode.mobility.connections
        assert self._connections.rule
        self._rule = self._connections.rule
        self._connections.rule = None
        self.episode.advance(0.0)

    def _take(self, action: Ints) -> bool:
        connections = self._connections
        rows = self.episode.user_rows.rows
        seated = rows[rows < self.seats]
        for row in seated[connections.idle[seated] & (action[seated] != connections.state.serving[seated])].tolist():
            connections.request(row, int(action[row]), self.episode.now)
        for row in rows[len(seated) :].tolist():
            connections.request(row, connections.choice(row, self._rule), self.episode.now)
        return self.episode.measure(self._measurements)

    def _observe(self) -> Observation:
        connections = self._connections
        serving = connections.state.serving[:, None] == np.arange(len(self.cells))
        return {
            "serving": serving,
            "rsrp_dbm": connections.state.filtered[:, RSRP],
            "sinr_db": connections.state.filtered[:, SINR],
            "stay_s": (self.episode.now - connections.state.since_s) * (connections.state.serving >= 0),
            "ready": connections.idle,
            "out_of_sync": connections.state.t310_s < np.inf,
            "cell_users": serving.sum(axis=0) * (connections.state.serving[:, None] >= 0),
        }

    def _mask(self) -> Bools:
        connections = self._connections
        mask: Floats = self.episode.seated(connections.idle[:, None] & connections.candidates(), self.seats)
        mask[np.arange(self.seats), self.episode.seated(np.maximum(connections.state.serving, 0), self.seats)] = True
        return mask
