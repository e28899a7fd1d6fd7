"""A stored run, instant by instant."""

import math
from collections.abc import Collection, Iterator
from typing import Any, Protocol

import numpy as np

from scenario_sim.arrays import Complexes, Ints
from scenario_sim.scenario.settings import Scenario
from scenario_sim.store.snapshots import Link, Snapshot, codes, snapshot_numbers, wanted_links

_BLOCK_BYTES = 2**27


class Tables(Protocol):
    """What the modules below the reader need of a `Run`."""

    manifest: dict[str, Any]
    users: list[str]
    base_stations: list[str]
    duration_s: float
    tables: list[str]

    @property
    def scenario(self) -> Scenario: ...
    def table(
        self,
        name: str,
        *,
        user: Any = None,
        base_station: Any = None,
        time_s: Any,
        columns: Any = None,
        region: Any = None,
    ) -> Any: ...
    def seen_from(self, base_station: Any) -> Scenario: ...
    def shape(self, link: Link) -> tuple[int, int, int]: ...
    def require_complete(self) -> None: ...
    def channel_blocks(self, user: Any, base_station: Any, time_s: Any) -> Iterator[tuple[Link, Any, Complexes]]: ...
    def require(self, *names: str) -> None: ...
    def rows(self, name: str) -> int: ...
    def size_bytes(self, name: str) -> int: ...


class _Clusters:
    """Replays cluster events."""

    def __init__(self, run: Tables) -> None:
        self._run = run
        self._done_s = -math.inf
        self._events: list[tuple[Any, ...]] = []
        self._active: dict[Link, dict[int, tuple[int, ...]]] = {}

    def load(self, until_s: float) -> None:
        columns = ["time_s", "user", "base_station", "action", "cause", "cluster_id", "first_element", "last_element"]
        columns += ["elements"] * self._run.scenario.environment.has_array_discs
        span_s = math.nextafter(self._done_s, math.inf), until_s
        table = self._run.table("events", time_s=span_s, columns=columns, region="cluster").drop_null()
        fresh = sorted(zip(*table.to_pydict().values(), strict=True), key=lambda event: event[0])
        self._events = fresh[::-1] + self._events
        self._done_s = until_s

    def at(self, time_s: float, departing: set[str]) -> dict[Link, Ints]:
        held = []
        while self._events and self._events[-1][0] <= time_s:
            event = at_s, user, station, action, cause, cluster, *covered = self._events.pop()
            active = self._active.setdefault((user, station), {})
            if action == "enter":
                active[cluster] = cluster, *covered
            elif cause == "end" and at_s == time_s and user in departing:
                held.append(event)  # A user's last snapshot comes before it leaves.
            else:
                del active[cluster]
        self._events += held
        self._active = {link: active for link, active in self._active.items() if active}
        return {link: np.array(sorted(active.values())) for link, active in self._active.items()}


def stored_snapshots(run: Tables, channels: bool | Collection[Link], clusters: bool) -> Iterator[Snapshot]:
    """Reads blocks of time, so memory is bounded."""
    wanted = wanted_links(channels, run.users, run.base_stations, run)
    run.require("links", *["snapshots"] * bool(wanted), *["events"] * clusters)
    rate_hz = run.manifest["scenario"]["output"]["snapshot_rate_hz"]
    users = run.users
    stations = run.base_stations
    arrive_s, leave_s = (
        np.array([(user["arrive_s"], user["leave_s"]) for user in run.manifest["users"]]).reshape(-1, 2).T
    )
    numbers = snapshot_numbers(rate_hz, -1.0, run.duration_s)
    replay = _Clusters(run)
    size = 100 * run.rows("links") + (run.size_bytes("snapshots") if wanted else 0)
    step = max(int(len(numbers) * _BLOCK_BYTES / (size + 1)), 1)
    for block in (numbers[start : start + step] for start in range(0, len(numbers), step)):
        span_s = block[0] / rate_hz, block[-1] / rate_hz
        links = run.table("links", time_s=span_s, columns=["time_s", "user", "base_station", "gain_db"]).sort_by(
            "time_s"
        )
        link_times_s = np.asarray(links["time_s"])
        gain_db = np.asarray(links["gain_db"])
        user = codes(links["user"], users)
        station = codes(links["base_station"], stations)
        by_time: dict[float, dict[Link, Complexes]] = {}
        for link, times_s, h in (
            run.channel_blocks(list(wanted) if isinstance(wanted, dict) else None, None, span_s) if wanted else ()
        ):
            if isinstance(wanted, dict) and stations.index(link[1]) not in wanted[link[0]]:
                continue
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
