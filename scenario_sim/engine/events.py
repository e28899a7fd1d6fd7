"""A stretch's visits as events in order.

At one instant, exits come before enters; MPCs leave before their cluster and enter after it. `end` exits come last.
"""

from dataclasses import dataclass

import numpy as np

from scenario_sim.arrays import Bools, Floats, Ints, Rows
from scenario_sim.compiler import kernel
from scenario_sim.engine.stretch import BOUNDARY, CLUSTER, END, LINK, MPC, START, WITH_CLUSTER, Stretch

ACTIONS = ("enter", "exit")


@dataclass(frozen=True)
class Events(Rows):
    time_s: Floats
    visit: Ints
    exits: Bools
    cause: Ints

    def within(self, after_s: float, until_s: float) -> "Events":
        return self.take(slice(*np.searchsorted(self.time_s, [after_s, until_s], side="right")))


@kernel
def _settle_ties(order: Ints, times_s: Floats) -> None:
    """Makes an unstable sort stable, which together is several times faster than a stable one."""
    start = 0
    for end in range(1, len(order) + 1):
        if end == len(order) or times_s[order[end]] != times_s[order[start]]:
            for at in range(start + 1, end):
                moving = order[at]
                while at > start and order[at - 1] > moving:
                    order[at] = order[at - 1]
                    at -= 1
                order[at] = moving
            start = end


def crossings(stretch: Stretch) -> Events:
    """What happens after the stretch's first instant."""
    visits = stretch.visits
    exits, enters = np.flatnonzero(visits.off_s < np.inf)[::-1], np.flatnonzero(visits.on_s > stretch.start_s)
    times_s = np.concatenate([visits.off_s[exits], visits.on_s[enters]])
    order = np.argsort(times_s)
    _settle_ties(order, times_s)
    causes = np.concatenate([visits.off_cause[exits], visits.on_cause[enters]])
    return Events(times_s[order], np.concatenate([exits, enters])[order], order < len(exits), causes[order])


def _at_once(time_s: float, visits: Ints, exits: bool, causes: Ints | int) -> Events:
    count = len(visits)
    events = Events(np.full(count, time_s), visits, np.full(count, exits), np.full(count, causes, np.int8))
    return events.take(slice(None, None, -1)) if exits else events


def opening(stretch: Stretch) -> Events:
    return _at_once(stretch.start_s, np.flatnonzero(stretch.active(stretch.start_s)), False, START)


def closing(stretch: Stretch, time_s: float) -> Events:
    return _at_once(time_s, np.flatnonzero(stretch.active(time_s)), True, END)


def _keys(stretch: Stretch | None, time_s: float) -> dict[tuple[int, int, int], int]:
    if stretch is None:
        return {}
    visits, rows = stretch.visits, np.flatnonzero(stretch.active(time_s))
    keys = zip(
        visits.region[rows].tolist(), stretch.cluster_ids[rows].tolist(), visits.mpc_id[rows].tolist(), strict=True
    )
    return dict(zip(keys, rows.tolist(), strict=True))


def turning(old: Stretch | None, new: Stretch | None, now_s: float, next_s: float) -> list[tuple[Stretch, Events]]:
    """What a new route changes at `next_s`: nothing, unless the user turns on the very edge of a region."""
    before, after = _keys(old, now_s), _keys(new, next_s)
    changes = []
    for stretch, own, other, exits in ((old, before, after, True), (new, after, before, False)):
        keys = [key for key in own if key not in other]
        if stretch is not None and keys:
            with_link = keys[0][0] == LINK
            with_cluster = {cluster for region, cluster, _ in keys if region == CLUSTER}
            causes = [
                (END if exits else START)
                if with_link and region != LINK
                else (WITH_CLUSTER if region == MPC and cluster in with_cluster else BOUNDARY)
                for region, cluster, _ in keys
            ]
            changes.append((stretch, _at_once(next_s, np.array([own[key] for key in keys]), exits, np.array(causes))))
    return changes
