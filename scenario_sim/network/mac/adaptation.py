"""The margin between the SINR that the CSI promises and the one that an MCS is chosen for."""

from collections import deque
from typing import NamedTuple

import numpy as np

from scenario_sim.arrays import Bools, Floats, Ints
from scenario_sim.compiler import kernel
from scenario_sim.network.state import UserRows
from scenario_sim.scenario.network import Network

_OFFSET_LIMIT_DB, _MEMORY = 20.0, 10.0
_USUAL_RISE_DB = 3.0  # of measured interference, from one report to the next


class Feedback(NamedTuple):
    """Of one slot's first attempts."""

    rows: Ints
    shared: Ints  # 1 if a block shared a sub-band with another of its cell, and else 0
    shortfall_db: Floats  # the expected effective SINR less the real one
    interference_db: Floats  # with the noise and over it, as far as the expectation counted it
    mcs: Ints
    ok: Bools


@kernel
def _learn(feedback: Feedback, shortfall: Floats, offset_db: Floats, up_db: float, down_db: float, top: int) -> None:
    for block, row in enumerate(feedback.rows):
        mean = shortfall[row, feedback.shared[block]]
        mean[1] = min(mean[1] + 1, _MEMORY)
        mean[0] += (min(max(feedback.shortfall_db[block], -60.0), 60.0) - mean[0]) / mean[1]
        mean[2] += (feedback.interference_db[block] - mean[2]) / mean[1]
        # At either end of the table the offset has no effect, and must not wind up.
        if feedback.ok[block] and feedback.mcs[block] < top:
            offset_db[row] = max(offset_db[row] - down_db, -_OFFSET_LIMIT_DB)
        elif not feedback.ok[block] and feedback.mcs[block] > 0:
            offset_db[row] = min(offset_db[row] + up_db, _OFFSET_LIMIT_DB)


class Adaptation:
    """Two corrections add up, and both learn a HARQ round trip late.

    Old CSI can promise 20 dB too much, which the outer loop alone would take seconds to find. So users also report
    the SINR that they had, and its mean shortfall is kept: one for blocks sent alone, and one for shared ones.
    """

    _shortfall: Floats  # [user, alone or shared, 3]: its mean in dB, the count, and the mean interference in dB
    _offset_db: Floats  # [user]: of the outer loop

    def __init__(self, settings: Network, roster: UserRows, top_mcs: int) -> None:
        self._steps_db = (
            settings.olla_step_db,
            settings.olla_step_db * settings.target_bler / (1 - settings.target_bler),
        )
        self._top_mcs, self._on_its_way = top_mcs, deque[tuple[int, Feedback]]()
        roster.keep(self, _shortfall=np.zeros((2, 3)), _offset_db=0.0)

    def margin_db(self, rows: Ints, shared: Ints, interference_db: Floats) -> Floats:
        shortfall_db, _, usual_db = self._shortfall[rows, shared].T
        # New interference shows first as a shortfall, and then in the reports. Counted twice, it would starve the user.
        reported_db = np.maximum(np.minimum(interference_db - usual_db - _USUAL_RISE_DB, shortfall_db), 0.0)
        return np.asarray(shortfall_db - reported_db + self._offset_db[rows])

    def expect(self, slot: int, feedback: Feedback) -> None:
        self._on_its_way.append((slot, feedback))

    def run_to(self, slot: int) -> None:
        while self._on_its_way and self._on_its_way[0][0] <= slot:
            _learn(self._on_its_way.popleft()[1], self._shortfall, self._offset_db, *self._steps_db, self._top_mcs)
