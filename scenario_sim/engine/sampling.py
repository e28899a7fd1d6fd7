"""From solved windows to what the kernels need at some instants."""

from dataclasses import replace

import numpy as np

from scenario_sim.arrays import Floats, Ints, offsets, owners, ranges
from scenario_sim.channel.geometry import NO_SCREENS, ActiveMpcs, LinkGeometry, Screens
from scenario_sim.compiler import kernel
from scenario_sim.engine.routes import poses_at
from scenario_sim.engine.screens import list_screens
from scenario_sim.engine.spans import Spans
from scenario_sim.engine.windows import LinkWindows
from scenario_sim.world.large_scale import Level


@kernel
def first_at_or_after(snapshots_s: Floats, firsts: Ints, group: Ints, times_s: Floats) -> Ints:
    """As np.searchsorted, for each time in its own group of snapshots. It is quickest where those are evenly spaced."""
    rows = np.empty(len(times_s), np.int64)
    for at, time_s in enumerate(times_s):
        low = firsts[group[at]]
        high = firsts[group[at] + 1] - 1
        if high < low or time_s <= snapshots_s[low]:
            rows[at] = low
        elif time_s > snapshots_s[high]:
            rows[at] = high + 1
        else:
            share = (time_s - snapshots_s[low]) / (snapshots_s[high] - snapshots_s[low])
            middle = min(low + int(share * (high - low)), high - 1)
            if snapshots_s[middle] < time_s <= snapshots_s[middle + 1]:
                low = middle
                high = middle + 1
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if snapshots_s[middle] < time_s else (low, middle)
            rows[at] = high
    return rows


class LinkSamples:
    """Links at instants. A link snapshot is one link at one of its user's instants at which it is up."""

    def __init__(self, windows: LinkWindows, times_s: Floats, first_time: Ints) -> None:
        """times_s: each user's instants, end to end. first_time: [user + 1]."""
        self.windows = windows
        links = windows.links
        since, until = (first_at_or_after(times_s, first_time, links.user, each) for each in (links.on_s, links.off_s))
        self.first = offsets(until - since)
        self.link = owners(until - since)
        self.instant = ranges(since, until - since)  # of each link snapshot, in times_s
        poses = poses_at(windows.routes, links.user[self.link], times_s[self.instant])
        points_m = poses.position_m - links.shift_m.take(self.link, axis=0)
        states = windows.states
        self.poses = replace(poses, position_m=points_m)  # in each site's own frame
        self.los, self.indoor = (
            self.counts(each, each.item) > 0 for each in (windows.states.los, windows.states.indoor)
        )
        self.level: Level | None = None
        if large_scale := windows.propagation.large_scale:
            lit = self.counts(states.sight.lit, states.sight.lit.item) > 0 if self.indoor.any() else self.los
            shares = states.shares(self.link, points_m, lit, self.indoor)
            self.level = large_scale.level(links.site, windows.users, self.link, points_m, shares)
        self._los_gain = np.empty(0) if large_scale else states.los_gain(self.link, points_m, self.los)

    def during(self, spans: Spans, link: Ints) -> tuple[Ints, Ints]:
        """The first link snapshot of each span, and the one after its last."""
        since, until = (
            first_at_or_after(self.poses.time_s, self.first, link, each) for each in (spans.on_s, spans.off_s)
        )
        return since, until

    def counts(self, spans: Spans, link: Ints) -> Ints:
        """How many of the spans hold each link snapshot."""
        return self.covering(*self.during(spans, link))

    def covering(self, since: Ints, until: Ints) -> Ints:
        enters, exits = (np.bincount(each, minlength=len(self.link) + 1) for each in (since, until))
        return np.cumsum(enters - exits)[:-1]

    def _screens(self, aperture_m: float) -> Screens:
        propagation = self.windows.propagation
        environment = self.windows.propagation.environment
        if not len(propagation.bodies):
            return NO_SCREENS
        sizes_m = propagation.band.wavelength_m, float(environment.blocker_reach_m * environment.multipath), aperture_m
        return list_screens(propagation.bodies.legs, self.windows.ends, self.first, self.poses, *sizes_m)

    def geometry(self, polarised: bool, aperture_m: float = 0.0) -> LinkGeometry:
        """aperture_m: the greatest radius of an array at either end."""
        windows = self.windows
        propagation = self.windows.propagation
        links = windows.links
        near = windows.near
        mpcs = windows.mpc_spans
        cluster = mpcs.spans.item
        index = mpcs.index
        discs_m = mpcs.disc_m
        since, until = self.during(mpcs.spans, near.link[cluster])
        if len(seen := np.flatnonzero(since < until)) < len(since):
            cluster = cluster[seen]
            index = index[seen]
            since = since[seen]
            until = until[seen]
            discs_m = discs_m.take(seen, axis=0) if len(discs_m) else discs_m
        world = propagation.world
        return LinkGeometry(
            environment=propagation.environment,
            band=propagation.band,
            site_m=propagation.sites.position_m[links.site],
            first_snapshot=self.first,
            poses=self.poses,
            near=near,
            polygons=world.polygons,
            mpcs=ActiveMpcs(cluster, world.mpc_ids(near.clusters, cluster, index), since, until),
            discs_m=discs_m,
            scatterers=world.scatterers(near.clusters, cluster, index, polarised),
            los=self.los,
            los_gain=self._los_gain,
            los_k_db=world.los_k_db[links.site],
            level=self.level,
            oxygen_db_per_m=propagation.large_scale.standard.oxygen_db_per_m if propagation.large_scale else 0.0,
            screens=self._screens(aperture_m),
        )
