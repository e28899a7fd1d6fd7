"""Handover for PettingZoo, with an agent for each user."""

from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from scenario_sim.errors import InputError
from scenario_sim.learning.base import Observation
from scenario_sim.learning.episode import Source
from scenario_sim.learning.handover import HandoverEnv
from scenario_sim.network.policies import HandoverRule
from scenario_sim.streams import stream_key


class ParallelHandoverEnv(ParallelEnv):  # type: ignore[misc]
    """It takes the arguments of `HandoverEnv`. An agent has its user's name, and is terminated when the user leaves."""

    metadata = HandoverEnv.metadata | {"name": "scenario_sim_handover_v0"}

    def __init__(self, scenario: Source = None, **options: Any) -> None:
        self._env = env = HandoverEnv(scenario, **options)
        self.render_mode = env.render_mode
        self.agents = list[str]()
        members = (f"{g.name}-{n}" for g in env.scenario.groups if not g.blocks_only for n in range(g.count))
        self.possible_agents = list(dict.fromkeys([*(user.name for user in env.episode.planned), *members]))
        boxes: Any = env.observation_space
        self._own: dict[str, Any] = {
            key: (np.atleast_1d(box.low[0]), np.atleast_1d(box.high[0])) for key, box in boxes.items()
        }
        self._seed = 0
        self._spaces: dict[str, tuple[spaces.Dict, spaces.Discrete[Any]]] = {}

    def observation_space(self, agent: str) -> spaces.Dict:
        return self._spaces_of(agent)[0]

    def action_space(self, agent: str) -> "spaces.Discrete[Any]":
        return self._spaces_of(agent)[1]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        self._seen, info = self._env.reset(seed=seed)
        self._seed = self._env.episode.scenario.seed
        self._users: list[str] = []
        self._last: dict[str, Observation] = {}
        return self._meet(*self._until_somebody(self._seen, info, False))

    def step(self, actions: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        """An agent without an action stays in its cell."""
        for stranger in set(actions) - set(self.agents):
            raise InputError(f"there is an action for {stranger!r}, who is not among `agents`. Leave it out.")
        stays = self._seen["serving"].argmax(axis=1)
        action = [actions.get(name, stay) for name, stay in zip(self._users, stays, strict=True)]
        before = self.agents
        last = self._last
        observation, _, _, over, info = self._env.step(action)
        rewards = {name: float(each) for name, each in zip(info["users"], info["rewards"], strict=True) if name}
        observations, infos = self._meet(*self._until_somebody(observation, info, over))
        gone = {name: last[name] for name in before if name not in observations}
        everyone = observations | gone
        over = not self.agents
        infos |= {name: {} for name in gone}
        truncated = {name: over and name not in gone for name in everyone}
        return (
            everyone,
            {name: rewards.get(name, 0.0) for name in everyone},
            {name: name in gone for name in everyone},
            truncated,
            infos,
        )

    def builtin_actions(self, policy: HandoverRule | None = None) -> dict[str, int]:
        """What the scenario's own rule, or this one, would do now."""
        return {
            name: int(cell) for name, cell in zip(self._users, self._env.builtin_action(policy), strict=True) if name
        }

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()

    def _until_somebody(
        self, observation: Observation, info: dict[str, Any], over: bool
    ) -> tuple[Observation, dict[str, Any], bool]:
        """PettingZoo takes a time without agents for the end."""
        while not (over or any(info["users"])):
            observation, _, _, over, info = self._env.step(np.zeros(self._env.seats))
        return observation, info, over

    def _meet(
        self, observation: Observation, info: dict[str, Any], over: bool
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        seats = {name: seat for seat, name in enumerate(info["users"]) if name and (not over or name in self._users)}
        self._seen = observation
        self._users = info["users"]
        self.agents = [] if over else list(seats)
        if self._env.scenario.sumo:
            self.possible_agents += [name for name in seats if name not in self.possible_agents]
        self._last = {
            name: {key: np.atleast_1d(each[seat]) for key, each in observation.items()} for name, seat in seats.items()
        }
        shared = {key: info[key] for key in ("time_s", "summary") if key in info}
        return self._last, {
            name: shared | {"action_mask": info["action_mask"][seat].astype(np.int8)} for name, seat in seats.items()
        }

    def _spaces_of(self, agent: str) -> "tuple[spaces.Dict, spaces.Discrete[Any]]":
        if agent not in self._spaces:
            boxes: Any = {key: spaces.Box(*limits) for key, limits in self._own.items()}
            self._spaces[agent] = (
                spaces.Dict(boxes),
                spaces.Discrete(len(self._env.cells), seed=stream_key(self._seed, agent)),
            )
        return self._spaces[agent]
