"""The built-in schedulers. None keeps state, so one object serves any number of runs."""

import abc
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from scenario_sim.arrays import Bools, Complexes, Floats, Ints
from scenario_sim.compiler import kernel
from scenario_sim.network.mac.offers import CellRoom, Offer
from scenario_sim.network.policies import Scheduler, Slot, powers
from scenario_sim.scenario.plugins import PolicyGuard, policy_of
from scenario_sim.scenario.policies import is_own
from scenario_sim.scenario.settings import Scenario

_QUEUE_ROUNDS = 3
_LEAST_WAIT_S = 1e-3


def choice_of(scheduler: Scheduler, slot: Slot, blame: PolicyGuard) -> Bools:
    """[sub-band, user], checked."""
    returned, shape = blame.call(scheduler.select, slot), slot.csi.shape[:2]
    chosen: Bools = blame.call(np.asarray, returned)
    if chosen.dtype != bool or chosen.shape not in (shape, shape[1:]):
        what = f"{chosen.dtype} of shape {chosen.shape}" if chosen.ndim else f"{returned!r:.60}"
        raise blame.refuse(what, f"Return booleans of shape {shape} or {shape[1:]}")
    return chosen if chosen.ndim == 2 else np.tile(chosen, (shape[0], 1))


def choices_of(scheduler: Scheduler, offer: Offer, blame: PolicyGuard) -> Bools:
    """[sub-band, user] for all cells. A built-in ranking takes them in one go, with the same result."""
    # A user's subclass may compare the users of a cell, so it is asked cell by cell.
    if isinstance(scheduler, Ranking) and scheduler in NETWORK_SCHEDULERS.values():
        everyone = offer.slot(slice(0, None))
        return _best_first(scheduler.scores(everyone), offer.cell, useful_room(offer.cells), everyone.needed_subbands)
    return np.hstack([choice_of(scheduler, each.slot, blame) for each in offer.by_cell()])


def within_room(offer: Offer, chosen: Bools) -> Bools:
    """In a cell that has chosen too many, those who have waited longest are kept."""
    cells = offer.cell[offer.firsts]
    overfull = (np.add.reduceat(chosen.T, offer.firsts, dtype=np.int64) > offer.cells.room[cells]).any(axis=1)
    if not overfull.any():
        return chosen
    scores = np.where(chosen, offer.by_user["waited"], -np.inf)
    kept = _best_first(scores, offer.cell, offer.cells.room, offer.by_user["needed_subbands"])
    return np.where(np.isin(offer.cell, cells[overfull]), kept, chosen)


@kernel
def _fill(order: Ints, cell: Ints, room: Ints, left: Ints, rounds: int) -> Bools:
    """Each round adds at most one user to a sub-band, so that short queues spread out before they share power."""
    chosen = np.zeros((room.shape[1], len(left)), np.bool_)
    taken = np.zeros(room.shape, np.int64)
    for level in range(rounds - 1, -1, -1):
        for pair in order:
            band, user = divmod(pair, len(left))
            at = cell[user], band
            if left[user] > 0 and taken[at] < room[at] - level and not chosen[band, user]:
                chosen[band, user] = True
                taken[at] += 1
                left[user] -= 1
    return chosen


def _best_first(scores: Floats, cell: Ints, room: Ints, needed_subbands: Ints) -> Bools:
    """scores: [sub-band, user]. cell: [user], into room [cell, sub-band]."""
    order = np.argsort(-scores, axis=None, kind="stable")[: np.count_nonzero(scores > -np.inf)]
    # The room may be read-only, for which Numba would compile a second kernel.
    return _fill(order, cell, room.copy(), needed_subbands.copy(), int(room.max()))


def useful_room(cells: Slot | CellRoom) -> Ints:
    """The room that is worth filling: [sub-band] of a slot's cell, or [cell, sub-band] of all."""
    needless = np.asarray(cells.max_users - cells.useful_users)
    return np.asarray(np.maximum(cells.room - needless[..., None], 0))


def by_priority(slot: Slot, scores: Floats, room: Ints | None = None) -> Bools:
    """[sub-band, user]: the highest scores first, as far as there is room and need. −inf is never served."""
    room = useful_room(slot) if room is None else room
    return _best_first(scores, np.zeros(scores.shape[1], np.int64), room[None], slot.needed_subbands)


