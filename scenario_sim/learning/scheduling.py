"""Scheduling-v0: the agent is the scheduler of all cells, in every slot in which somebody waits."""

from typing import Any

import numpy as np
import simpy
from gymnasium import spaces

from scenario_sim.arrays import Bools, Floats, decibels
from scenario_sim.errors import known
from scenario_sim.learning.base import DECIBELS, Entry, NetworkEnv, Observation
from scenario_sim.learning.episode import Outcome, changed_network
from scenario_sim.network.mac.offers import Candidates, Offer
from scenario_sim.network.mac.schedulers import NETWORK_SCHEDULERS, by_priority, choice_of
from scenario_sim.network.policies import Scheduler
from scenario_sim.scenario.plugins import PolicyGuard
from scenario_sim.scenario.settings import Scenario

_LEAST_RATE = 0.01  # bit/s/Hz, which keeps the logarithm finite
_LONGEST_S = 10.0


class SchedulingEnv(NetworkEnv):
    """An action is a score for each seat and sub-band. Positive ones are served, the highest first, as room allows."""

    _default = "scheduling"

    def builtin_action(self, policy: Scheduler | str | None = None) -> Floats:
        action = np.full((len(self.episode.user_rows), self.scenario.radio.subcarriers), -1.0, np.float32)
        for rows, slot in self._offers:
            action[rows] = np.where(self._chosen(policy, Candidates(rows, slot)).T, 1.0, -1.0)
        return self.episode.seated(action, self.seats, -1)

    def _chosen(self, policy: Scheduler | str | None, offer: Candidates) -> Bools:
        network = self.episode.network
        slot = offer.slot
        if isinstance(policy, str):
            policy = NETWORK_SCHEDULERS[known("scheduler", policy, list(NETWORK_SCHEDULERS), "baseline")]
        if getattr(policy, "needs_clusters", False) and not slot.clusters:
            known("observation", "clusters", list(self._entries), "this scheduler needs clusters=True")
        scheduler = policy or network.scheduler
        return choice_of(scheduler, slot, PolicyGuard("scheduler", type(scheduler).__name__, lambda: slot.time_s))

    def _adapt(self, scenario: Scenario) -> Scenario:
        assert scenario.network
        silent = all(traffic.kind == "none" for _, traffic in scenario.traffics())
        return changed_network(scenario, traffic={}) if silent else scenario

    def _usual_reward(self, outcome: Outcome) -> Floats:
        return np.log2(outcome.average_rate + _LEAST_RATE)

    def _describe(self) -> dict[str, Entry]:
        bands = (self.scenario.radio.subcarriers,)
        return {
            "serving": ((len(self.cells),), 0.0, 1.0),
            "waiting": ((), 0.0, 1.0),
            "sinr_db": (bands, *DECIBELS),
            "room": (bands, 0.0, 1024.0),
            "correlation": ((self.seats,), 0.0, 1.0),
            "average_rate": ((), 0.0, 1e3),
            "queued_bytes": ((), 0.0, 1e12),
            "head_delay_s": ((), 0.0, _LONGEST_S),
            "time_left_s": ((), 0.0, _LONGEST_S),
        }

    def _actions(self) -> spaces.Space[Any]:
        return spaces.Box(-1.0, 1.0, (self.seats, self.scenario.radio.subcarriers))

    def _begin(self) -> None:
        network = self.episode.network
        for mac in network.macs.values() if "clusters" in self._entries else ():
            mac.clusters = network.links.gains.clusters
        network.decide = self._asked
        self._next_slot()

    def _asked(self, offer: Offer) -> simpy.Event:
        self._offers = offer.by_cell()
        self._answer = self.episode.env.event()
        return self._answer

    def _next_slot(self) -> bool:
        self._offers = []
        while not self._offers and (time_s := self.episode.env.peek()) <= self.episode.duration_s:
            self.episode.advance(time_s)
        return bool(self._offers)

    def _take(self, action: Floats) -> bool:
        choices = []
        for offer in self._offers:
            scores = action[np.minimum(offer.rows, self.seats - 1)].T
            seated = offer.rows < self.seats
            if not seated.all():
                scores = np.where(seated, scores, self._chosen(None, offer))
            fits = ((scores > 0).sum(axis=1) <= offer.slot.room).all()
            choices.append(
                scores > 0 if fits else by_priority(offer.slot, np.where(scores > 0, scores, -np.inf), offer.slot.room)
            )
        if self._offers:
            self._answer.succeed(np.hstack(choices))
        return self._next_slot()

    def _observe(self) -> Observation:
        network = self.episode.network
        count = len(self.episode.user_rows)
        values = {key: np.full((count, *shape), low) for key, (shape, low, _) in self._describe().items()}
        values["serving"] = network.mobility.connections.state.serving[:, None] == np.arange(len(self.cells))
        values["average_rate"] = self.episode.average_rate()
        for rows, slot in self._offers:
            values["waiting"][rows] = 1
            values["sinr_db"][rows] = decibels(slot.sinr.T)
            values["room"][rows] = slot.room
            for key in ("queued_bytes", "head_delay_s", "time_left_s"):
                values[key][rows] = getattr(slot, key)
            units = slot.csi / (np.linalg.norm(slot.csi, axis=2, keepdims=True) + 1e-30)
            overlap = np.abs(units @ units.conj().swapaxes(1, 2)).mean(axis=0)
            seated = rows < self.seats
            values["correlation"][rows[:, None], rows[seated]] = overlap[:, seated]
        return values

    def _mask(self) -> Bools:
        mask = np.zeros((len(self.episode.user_rows), self.scenario.radio.subcarriers), bool)
        for rows, slot in self._offers:
            mask[rows] = slot.room > 0
        return self.episode.seated(mask, self.seats)
