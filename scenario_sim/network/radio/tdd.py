"""Which symbols of each slot go which way, and what has to wait for them."""

from collections.abc import Sequence

from scenario_sim.scenario.network import DOWNLINK, UPLINK, Network

SYMBOLS = 14
_PROCESSING_SLOTS = 2  # at least, from data to its ACK, and from a grant to its data


class SlotPattern:
    """A TDD pattern. Without TDD the other direction has a band of its own, and nothing waits."""

    def __init__(self, settings: Network) -> None:
        self.is_tdd = settings.direction == "tdd"
        letters = settings.tdd_pattern.upper()
        down, _, up = settings.special_slot
        self._data = {
            DOWNLINK: [{"D": SYMBOLS, "S": down}.get(letter, 0) for letter in letters],
            UPLINK: [SYMBOLS * (letter == "U") for letter in letters],
        }
        self._sounds = [letter == "U" or (letter == "S" and up > 0) for letter in letters]
        if not self.is_tdd:
            self._data = {DOWNLINK: [SYMBOLS], UPLINK: [SYMBOLS]}
            self._sounds = [True]
        self._control = self._data[UPLINK] if any(self._data[UPLINK]) else self._sounds

    def symbols(self, direction: str, slot: int) -> int:
        """Those that can carry its data."""
        return self._data[direction][slot % len(self._sounds)]

    def previous(self, direction: str, slot: int) -> int:
        """The last slot of that direction before this one."""
        return _nearest(self._data[direction], slot - 1, -1)

    def sounding(self, slot: int) -> int:
        """The first slot from this one on with uplink symbols."""
        return _nearest(self._sounds, slot, 1)

    def downlink(self, slot: int) -> int:
        """The first slot from this one on with downlink symbols."""
        return _nearest(self._data[DOWNLINK], slot, 1)

    def report(self, slot: int) -> int:
        """The first slot from this one on that can carry a user's ACK or report."""
        return _nearest(self._control, slot, 1)

    def feedback_wait(self, direction: str, slot: int) -> int:
        """The slots by which the ACK of a block, or the grant to repeat it, waits for the other direction."""
        ready = slot + _PROCESSING_SLOTS
        return (self.report(ready) if direction == DOWNLINK else self.downlink(ready)) - ready

    def decided(self, direction: str, slot: int) -> int:
        """The slot by whose start a packet must be there to go in this one: in the uplink, that of its grant."""
        if direction == DOWNLINK or not self.is_tdd:
            return slot
        return _nearest(self._data[DOWNLINK], slot - _PROCESSING_SLOTS, -1)


def _nearest(allowed: Sequence[int], slot: int, step: int) -> int:
    while not allowed[slot % len(allowed)]:
        slot += step
    return slot
