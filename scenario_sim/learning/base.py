"""What the Gymnasium environments share: episodes, seats, rewards and frames."""

import abc
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, cast

import gymnasium
import numpy as np
from gymnasium import spaces

from scenario_sim.arrays import Floats
from scenario_sim.errors import InputError, known, warn
from scenario_sim.learning.episode import Episode, Outcome, Source, with_network
from scenario_sim.scenario.plugins import PolicyGuard
from scenario_sim.scenario.settings import Scenario

Observation = dict[str, Floats]
Reward = Callable[[Outcome], Any]
Entry = tuple[tuple[int, ...], float, float]  # of an observation: its shape for one seat, and its limits
DECIBELS = (-60.0, 80.0)
_LISTED_CLUSTERS = 32
_FAR = 1e8


class NetworkEnv(gymnasium.Env[Observation, Any], abc.ABC):
    """An agent in the place of one of the network's policies. Every array has the seat as its first axis.

    scenario: a file, a mapping or a `Scenario`. overrides: by dotted key. seats: for users who are there at once.
    reward: takes an `Outcome`, and returns a number or one for each seat. positions, clusters: further observations.
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012
    _default: ClassVar[str]

    def __init__(
        self,
        scenario: Source = None,
        *,
        overrides: Mapping[str, Any] | None = None,
        seats: int | None = None,
        reward: Reward | None = None,
        positions: bool = False,
        clusters: bool = False,
        render_mode: str | None = None,
    ) -> None:
        if seats is not None and not (isinstance(seats, int) and seats > 0):
            raise InputError(f"seats is {seats!r}. Give a whole number from 1.")
        self.scenario = self._adapt(with_network(scenario, self._default, overrides))
        self._reward = reward
        self.render_mode = render_mode and known("render mode", render_mode, ["rgb_array"], type(self).__name__)
        self.episode = Episode(self.scenario, self.scenario.seed)
        self._over = True
        """The live simulation, with `now`, `position` and `channel`."""
        self.episode.close()
        self.seats = seats or self.episode.usual_seats()
        self.cells = self.episode.base_stations
        self._entries = {"present": ((), 0.0, 1.0)} | self._describe()
        self._entries |= {"position_m": ((3,), -_FAR, _FAR)} if positions else {}
        self._entries |= {"clusters": ((_LISTED_CLUSTERS, 3), -1.0, _FAR)} if clusters else {}
        boxes: Any = {
            key: spaces.Box(low, high, (self.seats, *shape)) for key, (shape, low, high) in self._entries.items()
        }
        self.observation_space = cast(Any, spaces.Dict(boxes))
        self.action_space = self._actions()
        self._blame = PolicyGuard("reward", getattr(reward, "__name__", "function"), lambda: self.episode.now)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """The seed is the scenario's own, so `scenario-sim run --seed` gives the same world."""
        super().reset(seed=seed)
        self.episode.close()
        self.episode = Episode(self.scenario, int(self.np_random.integers(2**31)) if seed is None else int(seed))
        self.episode.network.links.gains.reads_clusters |= "clusters" in self._entries
        self._cluster_numbers: dict[int, int] = {}
        self._over = False
        self._crowded = False
        self._begin()
        self.episode.outcome(self.seats)
        return self._observation(), self._info()

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """An episode is truncated at duration_s. Its last `info` has the network's `summary`."""
        if self._over:
            raise InputError("the episode has not begun, or is over. Call reset().")
        self._over = not self._take(self._checked(action))
        outcome = self.episode.outcome(self.seats)
        rewards = self._rewards(outcome)
        observation = self._observation()
        info = self._info() | {"rewards": rewards * outcome.present}
        if self._over:
            info["summary"] = {
                key: value for key, value in self.episode.summary().items() if isinstance(value, int | float)
            }
        reward = rewards[outcome.present].mean() if outcome.present.any() else 0.0
        return observation, float(reward), False, self._over, info

    def render(self) -> Any:
        from scenario_sim.learning.frames import frame

        return frame(self.episode) if self.render_mode else None

    def close(self) -> None:
        self.episode.close()

    def action_masks(self) -> Floats:
        """The choices that would take effect now, end to end, as sb3-contrib's MaskablePPO reads them."""
        return self._mask().ravel()

    def _checked(self, action: Any) -> Floats:
        space = self.action_space
        try:
            values = np.asarray(action, float).reshape(space.shape or ())
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if np.isnan(values).any():
            raise InputError(f"the action is {action!r:.60}. Give numbers of shape {space.shape}.")
        if isinstance(space, spaces.MultiDiscrete):
            if ((values < 0) | (values >= space.nvec) | (values != np.floor(values))).any():
                raise InputError(f"the action is {action!r:.60}. Give whole numbers from 0 to {space.nvec[0] - 1}.")
            return values.astype(np.int64)
        return values

    def _rewards(self, outcome: Outcome) -> Floats:
        if not self._reward:
            return self._usual_reward(outcome)
        returned = self._blame.call(self._reward, outcome)
        values = self._blame.call(np.asarray, returned, float)
        if values.shape not in ((), (self.seats,)) or not np.isfinite(np.where(outcome.present, values, 0)).all():
            raise self._blame.refuse(f"{returned!r:.60}", f"Return a finite number, or {self.seats} of them")
        return np.where(outcome.present, values, 0.0)

    def _observation(self) -> Observation:
        episode = self.episode
        values = self._observe()
        values["present"] = present = np.array(list(map(bool, episode.user_rows.names)))
        if "position_m" in self._entries:
            values["position_m"] = np.array([episode.place_m(name) for name in episode.user_rows.names])
        if "clusters" in self._entries:
            values["clusters"] = self._clusters()
        if len(present) > self.seats and present[self.seats :].any() and not self._crowded:
            self._crowded = True
            warn(f"there are more users than the {self.seats} seats. The scenario's own policy serves the rest.")
        return {
            key: np.clip(episode.seated(values[key].astype(np.float32), self.seats, low * (low > -_FAR)), low, high)
            for key, (_, low, high) in self._entries.items()
        }

    def _clusters(self) -> Floats:
        episode = self.episode
        numbers = self._cluster_numbers
        listed = np.full((len(episode.user_rows), _LISTED_CLUSTERS, 3), -1)
        for row, cell in enumerate(episode.mobility.connections.state.serving.tolist()):
            seen = (
                episode.network.links.gains.clusters(row, cell)[:_LISTED_CLUSTERS, :3] if cell >= 0 else listed[row, :0]
            )
            listed[row, : len(seen)] = seen
            listed[row, : len(seen), 0] = [numbers.setdefault(each, len(numbers)) for each in seen[:, 0].tolist()]
        return listed

    def _info(self) -> dict[str, Any]:
        return {"time_s": self.episode.now, "users": self.episode.names(self.seats), "action_mask": self._mask()}

    def _adapt(self, scenario: Scenario) -> Scenario:
        return scenario

    def _usual_reward(self, outcome: Outcome) -> Floats:
        return outcome.efficiency

    @abc.abstractmethod
    def builtin_action(self, policy: Any = None) -> Floats:
        """What the scenario's own policy, or this one, would do now. Ask once in each step."""

    @abc.abstractmethod
    def _describe(self) -> dict[str, Entry]: ...

    @abc.abstractmethod
    def _actions(self) -> spaces.Space[Any]: ...

    @abc.abstractmethod
    def _begin(self) -> None:
        """Takes the policy's place, and goes on to the first decision."""

    @abc.abstractmethod
    def _take(self, action: Floats) -> bool:
        """Acts, and goes on to the next decision. False if there is none."""

    @abc.abstractmethod
    def _observe(self) -> Observation:
        """By row of the network."""

    @abc.abstractmethod
    def _mask(self) -> Floats: ...


def measurements_in(step_s: float | None, episode: Episode, default_s: float) -> int:
    if step_s is not None and not (isinstance(step_s, int | float) and 0 < step_s < np.inf):
        raise InputError(f"step_s is {step_s!r}. Give a time in seconds, such as 0.1.")
    return max(round((step_s or default_s) / episode.mobility.layer1.period_s), 1)
