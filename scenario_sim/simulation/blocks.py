"""A block: some users' snapshots over a span of time each, toward all their sites, synthesised in one go."""

import functools
import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenario_sim.arrays import Bools, Complexes, Floats, Ints, Rows, offsets, owners, ranges, run_starts
from scenario_sim.channel import direct, fast
from scenario_sim.channel.centre_paths import CentrePaths, centre_paths
from scenario_sim.channel.geometry import Band, LinkGeometry, Poses
from scenario_sim.channel.responses import LinkAntennas, Responses
from scenario_sim.engine.clock import just_before
from scenario_sim.engine.routes import RouteWindows, poses_at
from scenario_sim.engine.sampling import LinkSamples
from scenario_sim.engine.users import UserSpan
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.simulation.logs import ClusterRows, EventRows, cluster_rows, event_rows
from scenario_sim.simulation.spans import link_antennas, solve
from scenario_sim.store.snapshots import snapshot_numbers
from scenario_sim.world.gains import path_gain

Wanted = bool | Mapping[str, Collection[int]]  # all links, none, or some stations of each user


@dataclass(frozen=True)
class Request:
    """What a consumer reads of a block. Nothing else is computed."""

    rate_hz: float | None  # None: one snapshot, at the end of each span
    events: bool = False
    gains: bool = False
    channels: Wanted = False
    taps: bool = False  # channels as each path's gain and delay, and not as subcarriers
    paths: bool = False
    clusters: bool = False
    centred: bool = False  # gains between the arrays' centres, which is quicker than over all ports
    subcarriers: int | None = None  # across each band, in place of the scenario's

    def has_channel(self, user: str, station: int) -> bool:
        return self.channels if isinstance(self.channels, bool) else station in self.channels.get(user, ())

    def includes(self, other: "Request", user: str) -> bool:
        """For one user."""
        if any(getattr(other, name) > getattr(self, name) for name in ("events", "gains", "paths", "clusters")):
            return False
        if isinstance(other.channels, bool):
            return self.channels is True or not other.channels
        return all(self.has_channel(user, station) for station in other.channels.get(user, ()))

    def __or__(self, other: "Request") -> "Request":
        mine = self.channels
        theirs = other.channels
        channels: Wanted = True if mine is True or theirs is True else mine or theirs
        if isinstance(mine, Mapping) and isinstance(theirs, Mapping):
            channels = {user: {*mine.get(user, ()), *theirs.get(user, ())} for user in {*mine, *theirs}}
        flags = {name: getattr(self, name) or getattr(other, name) for name in ("events", "gains", "paths", "clusters")}
        return Request(self.rate_hz, channels=channels, taps=self.taps, **flags)


@dataclass(frozen=True)
class Series(Rows):
    """Each is one user and one station over unbroken snapshots. Sorted by span."""

    span: Ints
    station: Ints
    first_instant: Ints
    first_snapshot: Ints  # among the link snapshots, which sectors share
    count: Ints


@dataclass(frozen=True)
class LinkStatistics(Rows):
    """By link snapshot: the columns of the `links` table that all sectors of a site share."""

    path_loss_db: Floats
    clusters: Ints
    mpcs: Ints
    los: Bools
    shadow_fading_db: Floats
    indoor: Bools


def _statistics(samples: LinkSamples, geometry: LinkGeometry) -> LinkStatistics:
    level = samples.level
    spans = samples.windows.cluster_spans
    if level is None:
        distance_m = np.linalg.norm(samples.poses.position_m - geometry.site_m[samples.link], axis=1)
        loss_db = -20 * np.log10(path_gain(geometry.environment, geometry.band.wavelength_m, distance_m))
    loss_db, fading_db = (
        (loss_db, np.zeros(len(loss_db))) if level is None else (level.path_loss_db, level.shadow_fading_db)
    )
    return LinkStatistics(
        loss_db, samples.counts(spans, spans.parent), geometry.mpc_counts, samples.los, fading_db, samples.indoor
    )