def _within_queues(slot: Slot, choose: Callable[[Complexes, Ints], Bools]) -> Bools:
    """Chooses again where a user got more sub-bands than it needs, with that user kept to its best ones."""
    csi = slot.csi / np.sqrt(1 + slot.interference)[..., None]
    for _ in range(_QUEUE_ROUNDS):
        chosen = choose(csi, useful_room(slot))
        if not (sated := chosen.sum(axis=0) > slot.needed_subbands).any():
            break
        chosen = by_priority(slot, np.where(chosen, powers(csi), -np.inf))
        csi = csi * (chosen | ~sated)[..., None]
    return chosen


class Ranking(abc.ABC):
    """A scheduler that scores each user on its own, and serves the highest scores."""

    @abc.abstractmethod
    def scores(self, slot: Slot) -> Floats:
        """[sub-band, user]"""

    def select(self, slot: Slot) -> Bools:
        return by_priority(slot, self.scores(slot))


class RoundRobin(Ranking):
    """A scheduler that serves those who have waited longest."""

    def scores(self, slot: Slot) -> Floats:
        return np.tile(slot.waited * slot.priority, (len(slot.csi), 1))

    def select(self, slot: Slot) -> Bools:
        chosen = super().select(slot)
        return chosen[0] if (chosen == chosen[0]).all() else chosen


def _fairness(slot: Slot) -> Floats:
    return np.asarray(slot.rates * slot.priority / (slot.average_rates + 1e-12))


class ProportionalFair(Ranking):
    """A scheduler that gives each sub-band to those whose expected rate is highest against their average."""

    def scores(self, slot: Slot) -> Floats:
        return _fairness(slot)


@kernel
def _pair(csi: Complexes, weight: Floats, room: Ints, left: Ints) -> Bools:
    """csi: [sub-band, user, BS port], whose power is the SINR that a user can count on. left: sub-bands needed."""
    bands, users, ports = csi.shape
    chosen = np.zeros((bands, users), np.bool_)
    for band in range(bands):
        h = csi[band]
        alone = np.zeros(users)
        for user, port in np.ndindex(users, ports):
            alone[user] += h[user, port].real ** 2 + h[user, port].imag ** 2
        sinr = alone.copy()  # after nulling those who are chosen
        overlap = np.zeros((users, users))  # with each who is chosen
        for _ in range(room[band]):
            best, best_gain = -1, 0.0
            for user in range(users):
                gain = weight[user] * math.log1p(sinr[user]) * (left[user] > 0 and not chosen[band, user])
                for member in range(users if gain > best_gain else 0):
                    if chosen[band, member]:
                        kept = sinr[member] * (1 - overlap[member, user])
                        gain -= weight[member] * (math.log1p(sinr[member]) - math.log1p(kept))
                if gain > best_gain:
                    best, best_gain = user, gain
            if best < 0:
                break
            for user in range(users):
                inner = 0j
                for port in range(ports):
                    inner += h[best, port] * h[user, port].conjugate()
                overlap[best, user] = min((inner.real**2 + inner.imag**2) / (alone[best] * alone[user] + 1e-300), 1.0)
                sinr[user] *= 1 - overlap[best, user] * (user != best)
            chosen[band, best] = True
            left[best] -= 1
    return chosen


class PairedFair:
    """Proportional fairness for multiuser MIMO, as system simulators have it.

    On each sub-band it adds whoever raises the sum of rates over average rates most, after what the users cost each
    other by the correlation of their channels, and stops when nobody does.
    """

    def select(self, slot: Slot) -> Bools:
        csi = slot.csi * np.sqrt(slot.margin / (1 + slot.interference))[..., None]
        weight = slot.priority / (slot.average_rates + 1e-12)
        return _pair(np.ascontiguousarray(csi, complex), weight, useful_room(slot), slot.needed_subbands.copy())


class Deadline(Ranking):
    """A scheduler that ranks by rate, over the queue and over the time that the oldest packet has left.

    Users without a deadline come after, by M-LWDF (Andrews et al., 2001): proportional fairness times the delay.
    """

    def scores(self, slot: Slot) -> Floats:
        patient = _fairness(slot) * (slot.head_delay_s + _LEAST_WAIT_S)
        # Who can finish soonest goes first: a packet that is half sent at its deadline is worth nothing.
        urgency = slot.priority / (np.maximum(slot.time_left_s, _LEAST_WAIT_S) * np.maximum(slot.queued_bytes, 1))
        return np.where(np.isfinite(slot.time_left_s), slot.rates * urgency, -1 / (patient + 1e-30))


