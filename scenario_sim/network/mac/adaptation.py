"""The margin between the SINR that the CSI promises and the one that an MCS is chosen for."""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from scenario_sim.arrays import Bools, Floats, Ints
from scenario_sim.compiler import kernel
from scenario_sim.network.state import UserRows
from scenario_sim.scenario.network import Network

_OFFSET_LIMIT_DB = 20.0
_MEMORY = 10.0
_USUAL_RISE_DB = 3.0  # of measured interference, from one report to the next


class Feedback(NamedTuple):
    """The fate of one slot's first attempts."""

    rows: Ints
    shared: Ints  # 1 if a block shared a sub-band with another of its cell, and else 0
    shortfall_db: Floats  # the expected effective SINR less the real one
    interference_db: Floats  # with the noise and over it, as far as the expectation counted it
    mcs: Ints
    ok: Bools


@kernel
def _learn(feedback: Feedback, shortfall_db: Floats, interference_db: Floats, blocks: Floats) -> None:
    for block, row in enumerate(feedback.rows):
        at = row, feedback.shared[block]
        blocks[at] = min(blocks[at] + 1, _MEMORY)
        shortfall_db[at] += (min(max(feedback.shortfall_db[block], -60.0), 60.0) - shortfall_db[at]) / blocks[at]
        interference_db[at] += (feedback.interference_db[block] - interference_db[at]) / blocks[at]


@dataclass
class AdaptationState:
    """What link adaptation has learnt. Arrays are [user, alone or shared]."""

    offset_db: Floats  # of the outer loop
    shortfall_db: Floats  # its mean
    interference_db: Floats  # the mean under which it was found
    blocks: Floats  # in those means


@dataclass
class _OnItsWay:
    """Feedback, with the slot in which it arrives."""

    feedback: deque[tuple[int, Feedback]] = field(default_factory=deque)


class LinkAdaptation:
    """The outer loop, which learns from ACKs a HARQ round trip late.

    Old CSI can promise 20 dB too much, which the outer loop alone takes long to find. So under "sinr", users also
    report the SINR that they had, and its mean shortfall is kept.
    """

    def __init__(self, settings: Network, users: UserRows, top_mcs: int) -> None:
        self._up_db = settings.olla_step_db
        self._down_db = settings.olla_step_db * settings.target_bler / (1 - settings.target_bler)
        self._knows_sinr = settings.link_adaptation == "sinr"
        self._top_mcs = top_mcs
        self._waiting = users.keep(_OnItsWay())
        self.state = users.declare(AdaptationState(*np.zeros((4, 2))))

    def margin_db(self, rows: Ints, shared: Ints, interference_db: Floats) -> Floats:
        state = self.state
        if not self._knows_sinr:
            return np.asarray(state.offset_db[rows, shared])
        shortfall_db = state.shortfall_db[rows, shared]
        # New interference shows first as a shortfall, and then in the reports. Counted twice, it would starve the user.
        rise_db = interference_db - state.interference_db[rows, shared] - _USUAL_RISE_DB
        reported_db = np.maximum(np.minimum(rise_db, shortfall_db), 0.0)
        return np.asarray(shortfall_db - reported_db + state.offset_db[rows, 0])

    def expect(self, slot: int, feedback: Feedback) -> None:
        self._waiting.feedback.append((slot, feedback))

    def run_to(self, slot: int) -> None:
        state = self.state
        waiting = self._waiting.feedback
        while waiting and waiting[0][0] <= slot:
            feedback = waiting.popleft()[1]
            if self._knows_sinr:
                _learn(feedback, state.shortfall_db, state.interference_db, state.blocks)
            # At either end of the table the offset has no effect, and must not wind up.
            step_db = np.where(
                feedback.ok, -self._down_db * (feedback.mcs < self._top_mcs), self._up_db * (feedback.mcs > 0)
            )
            at = feedback.rows, feedback.shared * (not self._knows_sinr)
            state.offset_db[at] = (state.offset_db[at] + step_db).clip(-_OFFSET_LIMIT_DB, _OFFSET_LIMIT_DB)
