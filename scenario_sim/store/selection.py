"""The links and times that an export covers."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from scenario_sim.arrays import Floats, Ints
from scenario_sim.errors import InputError, Names, chosen
from scenario_sim.store.playback import Tables
from scenario_sim.store.queries import Span
from scenario_sim.store.snapshots import codes


@dataclass(frozen=True)
class Selection:
    """The links and snapshots of a run that go into an export."""

    run: Tables
    users: list[str]
    base_stations: list[str]
    times_s: Floats
    poses: Floats  # [user, time, 4]: x, y, z and the heading in degrees; NaN while absent
    link_shape: tuple[int, int, int]

    @property
    def step_s(self) -> float:
        return 1 / self.run.seen_from(self.base_stations[:1]).output.snapshot_rate_hz

    @functools.cached_property
    def steps(self) -> Ints:
        """[time]: counted from the first. Those at which no user is there are left out."""
        return np.asarray(np.rint((self.times_s - self.times_s[0]) / self.step_s), int)

    def axes(self) -> dict[str, Any]:
        stations = [
            self.run.manifest["base_stations"][self.run.base_stations.index(name)] for name in self.base_stations
        ]
        return {
            "users": np.array(self.users),
            "base_stations": np.array(self.base_stations),
            "times_s": self.times_s,
            "carrier_hz": np.array(self.run.seen_from(self.base_stations).carrier_hz),
            "frequencies_hz": self.run.seen_from(self.base_stations).frequencies_hz(),
            "user_positions_m": self.poses[..., :3],
            "base_station_positions_m": np.array([station["position_m"] for station in stations]),
        }

    def blocks(self) -> Any:
        """Where each run of snapshots belongs, as user, base station and first time, and its channels."""
        rows = {name: row for row, name in enumerate(self.users)}
        for link, times_s, h in self.run.channel_blocks(
            self.users, self.base_stations, (self.times_s[0], self.times_s[-1])
        ):
            at = np.searchsorted(self.times_s, times_s)
            starts = np.flatnonzero(np.diff(at, prepend=-2) != 1).tolist()  # A link may go out of reach and come back.
            for start, end in zip(starts, [*starts[1:], len(at)], strict=True):
                yield rows[link[0]], self.base_stations.index(link[1]), int(at[start]), h[start:end]


def select(run: Tables, user: Names, base_station: Names, time_s: Span, alike: bool = True) -> Selection:
    """alike: whether the links must have one shape."""
    run.require_complete()
    users = chosen("user", user, run.users, run)
    stations = chosen("base station", base_station, run.base_stations, run)
    tracks = run.table("tracks", user=user, time_s=time_s)
    if not len(tracks) or not stations:
        raise InputError(
            f"{run}: no snapshot falls in this selection. The run lasts {run.duration_s:g} s; widen the time span."
        )
    shapes = {run.shape((name, stations[0])) for name in users} | {run.shape((users[0], name)) for name in stations}
    if alike and len(shapes) > 1:
        raise InputError(
            f"{run}: its links have different shapes, {sorted(shapes)}. Choose alike ones with --user and "
            "--base-station."
        )
    times_s, columns = np.unique(tracks["time_s"], return_inverse=True)
    poses = np.full((len(users), len(times_s), 4), np.nan)
    poses[codes(tracks["user"], users), columns] = np.column_stack(
        [tracks[name] for name in ("x_m", "y_m", "z_m", "heading_deg")]
    )
    return Selection(run, users, stations, times_s, poses, shapes.pop())
