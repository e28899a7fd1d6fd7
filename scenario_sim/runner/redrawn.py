"""What a run did not store, worked out again at some of its snapshots: gains, paths and taps."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from scenario_sim.arrays import Floats, Ints, Rows, decibels, every
from scenario_sim.channel.centre_paths import CentrePaths, centre_paths
from scenario_sim.engine.sampling import LinkSamples
from scenario_sim.engine.users import UserSpan
from scenario_sim.errors import InputError
from scenario_sim.mobility.population import User
from scenario_sim.mobility.route import Route
from scenario_sim.runner.replay import users_of
from scenario_sim.simulation.blocks import Block, Request
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.simulation.planning import Planner
from scenario_sim.simulation.spans import solve
from scenario_sim.store.reader import Run
from scenario_sim.store.selection import Selection

MOST_INSTANTS, _INSTANTS_AT_ONCE = 150, 25
_POSE = ["time_s", "x_m", "y_m", "z_m", "vx_mps", "vy_mps", "vz_mps", "heading_deg"]


def _instant(
    user: User, time_s: float, place_m: Floats, heading_deg: float, velocity_mps: Floats | None = None
) -> UserSpan:
    """A user where its track says."""
    route = Route.standing(place_m, time_s, heading_rad=np.radians(heading_deg))
    if velocity_mps is not None:
        route = route.extended(time_s + 1, place_m + velocity_mps, np.radians(heading_deg))
    return UserSpan(replace(user, route=route), time_s, time_s)


def _spans(run: Run, user: str, most: int, time_s: float | None = None) -> tuple[list[UserSpan], int]:
    """An instant each, with the track's place and velocity, and the step between their snapshots."""
    poses, (one,) = np.column_stack(run.table("tracks", user=user, columns=_POSE).columns), users_of(run, [user])
    kept = every(len(poses), most)
    if time_s is not None and len(poses):
        kept = slice(at := int(np.abs(poses[:, 0] - time_s).argmin()), at + 1, 1)
    return [_instant(one, pose[0], pose[1:4], pose[7], pose[4:7]) for pose in poses[kept]], kept.step


def redrawn_gains(run: Run, deployment: Deployment, user: str, most: int) -> tuple[Floats, Floats, int]:
    """Times, gains in dB [time, station] as in the `links` table, and the step between snapshots."""
    spans, step = _spans(run, user, most)
    parts = [block.gain_db for block in Planner(deployment, Request(None, gains=True)).blocks(spans)]
    return (
        np.array([span.until_s for span in spans]),
        np.vstack([np.empty((0, len(deployment.stations))), *parts]),
        step,
    )


@dataclass(frozen=True)
class LinkPaths(Rows):
    """The paths of one link at some instants."""

    instant: Ints
    cluster_id: Ints
    direct: Ints
    power: Floats
    azimuth_deg: Floats  # at the base station
    doppler_hz: Floats
    bs_m: Floats  # [path, 2]: its scatterers
    ms_m: Floats


@dataclass(frozen=True)
class PathHistory:
    """A link's paths over time."""

    times_s: Floats
    users_m: Floats  # [instant, 2]
    step: int  # between snapshots
    paths: LinkPaths

    def strongest_clusters(self, instant: int) -> tuple[Ints, Floats, Ints]:
        """By falling power: their ids, their shares of the link's power in dB, and the row of each one's best path."""
        rows = np.flatnonzero(self.paths.instant == instant)
        total, rows = self.paths.power[rows].sum(), rows[~self.paths.direct[rows]]
        rows = rows[np.argsort(-self.paths.power[rows], kind="stable")]
        ids, best, cluster = np.unique(self.paths.cluster_id[rows], return_index=True, return_inverse=True)
        power = np.bincount(cluster, self.paths.power[rows], len(ids))
        order = np.argsort(-power, kind="stable")
        return ids[order], decibels(power[order] / (total or 1.0)), rows[best[order]]


