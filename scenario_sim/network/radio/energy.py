"""The base stations' power model of TR 38.864. Powers count in that of deep sleep."""

import math
from dataclasses import dataclass

import numpy as np

from scenario_sim.arrays import Bools, Floats, Ints
from scenario_sim.network.radio.carrier import Carriers
from scenario_sim.network.radio.tdd import SYMBOLS
from scenario_sim.network.state import TIME_SLACK_S, UserRows
from scenario_sim.scenario.cells import FR2_HZ
from scenario_sim.scenario.network import DOWNLINK, UPLINK, Network
from scenario_sim.simulation.deployment import Deployment

SLEEP_MODES = ("deep", "light")
# By category and reference set: deep, light and micro sleep, sending and receiving.
_POWERS: dict[int, dict[int, tuple[float, ...]]] = {
    1: {1: (1, 25, 55, 280, 110), 2: (1, 25, 50, 200, 90), 3: (1, 25, 38, 152, 80)},
    2: {1: (1, 2.1, 5.5, 32, 6.5), 2: (1, 2.1, 5, 26, 5.8), 3: (1, 2.1, 3, 17.6, 4.2)},
}
# By category and mode: the time to fall asleep and wake again in seconds, and the extra energy of that.
_TRANSITIONS = {1: {"deep": (0.05, 1.0), "light": (0.006, 0.09)}, 2: {"deep": (10.0, 17.0), "light": (0.64, 1.088)}}
_ANTENNA_SHARE = 0.4  # A: of the power of sending, the part that does not fall with the load


@dataclass
class EnergyState:
    """Each cell's energy and sleep. Arrays are [cell]."""

    energy: Floats  # since the warm-up
    asleep_s: Floats  # likewise
    mode: Ints  # into SLEEP_MODES, or −1 while awake
    slept_s: Floats  # when it fell asleep
    awake_s: Floats  # when it will be awake; inf until it is told to wake
    counted_s: float = 0.0


class EnergyMeter:
    """The energy of all cells: the power of their state over time, and what sending and receiving add."""

    def __init__(self, deployment: Deployment, settings: Network, carriers: Carriers, users: UserRows) -> None:
        given = settings.energy
        usual = np.where(carriers.budgets.carrier_hz >= FR2_HZ, 3, 1 if carriers.pattern.is_tdd else 2)
        self._scale = np.array([station.keys.energy_scale for station in deployment.stations]) * (
            given.deep_sleep_w or 1
        )
        table = np.array([_POWERS[given.category][given.reference_set or each] for each in usual.tolist()])
        *self._sleep, self._micro, sending, receiving = table.T * self._scale
        self._active = {DOWNLINK: sending - self._micro, UPLINK: receiving - self._micro}
        self._transitions = _TRANSITIONS[given.category]
        self._symbol_s = settings.slot_s / SYMBOLS
        self.unit = "J" if given.deep_sleep_w else "deep-sleep power × s"
        zeros = np.zeros(len(table))
        self.state = users.keep(
            EnergyState(zeros.copy(), zeros.copy(), np.full(len(table), -1), zeros.copy(), zeros + np.inf)
        )

    @property
    def awake(self) -> Bools:
        return np.asarray(self.state.mode < 0)

    def run_to(self, time_s: float) -> None:
        """Counts the time up to this, and wakes the cells whose transition has ended."""
        state = self.state
        lapse_s = time_s - state.counted_s
        asleep_s = (state.awake_s - state.counted_s).clip(0.0, max(lapse_s, 0.0)) * ~self.awake
        state.energy += np.choose(state.mode.clip(0), self._sleep) * asleep_s + self._micro * (lapse_s - asleep_s)
        state.asleep_s += asleep_s
        woken = state.awake_s <= time_s + TIME_SLACK_S
        state.mode[woken] = -1
        state.awake_s[woken] = math.inf
        state.counted_s = time_s

    def count_slot(self, direction: str, symbols: int, used: Floats, power: Floats) -> None:
        """used, power: [cell], the shares of its PRBs and of its power."""
        share = _ANTENNA_SHARE + (1 - _ANTENNA_SHARE) * power if direction == DOWNLINK else 1.0
        self.state.energy += self._active[direction] * share * (used > 0) * (symbols * self._symbol_s)

    def fall_asleep(self, cell: int, mode: str, time_s: float) -> None:
        self.run_to(time_s)
        self.state.mode[cell] = SLEEP_MODES.index(mode)
        self.state.slept_s[cell] = time_s
        self.state.energy[cell] += self._transitions[mode][1] * self._scale[cell]

    def wake(self, cell: int, time_s: float) -> None:
        """It takes half the transition's time, and no sleep is shorter than the whole."""
        state = self.state
        if state.mode[cell] >= 0 and state.awake_s[cell] == math.inf:
            transition_s = self._transitions[SLEEP_MODES[state.mode[cell]]][0]
            state.awake_s[cell] = max(time_s + transition_s / 2, state.slept_s[cell] + transition_s)

    def restart(self, time_s: float) -> None:
        self.run_to(time_s)
        self.state.energy[:] = 0
        self.state.asleep_s[:] = 0
