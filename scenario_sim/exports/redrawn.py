"""A selection's snapshots synthesised again, for the exports that need paths and not subcarriers."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from scenario_sim.engine.users import UserSpan
from scenario_sim.errors import InputError
from scenario_sim.mobility.route import Route
from scenario_sim.runner.replay import users_of
from scenario_sim.simulation.blocks import Block, Request
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.simulation.planning import Planner
from scenario_sim.store.reader import Run
from scenario_sim.store.selection import Selection

PathCount = int | Literal["most"] | None
Links = list[tuple[int, int, Block, int]]  # receiver, transmitter, and a block with the row of their series


def checked_count(paths: PathCount) -> int | None:
    """None: as many as there are."""
    if paths not in (None, "most") and not (isinstance(paths, int | np.integer) and 1 <= paths <= 10**6):
        raise InputError(f'paths is {paths!r}. Give a number from 1 to 1,000,000, or "most".')
    return None if paths is None or paths == "most" else int(paths)


def redraw(run: Run, deployment: Deployment, selection: Selection, request: Request) -> Iterator[Links]:
    """The links of each snapshot, with each user standing where its track says."""
    users, sender = (
        users_of(run, selection.users),
        {run.base_stations.index(n): tx for tx, n in enumerate(selection.base_stations)},
    )
    times, receivers = np.nonzero(~np.isnan(selection.poses[..., 0].T))
    spans = (
        UserSpan(
            replace(users[rx], route=Route.standing(pose[:3], time_s, heading_rad=np.radians(pose[3]))), time_s, time_s
        )
        for rx, pose, time_s in zip(receivers, selection.poses[receivers, times], selection.times_s[times], strict=True)
    )

    def each_span() -> Iterator[list[tuple[int, Block, int]]]:
        for block in Planner(deployment, request).blocks(spans):
            found: list[list[tuple[int, Block, int]]] = [[] for _ in block.spans]
            for row in np.flatnonzero(np.isin(block.series.station, list(sender)) & (block.series.count > 0)).tolist():
                found[block.series.span[row]].append((sender[block.series.station[row]], block, row))
            yield from found

    for _, group in itertools.groupby(zip(times, receivers, each_span(), strict=True), key=lambda each: each[0]):
        yield [(int(rx), *link) for _, rx, links in group for link in links]