def _pieces(deployment: Deployment, spans: list[UserSpan], site: int) -> Iterator[LinkPaths]:
    for start in range(0, len(spans), _INSTANTS_AT_ONCE):
        own = spans[start : start + _INSTANTS_AT_ONCE]
        windows = solve(deployment, own, np.tile(np.arange(len(deployment.sites)) == site, (len(own), 1)))
        samples = LinkSamples(windows, np.array([span.until_s for span in own]), np.arange(len(own) + 1))
        paths: CentrePaths = centre_paths(geometry := samples.geometry(polarised=False))
        shift_m = windows.links.shift_m[samples.link[paths.snapshot], :2]
        ends_m = [
            np.vstack([each[:, :2], [0, 0]])[paths.mpc] + shift_m
            for each in (geometry.scatterers.bs_m, geometry.scatterers.ms_m)
        ]
        yield LinkPaths(
            start + samples.instant[paths.snapshot],
            paths.cluster_id,
            paths.mpc < 0,
            paths.gain_re**2 + paths.gain_im**2,
            paths.bs_azimuth_deg,
            paths.doppler_hz,
            *ends_m,
        )


def path_history(run: Run, deployment: Deployment, link: tuple[str, str], time_s: float | None = None) -> PathHistory:
    """Over the whole track, or at the snapshot nearest to one time."""
    spans, step = _spans(run, link[0], MOST_INSTANTS, time_s)
    if not spans:
        raise InputError(f"{run}: {link[0]!r} is there at no snapshot. Raise output.snapshot_rate_hz.")
    station = run.base_stations.index(link[1])
    layer = deployment.layer_of(station)
    paths = LinkPaths.concatenate(list(_pieces(layer, spans, layer.site_of[station])))
    places_m = np.array([span.user.route.points_m[0, :2] for span in spans])
    return PathHistory(np.array([span.until_s for span in spans]), places_m, step, paths)


PathCount = int | Literal["most"] | None
SnapshotLinks = list[tuple[int, int, Block, int]]  # receiver, transmitter, and a block with the row of their series


def checked_count(paths: PathCount) -> int | None:
    """None: as many as there are."""
    if paths not in (None, "most") and not (isinstance(paths, int | np.integer) and 1 <= paths <= 10**6):
        raise InputError(f'paths is {paths!r}. Give a number from 1 to 1,000,000, or "most".')
    return None if paths is None or paths == "most" else int(paths)


def redraw(run: Run, deployment: Deployment, selection: Selection, request: Request) -> Iterator[SnapshotLinks]:
    """The links of each snapshot, with each user standing where its track says."""
    users, sender = (
        users_of(run, selection.users),
        {run.base_stations.index(n): tx for tx, n in enumerate(selection.base_stations)},
    )
    times, receivers = np.nonzero(~np.isnan(selection.poses[..., 0].T))
    spans = (
        _instant(users[rx], time_s, pose[:3], pose[3])
        for rx, pose, time_s in zip(receivers, selection.poses[receivers, times], selection.times_s[times], strict=True)
    )

    def each_span() -> Iterator[list[tuple[int, Block, int]]]:
        for block in Planner(deployment, request).blocks(spans):
            found: list[list[tuple[int, Block, int]]] = [[] for _ in block.spans]
            for part in block.parts:
                for row in np.flatnonzero(
                    np.isin(part.series.station, list(sender)) & (part.series.count > 0)
                ).tolist():
                    found[part.series.span[row]].append((sender[part.series.station[row]], part, row))
            yield from found

    for _, group in itertools.groupby(zip(times, receivers, each_span(), strict=True), key=lambda each: each[0]):
        yield [(int(rx), *link) for _, rx, links in group for link in links]


def strongest_paths(block: Block, row: int, most: int | None) -> CentrePaths:
    """Of one series of a redrawn block, by falling power."""
    snapshot = block.series.first_snapshot[row]
    paths = block.paths.take(slice(*np.searchsorted(block.paths.snapshot, [snapshot, snapshot + 1])))
    power = paths.gain_re**2 + paths.gain_im**2
    return paths.take(np.argsort(-power, kind="stable")[: np.count_nonzero(power)][:most])
