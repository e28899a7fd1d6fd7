"""The scheduler protocol and the baselines. None keeps state, so one object serves any number of runs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from scenario_sim.arrays import Bools, Complexes, Floats, Ints
from scenario_sim.compiler import kernel
from scenario_sim.scenario.network import is_own
from scenario_sim.scenario.plugins import PolicyGuard, built_in, load_policy
from scenario_sim.scenario.settings import Scenario

_QUEUE_ROUNDS, _LEAST_WAIT_S = 3, 1e-3
_FULL_BUFFERS: Any = None  # stands for the value that full buffers and no interference give


@dataclass(frozen=True)
class Slot:
    """What one base station knows when it schedules. It is offered the users that have something to send."""

    time_s: float
    base_station: str
    users: list[str]
    csi: Complexes
    """[sub-band, user, BS port], delayed and noisy. ‖csi‖² is the SNR that a user would have alone."""
    max_users: int
    average_rates: Floats
    """[user], in bit/s/Hz, forgetting exponentially."""
    waited: Ints
    """[user]: slots, or a study's snapshots, since it was last served."""
    clusters: list[Ints]
    """Per user, as in a `Snapshot`. Empty unless the scheduler has `needs_clusters = True`."""
    interference: Floats = _FULL_BUFFERS
    """[sub-band, user]: the measured power of other cells, over the noise."""
    margin: Floats = _FULL_BUFFERS
    """[user]: the share of `sinr` that link adaptation counts on, after sharing and old CSI."""
    queued_bytes: Floats = _FULL_BUFFERS
    """[user]; inf for a full buffer."""
    needed_subbands: Ints = _FULL_BUFFERS
    """[user]: about as many as empty its queue, or as its uplink power can fill."""
    head_delay_s: Floats = _FULL_BUFFERS
    """[user]: how long its oldest packet has waited."""
    time_left_s: Floats = _FULL_BUFFERS
    """[user]: until that packet's deadline; inf without one."""
    room: Ints = _FULL_BUFFERS
    """[sub-band]: max_users, less the retransmissions that are already there."""

    def __post_init__(self) -> None:
        bands, users = self.csi.shape[:2]
        full_buffers = (
            ("interference", (bands, users), 0.0),
            ("margin", users, 1.0),
            ("queued_bytes", users, np.inf),
            ("needed_subbands", users, bands),
            ("head_delay_s", users, 0.0),
            ("time_left_s", users, np.inf),
            ("room", bands, self.max_users),
        )
        for name, shape, value in full_buffers:
            if getattr(self, name) is None:
                object.__setattr__(self, name, np.full(shape, value))

    @property
    def sinr(self) -> Floats:
        """[sub-band, user]: what each would have alone in its cell."""
        return np.asarray(_powers(self.csi) / (1 + self.interference))

    @property
    def rates(self) -> Floats:
        """[sub-band, user], in bit/s/Hz: what each can expect."""
        return np.asarray(np.log2(1 + self.sinr * self.margin))


class Scheduler(Protocol):
    """Chooses the users that a base station serves at once."""

    def select(self, slot: Slot) -> Bools:
        """Who is served: [sub-band, user], or [user] for all sub-bands."""


def choice_of(scheduler: Scheduler, slot: Slot, blame: PolicyGuard) -> Bools:
    """[sub-band, user], checked."""
    returned, shape = blame.call(scheduler.select, slot), slot.csi.shape[:2]
    chosen: Bools = blame.call(np.asarray, returned)
    if chosen.dtype != bool or chosen.shape not in (shape, shape[1:]):
        what = f"{chosen.dtype} of shape {chosen.shape}" if chosen.ndim else f"{returned!r:.60}"
        raise blame.refuse(what, f"Return booleans of shape {shape} or {shape[1:]}")
    return chosen if chosen.ndim == 2 else np.tile(chosen, (shape[0], 1))


@kernel
def _fill(order: Ints, room: Ints, needed: Ints, rounds: int) -> Bools:
    """Each round adds at most one user to a sub-band, so that short queues spread out before they share power."""
    chosen, taken, left = np.zeros((len(room), len(needed)), np.bool_), np.zeros(len(room), np.int64), needed.copy()
    for level in range(rounds - 1, -1, -1):
        for pair in order:
            band, user = divmod(pair, len(needed))
            if left[user] > 0 and taken[band] < room[band] - level and not chosen[band, user]:
                chosen[band, user] = True
                taken[band] += 1
                left[user] -= 1
    return chosen


