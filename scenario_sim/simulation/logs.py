"""What links see over time, for each sector: the event log, and the clusters that are active."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenario_sim.arrays import Bools, Floats, Ints, Rows, owners, ranges, run_starts
from scenario_sim.engine.events import Events, event_log, turning
from scenario_sim.engine.intervals import LINK
from scenario_sim.engine.routes import poses_at
from scenario_sim.engine.users import UserSpan
from scenario_sim.engine.windows import LinkWindows
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.simulation.spans import solve


@dataclass(frozen=True)
class EventRows(Rows):
    """The `events` table, with numbers for names and −1 for null. Each user and station has its rows in order."""

    span: Ints
    station: Ints
    time_s: Floats
    region: Ints
    exits: Bools
    cause: Ints
    cluster_id: Ints  # 0 where the region is no cluster's
    mpc_id: Ints
    distance_m: Floats
    x_m: Floats
    y_m: Floats
    first_element: Ints
    last_element: Ints
    elements: Ints


@dataclass(frozen=True)
class ClusterRows(Rows):
    """Each time on_s ≤ t < off_s for which some element of a station sees a cluster. By span, link, sector and id."""

    span: Ints
    station: Ints
    on_s: Floats
    off_s: Floats
    facts: Ints  # [row, 3]: its id, and the first and last element; with discs, also their number


def _covered(deployment: Deployment, windows: LinkWindows) -> Ints:
    """[first, last or number, cluster + 1, sector]: the elements within each BS-VR. The last row is for no cluster."""
    near = windows.near
    (kinds, kind_of) = deployment.site_antennas
    ends = np.full((3, len(near.clusters) + 1, deployment.station_of.shape[1]), -1, np.int32)
    own_kinds = kind_of[windows.links.site[near.link]]
    for kind in np.flatnonzero(np.bincount(own_kinds)).tolist():
        rows = np.flatnonzero(own_kinds == kind)
        for sector, antenna in enumerate(kinds[kind]):
            ends[:, rows, sector] = antenna.covered(near.clusters.take(rows))
    return ends


def _for_each_sector(deployment: Deployment, windows: LinkWindows, link: Ints) -> tuple[Ints | slice, Ints, Ints]:
    """Repeats rows that are sorted by link. Gives the row, the sector and the station of each repeat."""
    sites = windows.links.site
    if deployment.station_of.shape[1] == 1:
        return slice(None), np.zeros(len(link), np.int64), deployment.station_of[sites, 0][link]
    own, sector = np.nonzero(deployment.station_of[sites] >= 0)
    firsts = run_starts(link, len(sites))
    counts = np.diff(firsts)[own]
    series = owners(counts)
    return ranges(firsts[own], counts), sector[series], deployment.station_of[sites[own], sector][series]


def _rows(deployment: Deployment, windows: LinkWindows, events: Events) -> EventRows:
    intervals = windows.intervals
    if not deployment.scenario.links_come_and_go:
        events = events.take(intervals.region[events.interval] != LINK)
    link = intervals.link[events.interval]
    cluster = intervals.cluster[events.interval]
    span = windows.links.user[link]
    poses = poses_at(windows.routes, span, np.minimum(events.time_s, windows.routes.end_s[span]))
    rows, sector, station = _for_each_sector(deployment, windows, link)
    ends = _covered(deployment, windows)
    covered = ends.reshape(3, -1).take(cluster[rows] * ends.shape[2] + sector, axis=1)
    columns = [events.time_s, intervals.region[events.interval], events.exits, events.cause]
    columns += [np.append(windows.near.clusters.cluster_id, 0)[cluster], intervals.mpc_id[events.interval]]
    columns += [poses.distance_m, poses.position_m[:, 0], poses.position_m[:, 1]]
    return EventRows(span[rows], station, *(column[rows] for column in columns), *covered)


def event_rows(deployment: Deployment, spans: Sequence[UserSpan], windows: LinkWindows) -> EventRows:
    parts = []
    for row, span in enumerate(spans):
        if span.turned_from:
            old = solve(deployment, [UserSpan(replace(span.user, route=span.turned_from), span.after_s, span.after_s)])
            for own, events in zip((old, windows), turning(old, 0, windows, row), strict=True):
                if len(events):
                    changes = _rows(
                        deployment, own, events.take(np.argsort(own.intervals.link[events.interval], kind="stable"))
                    )
                    parts.append(replace(changes, span=np.full(len(changes), row)))
    arriving, leaving = np.array([(span.arrives, span.leaves) for span in spans]).T
    rows = EventRows.concatenate([*parts, _rows(deployment, windows, event_log(windows, arriving, leaving))])
    # What a turn changes comes after the user's earlier spans, which may be in this block too.
    return rows.take(np.argsort(rows.span, kind="stable")) if parts else rows


def cluster_rows(deployment: Deployment, windows: LinkWindows) -> ClusterRows:
    spans = windows.cluster_spans
    rows, sector, station = _for_each_sector(deployment, windows, spans.parent)
    spans = spans.take(rows)
    facts = np.column_stack(
        [windows.near.clusters.cluster_id[spans.item], *_covered(deployment, windows)[:, spans.item, sector]]
    )
    facts = facts[:, : 3 + deployment.scenario.environment.has_array_discs]
    return ClusterRows(windows.links.user[spans.parent], station, spans.on_s, spans.off_s, facts).take(facts[:, 1] >= 0)
