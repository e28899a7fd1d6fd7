"""A run as a sequence of instants, the same whether it is stored or live."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from scenario_sim.arrays import Complexes, Floats, Ints

if TYPE_CHECKING:
    from scenario_sim.store.reader import Run

Link = tuple[str, str]  # user and base station
_BLOCK_BYTES = 2**27


@dataclass(frozen=True)
class Snapshot:
    """All links at one instant."""

    time_s: float
    users: list[str]
    """Those who are present."""
    base_stations: list[str]
    gain_db: Floats
    """[user, base station]; −inf in an outage and out of reach."""
    channels: dict[Link, Complexes]
    """complex64 [user port, BS port, subcarrier] by (user, base station), if asked for."""
    clusters: dict[Link, Ints]
    """[cluster, 3] by (user, base station), if asked for: id, first and last element of each that some element sees."""


def snapshot_numbers(rate_hz: float, after_s: float, until_s: float) -> range:
    """The k ≥ 0 with after_s < k / rate_hz ≤ until_s."""

    def last_up_to(time_s: float) -> int:
        guess = math.floor(max(time_s * rate_hz, -1.0))
        return next(k for k in (guess + 1, guess, guess - 1) if k / rate_hz <= time_s or k < 0)

    return range(max(last_up_to(after_s) + 1, 0), last_up_to(until_s) + 1)


def codes(column: Any, names: list[str]) -> Ints:
    """The place in `names` of each cell of an Arrow string column, or −1."""
    import pyarrow as pa
    import pyarrow.compute as pc

    return np.asarray(pc.index_in(column, pa.array(names, pa.string())).fill_null(-1))


class _Clusters:
    """Replays cluster events."""

    def __init__(self, run: "Run") -> None:
        self._run, self._done_s = run, -math.inf
        self._events: list[tuple[Any, ...]] = []
        self._active: dict[Link, dict[int, tuple[int, int, int]]] = {}

    def load(self, until_s: float) -> None:
        columns = ["time_s", "user", "base_station", "action", "cause", "cluster_id", "first_element", "last_element"]
        span_s = math.nextafter(self._done_s, math.inf), until_s
        table = self._run.table("events", time_s=span_s, columns=columns, region="cluster").drop_null()
        fresh = sorted(zip(*table.to_pydict().values(), strict=True), key=lambda event: event[0])
        self._events, self._done_s = fresh[::-1] + self._events, until_s

    def at(self, time_s: float, departing: set[str]) -> dict[Link, Ints]:
        held = []
        while self._events and self._events[-1][0] <= time_s:
            event = at_s, user, station, action, cause, cluster, first, last = self._events.pop()
            active = self._active.setdefault((user, station), {})
            if action == "enter":
                active[cluster] = cluster, first, last
            elif cause == "end" and at_s == time_s and user in departing:
                held.append(event)  # A user's last snapshot comes before it leaves.
            else:
                del active[cluster]
        self._events += held
        self._active = {link: active for link, active in self._active.items() if active}
        return {link: np.array(sorted(active.values())) for link, active in self._active.items()}


def stored_snapshots(run: "Run", channels: bool, clusters: bool) -> Iterator[Snapshot]:
    """Reads blocks of time, so memory is bounded."""
    run.require("links", *["snapshots"] * channels, *["events"] * clusters)
    rate_hz, users, stations = run.scenario.output.snapshot_rate_hz, run.users, run.base_stations
    arrive_s, leave_s = (
        np.array([(user["arrive_s"], user["leave_s"]) for user in run.manifest["users"]]).reshape(-1, 2).T
    )
    numbers, replay = snapshot_numbers(rate_hz, -1.0, run.duration_s), _Clusters(run)
    size = 100 * run.rows("links") + (run.size_bytes("snapshots") if channels else 0)
    step = max(int(len(numbers) * _BLOCK_BYTES / (size + 1)), 1)
    for block in (numbers[start : start + step] for start in range(0, len(numbers), step)):
        span_s = block[0] / rate_hz, block[-1] / rate_hz
        links = run.table("links", time_s=span_s, columns=["time_s", "user", "base_station", "gain_db"]).sort_by(
            "time_s"
        )
        link_times_s, gain_db = np.asarray(links["time_s"]), np.asarray(links["gain_db"])
        user, station = codes(links["user"], users), codes(links["base_station"], stations)
        by_time: dict[float, dict[Link, Complexes]] = {}
        for link, times_s, h in run.channel_blocks(time_s=span_s) if channels else ():
            for time_s, each in zip(times_s.tolist(), h, strict=True):
                by_time.setdefault(time_s, {})[link] = each
        if clusters:
            replay.load(span_s[1])
        for time_s in (k / rate_hz for k in block):
            present = np.flatnonzero((arrive_s <= time_s) & (time_s <= leave_s))
            rows = slice(np.searchsorted(link_times_s, time_s), np.searchsorted(link_times_s, time_s, side="right"))
            gains = np.full((len(present), len(stations)), -np.inf)
            gains[np.searchsorted(present, user[rows]), station[rows]] = gain_db[rows]
            seen = replay.at(time_s, {users[row] for row in np.flatnonzero(leave_s == time_s)}) if clusters else {}
            yield Snapshot(time_s, [users[row] for row in present], stations, gains, by_time.pop(time_s, {}), seen)