def by_priority(slot: Slot, scores: Floats) -> Bools:
    """[sub-band, user]: the highest scores first, as far as there is room and need. −inf is never served."""
    order = np.argsort(-scores, axis=None, kind="stable")[: np.count_nonzero(scores > -np.inf)]
    return _fill(order, slot.room, slot.needed_subbands, slot.max_users)


def _within_queues(slot: Slot, choose: Callable[[Complexes, Ints], Bools]) -> Bools:
    """Chooses again where a user got more sub-bands than it needs, with that user kept to its best ones."""
    csi = slot.csi / np.sqrt(1 + slot.interference)[..., None]
    for _ in range(_QUEUE_ROUNDS):
        chosen = choose(csi, slot.room)
        if not (sated := chosen.sum(axis=0) > slot.needed_subbands).any():
            break
        chosen = by_priority(slot, np.where(chosen, _powers(csi), -np.inf))
        csi = csi * (chosen | ~sated)[..., None]
    return chosen


def _powers(h: Complexes) -> Floats:
    return np.asarray((h.real**2 + h.imag**2).sum(axis=-1))


class RoundRobin:
    """Those who have waited longest."""

    def select(self, slot: Slot) -> Bools:
        chosen = by_priority(slot, np.tile(slot.waited, (len(slot.csi), 1)))
        return chosen[0] if (chosen == chosen[0]).all() else chosen


def _fairness(slot: Slot) -> Floats:
    return np.asarray(slot.rates / (slot.average_rates + 1e-12))


class ProportionalFair:
    """Per sub-band, those whose rate under the measured interference is highest against their average."""

    def select(self, slot: Slot) -> Bools:
        return by_priority(slot, _fairness(slot))


class Deadline:
    """Per sub-band, by rate over the queue and over the time that its oldest packet has left.

    Without deadlines it is M-LWDF (Andrews et al., 2001): proportional fairness, weighted by that packet's delay.
    """

    def select(self, slot: Slot) -> Bools:
        if np.isinf(slot.time_left_s).all():
            return by_priority(slot, _fairness(slot) * (slot.head_delay_s + _LEAST_WAIT_S))
        # Who can finish soonest goes first: a packet that is half sent at its deadline is worth nothing.
        urgency = 1 / (np.maximum(slot.time_left_s, _LEAST_WAIT_S) * np.maximum(slot.queued_bytes, 1))
        return by_priority(slot, slot.rates * urgency)


@dataclass(frozen=True)
class SemiOrthogonal:
    """Yoo and Goldsmith (2006): the strongest orthogonal part next, among those nearly orthogonal to the chosen."""

    max_correlation: float = 0.4

    def select(self, slot: Slot) -> Bools:
        return _within_queues(slot, self._choose)

    def _choose(self, csi: Complexes, room: Ints) -> Bools:
        rest, norms, bands = csi.copy(), np.sqrt(_powers(csi)), np.arange(len(csi))
        chosen, free = np.zeros(norms.shape, bool), norms > 0
        for count in range(room.max()):
            free &= (count < room)[:, None]
            pick = np.where(free, _powers(rest), -1.0).argmax(axis=1)
            chosen[bands, pick] |= free[bands, pick]
            direction = rest[bands, pick] / (np.sqrt(_powers(rest[bands, pick]))[:, None] + 1e-150)
            shares = np.einsum("bum,bm->bu", rest, direction.conj())
            rest -= shares[..., None] * direction[:, None]
            free &= ~chosen & (np.abs(shares) < self.max_correlation * norms)
        return chosen


class GreedyZeroForcing:
    """Dimić and Sidiropoulos (2005), with equal powers: add whoever raises the ZF sum rate most, while one does."""

    def select(self, slot: Slot) -> Bools:
        return _within_queues(slot, self._choose)

    def _choose(self, csi: Complexes, room: Ints) -> Bools:
        gram, norms = csi @ csi.conj().swapaxes(1, 2), _powers(csi)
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
    """Uses no CSI. In order of waiting, a user joins unless it overlaps a member by more than max_overlap.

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
            chosen[user] = chosen.sum() < slot.max_users and not (seen[chosen] @ seen[user] > self.max_overlap).any()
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
# A study's buffers are full, so it has no use for this one.
NETWORK_SCHEDULERS = SCHEDULERS | {"deadline": Deadline()}


def scheduler_of(scenario: Scenario, name: str) -> Scheduler:
    place = f"{scenario.source}: network.scheduler"
    if not is_own(name):
        return NETWORK_SCHEDULERS[built_in(name, NETWORK_SCHEDULERS, place)]
    scheduler: Scheduler = load_policy(name, "select", place=place, folder=scenario.folder)
    return scheduler