@dataclass(frozen=True)
class SemiOrthogonal:
    """Yoo and Goldsmith (2006): the strongest orthogonal part next, among those nearly orthogonal to the chosen."""

    max_correlation: float = 0.4

    def select(self, slot: Slot) -> Bools:
        return _within_queues(slot, self._choose)

    def _choose(self, csi: Complexes, room: Ints) -> Bools:
        rest, norms, bands = csi.copy(), np.sqrt(powers(csi)), np.arange(len(csi))
        chosen, free = np.zeros(norms.shape, bool), norms > 0
        for count in range(room.max()):
            free &= (count < room)[:, None]
            pick = np.where(free, powers(rest), -1.0).argmax(axis=1)
            chosen[bands, pick] |= free[bands, pick]
            direction = rest[bands, pick] / (np.sqrt(powers(rest[bands, pick]))[:, None] + 1e-150)
            shares = np.einsum("bum,bm->bu", rest, direction.conj())
            rest -= shares[..., None] * direction[:, None]
            free &= ~chosen & (np.abs(shares) < self.max_correlation * norms)
        return chosen


class GreedyZeroForcing:
    """Dimić and Sidiropoulos (2005), with equal powers: add whoever raises the ZF sum rate most, while one does."""

    def select(self, slot: Slot) -> Bools:
        return _within_queues(slot, self._choose)

    def _choose(self, csi: Complexes, room: Ints) -> Bools:
        gram, norms = csi @ csi.conj().swapaxes(1, 2), powers(csi)
        chosen, bands, best = np.zeros(norms.shape, bool), np.arange(len(norms)), np.zeros(len(norms))
        members = np.empty((len(bands), 0), int)
        for count in range(1, room.max() + 1):
            # The inverse of the chosen users' Gram matrix, bordered by each candidate in turn.
            cross = gram[bands[:, None], members]
            inverse = np.linalg.inv(np.take_along_axis(cross, members[:, None], axis=2))
            weights = inverse @ cross
            gain = norms[bands] - (cross.conj() * weights).sum(axis=1).real
            usable = ~chosen[bands] & (gain > 1e-12 * norms[bands])
            gain = np.where(usable, gain, 1.0)
            others = 1 / (np.einsum("bii->bi", inverse).real[..., None] + np.abs(weights) ** 2 / gain[:, None])
            rates = np.where(usable, np.log2(1 + gain / count) + np.log2(1 + others / count).sum(axis=1), 0.0)
            better = (rates.max(axis=1) > best) & (count <= room[bands])
            pick, best, bands = rates.argmax(axis=1)[better], rates.max(axis=1)[better], bands[better]
            members = np.column_stack([members[better], pick])
            chosen[bands, pick] = True
            if not len(bands):
                break
        return chosen


@dataclass(frozen=True)
class VisibilityGrouping:
    """A scheduler that uses no CSI. In order of waiting, a user joins unless it overlaps a member too much.

    Overlap is the cosine between two users' sets of visible (cluster, element) pairs.
    """

    max_overlap: float = 0.5
    needs_clusters: ClassVar[bool] = True

    def select(self, slot: Slot) -> Bools:
        rows = np.concatenate([own for own in slot.clusters if len(own)] or slot.clusters)
        ids, column = np.unique(rows[:, 0], return_inverse=True)
        seen = np.zeros((len(slot.users), len(ids)))
        seen[np.repeat(np.arange(len(seen)), [len(own) for own in slot.clusters]), column] = np.sqrt(
            rows[:, 3] if rows.shape[1] > 3 else rows[:, 2] - rows[:, 1] + 1
        )
        seen /= np.linalg.norm(seen, axis=1, keepdims=True) + 1e-150
        chosen = np.zeros(len(seen), bool)
        for user in np.argsort(-slot.waited, kind="stable"):
            chosen[user] = chosen.sum() < slot.useful_users and not (seen[chosen] @ seen[user] > self.max_overlap).any()
        if (slot.needed_subbands >= len(slot.csi)).all() and (slot.room == slot.max_users).all():
            return chosen
        return by_priority(slot, np.tile(np.where(chosen, slot.waited, -np.inf), (len(slot.csi), 1)))


SCHEDULERS: dict[str, Scheduler] = {
    "round-robin": RoundRobin(),
    "proportional-fair": ProportionalFair(),
    "semi-orthogonal": SemiOrthogonal(),
    "greedy-zf": GreedyZeroForcing(),
    "visibility": VisibilityGrouping(),
}
# A study's buffers are full, so it has no use for the first. The second is made for link adaptation.
NETWORK_SCHEDULERS: dict[str, Scheduler] = {**SCHEDULERS, "deadline": Deadline(), "paired-fair": PairedFair()}


def scheduler_of(scenario: Scenario, name: str) -> Scheduler:
    return policy_of(scenario, "network.scheduler", name, "select") if is_own(name) else NETWORK_SCHEDULERS[name]
