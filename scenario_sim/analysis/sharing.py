"""The clusters and MPCs that users have in common."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from scenario_sim.analysis.pairing import Lifetimes, pair_events
from scenario_sim.arrays import Floats, Ints
from scenario_sim.compiler import kernel
from scenario_sim.errors import chosen
from scenario_sim.store.reader import Run, takes_run


@kernel
def _tally(keys: Ints, order: Ints, who: Ints, start_s: Floats, end_s: Floats, users: int) -> tuple[Ints, Floats]:
    met, together_s = np.zeros((users, users), np.int64), np.zeros((users, users))
    last_end_s, first = np.empty(users), 0
    for after in range(1, len(order) + 1):
        if after < len(order) and keys[order[after]] == keys[order[first]]:
            continue
        if after - first == 1:
            met[who[order[first]], who[order[first]]] += 1
        else:
            rows = order[first:after]
            last_end_s[:] = -np.inf
            for row in rows[np.argsort(start_s[rows])]:
                for other in range(users):
                    together_s[who[row], other] += max(min(end_s[row], last_end_s[other]) - start_s[row], 0.0)
                last_end_s[who[row]] = end_s[row]
            for a in range(users):
                for b in range(users if last_end_s[a] > -np.inf else 0):
                    met[a, b] += last_end_s[b] > -np.inf
        first = after
    return met, together_s + together_s.T


def shares_of(run: Run, lives: Lifetimes, users: Sequence[str]) -> list[dict[str, Any]]:
    rows, slots = [run.users.index(name) for name in users], np.full(len(run.users), -1)
    slots[rows] = np.arange(len(rows))
    chosen = np.flatnonzero(slots[lives.user] >= 0)
    # Odd multipliers spread the three ids over 64 bits, where a collision is a once-in-a-million-runs event.
    keys = (
        lives.cluster_id[chosen] * 0x5851F42D4C957F2D
        + lives.mpc_id[chosen].astype(np.int64) * 0x14057B7EF767814F
        + lives.station[chosen]
    )
    met, together_s = _tally(
        keys, np.argsort(keys), slots[lives.user[chosen]], lives.start_s[chosen], lives.end_s[chosen], len(rows)
    )
    stays, pairs = [run.manifest["users"][row] for row in rows], []
    for a, b in itertools.combinations(range(len(rows)), 2):
        common_s = min(stays[a]["leave_s"], stays[b]["leave_s"]) - max(stays[a]["arrive_s"], stays[b]["arrive_s"])
        at_once = float(together_s[a, b] / common_s) if common_s > 0 else None
        pairs.append(
            {
                "users": [users[a], users[b]],
                "met": [int(met[a, a]), int(met[b, b])],
                "met_by_both": int(met[a, b]),
                "mean_at_once": at_once,
            }
        )
    return pairs


@takes_run
def shared(
    run: Run, users: Sequence[str], region: str = "cluster", base_station: str | None = None
) -> list[dict[str, Any]]:
    """For each pair of `users`: how many each met, how many both met, and how many both see at once, on average."""
    users = chosen("user", users, run.users, run)
    return shares_of(run, pair_events(run, users, base_station, [region]), users)