class Block:
    """Some spans, solved for a request. An instant is one snapshot time of one span.

    A block keeps its results, and drops what it solved on the way. Each layer of the deployment has a part of it,
    which holds that layer's series, responses, statistics and paths. With one layer, the block is its own part.
    """

    events: EventRows
    clusters: ClusterRows
    series: Series
    responses: Responses
    gains: Responses  # the same, unless gains are taken between the arrays' centres, as in the quick mode
    statistics: LinkStatistics
    paths: CentrePaths

    def __init__(self, deployment: Deployment, spans: Sequence[UserSpan], request: Request) -> None:
        self.deployment = deployment
        self.spans = spans
        self.request = request
        if request.rate_hz is None:
            self.first_number = np.zeros(len(spans), np.int64)
            counts = np.ones(len(spans), np.int64)
            self.times_s = np.array([span.until_s for span in spans], float)
        else:
            numbers = [
                snapshot_numbers(request.rate_hz, max(s.after_s, just_before(s.user.route.arrive_s)), s.until_s)
                for s in spans
            ]
            self.first_number, counts = np.array([(each.start, len(each)) for each in numbers], np.int64).T
            self.times_s = ranges(self.first_number, counts) / request.rate_hz
        self.first_instant = offsets(counts)
        self.span_of = owners(counts)
        self._parts: list[Block] = []
        if deployment.layers[0] is deployment:
            self._solve()
        else:
            self._join([Block(layer, spans, request) for layer in deployment.layers])

    @property
    def parts(self) -> "list[Block]":
        return self._parts or [self]

    def part_of(self, station: int) -> "Block":
        return next(part for part in self.parts if part.deployment.site_of[station] >= 0)

    def _join(self, parts: "list[Block]") -> None:
        self._parts = parts
        self._routes: RouteWindows = parts[0]._routes
        if self.request.events:
            events = EventRows.concatenate([part.events for part in parts])
            self.events = events.take(np.argsort(events.span, kind="stable"))
        if self.request.clusters:
            clusters = ClusterRows.concatenate([part.clusters for part in parts])
            self.clusters = clusters.take(np.argsort(clusters.span, kind="stable"))

    def _solve(self) -> None:
        deployment = self.deployment
        request = self.request
        spans = self.spans
        only_channels = isinstance(request.channels, Mapping) and not (
            request.events or request.gains or request.paths or request.clusters
        )
        sites = (
            np.asarray((self._wanted[:, deployment.station_of] & (deployment.station_of >= 0)).any(axis=2))
            if only_channels
            else None
        )
        windows = solve(deployment, spans, sites)
        self._routes = windows.routes
        if request.events:
            self.events = event_rows(deployment, spans, windows)
        if request.clusters:
            self.clusters = cluster_rows(deployment, windows)
        if request.gains or request.channels or request.paths:
            self._synthesise(LinkSamples(windows, self.times_s, self.first_instant))

    def _synthesise(self, samples: LinkSamples) -> None:
        deployment = self.deployment
        request = self.request
        links = samples.windows.links
        antennas = link_antennas(deployment, [span.user for span in self.spans], samples.windows)
        link, sector = np.nonzero(deployment.station_of[links.site] >= 0)
        counts = np.diff(samples.first)
        firsts = samples.first[link]
        first_instant = np.append(samples.instant, 0)[firsts]
        self.series = Series(
            links.user[link], deployment.station_of[links.site[link], sector], first_instant, firsts, counts[link]
        )
        geometry = samples.geometry(antennas.polarised and bool(request.gains or request.channels), antennas.radius_m)
        self.path_counts = geometry.mpc_counts + geometry.has_direct_path  # [link snapshot]
        if request.gains:
            self.statistics = _statistics(samples, geometry)
        if request.paths:
            self.paths = centre_paths(geometry)
            self.scatterers = geometry.scatterers
        if request.gains or request.channels:
            self._respond(geometry, antennas, counts)

    def _respond(self, geometry: LinkGeometry, antennas: LinkAntennas, counts: Ints) -> None:
        request = self.request
        scenario = self.deployment.scenario
        if count := request.subcarriers:
            offsets_hz = (np.arange(count) - (count - 1) / 2) * scenario.radio.occupied_hz / max(count - 1, 1)
            geometry = replace(geometry, band=Band(scenario.carrier_hz, scenario.carrier_hz + offsets_hz))
        kernel = fast if scenario.radio.kernel == "fast" else direct
        width = int(geometry.mpc_counts.max(initial=0)) + 1 if request.taps else len(geometry.band.frequencies_hz)
        wanted = self._wanted[self.series.span, self.series.station]
        apart = request.centred or not scenario.environment.multipath
        self.responses = self.gains = Responses(antennas, counts, wanted, width, request.taps)
        if request.channels or not apart:
            kernel.respond(geometry, antennas, self.responses, request.gains and not apart)
        if request.gains and apart:
            self.gains = Responses(centred := antennas.centred(), counts, np.zeros_like(wanted), width)
            kernel.respond(geometry, centred, self.gains, True)

    @functools.cached_property
    def _wanted(self) -> Bools:
        """[span, station]"""
        channels = self.request.channels
        table = np.full((len(self.spans), len(self.deployment.stations)), channels is True)
        for row, span in enumerate(self.spans):
            if not isinstance(channels, bool):
                table[row, list(channels.get(span.user.name, ()))] = True
        return table

    @functools.cached_property
    def poses(self) -> Poses:
        """[instant]"""
        return poses_at(self._routes, self.span_of, self.times_s)

    @functools.cached_property
    def row_instants(self) -> Ints:
        """The instant of each row of `responses`."""
        return ranges(self.series.first_instant, self.series.count)

    @functools.cached_property
    def gain_db(self) -> Floats:
        """[instant, station]; −inf out of reach."""
        gain_db = np.full((len(self.times_s), len(self.deployment.stations)), -np.inf)
        for part in self.parts:
            gain_db[part.row_instants, np.repeat(part.series.station, part.series.count)] = part.gains.gains_db()
        return gain_db

    @functools.cached_property
    def channels(self) -> list[list[tuple[int, int, Complexes]]]:
        """For each span, its series that have a channel: the station, the first instant, and H by snapshot."""
        if self._parts:
            return [list(itertools.chain(*own)) for own in zip(*(part.channels for part in self._parts), strict=True)]
        listed: list[list[tuple[int, int, Complexes]]] = [[] for _ in self.spans]
        rows = np.flatnonzero((self.responses.start >= 0) & (self.series.count > 0))
        facts = zip(
            *(each[rows].tolist() for each in (self.series.span, self.series.station, self.series.first_instant)),
            strict=True,
        )
        for row, (span, station, first) in zip(rows.tolist(), facts, strict=True):
            listed[span].append((station, first, self.responses.channel(row)))
        return listed

    def channels_at(self, instant: int) -> dict[int, Complexes]:
        """By station. They are views of the block."""
        series = self.channels[self.span_of[instant]]
        return {station: h[instant - first] for station, first, h in series if first <= instant < first + len(h)}

    @functools.cached_property
    def _first_cluster(self) -> Ints:
        return run_starts(self.clusters.span, len(self.spans))

    def clusters_at(self, instant: int) -> dict[int, Ints]:
        """[cluster, 3] by station, for those that see any."""
        span = self.span_of[instant]
        time_s = self.times_s[instant]
        rows = self.clusters
        own = slice(self._first_cluster[span], self._first_cluster[span + 1])
        active = own.start + np.flatnonzero((rows.on_s[own] <= time_s) & (time_s < rows.off_s[own]))
        stations = rows.station[active]
        facts = rows.facts[active]
        edges = [*np.flatnonzero(np.diff(stations, prepend=-1)).tolist(), len(active)]
        return {int(stations[start]): facts[start:end] for start, end in itertools.pairwise(edges)}
