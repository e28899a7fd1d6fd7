"""Users from trace files: read, cleaned, put on the scenario's clock, and selected."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from scenario_sim.arrays import Floats
from scenario_sim.errors import InputError, suggestion, warn
from scenario_sim.inputs.frame import LOCAL, Frame, Plane
from scenario_sim.inputs.kinds import kind_of
from scenario_sim.inputs.sumo import plane_of
from scenario_sim.inputs.times import clock_s, instant
from scenario_sim.mobility.models import cut
from scenario_sim.mobility.route import Route
from scenario_sim.mobility.traces.cleaning import Track, cleaned, tracks
from scenario_sim.mobility.traces.formats import read_samples
from scenario_sim.mobility.traces.presence import stays
from scenario_sim.mobility.traces.review import review
from scenario_sim.mobility.traces.samples import Samples
from scenario_sim.scenario.movement import Trace


class TraceFile(NamedTuple):
    """A trace that has been read, and is not yet in the scenario's frame."""

    trace: Trace
    samples: Samples
    plane: Plane | None  # of the SUMO network that it belongs to


def _named(found: list[Track], trace: Trace) -> list[Track]:
    if trace.users is None:
        return found
    kept: set[str] = set()
    for wanted in trace.users:
        pattern = re.compile(re.escape(wanted).replace(r"\*", ".*").replace(r"\?", "."), re.DOTALL)
        names = [track.name for track in found if pattern.fullmatch(track.name)]
        if not names:
            raise InputError(
                f"{trace.file}: `users`: no track is called {wanted!r}. {suggestion(wanted, (t.name for t in found))}"
            )
        kept.update(names)
    return [track for track in found if track.name in kept]


def _zero_s(trace: Trace, track: Track, earliest_date_s: float) -> float:
    given = trace.time_zero
    if given is None:
        return earliest_date_s if track.dated else 0.0
    if not isinstance(given, str):
        return given
    if (clock := clock_s(given)) is not None and not track.dated:
        return clock
    return instant(given, f"{trace.file}: `time_zero`") if track.dated else 0.0


def _route(track: Track, times_s: Floats, start_s: float, end_s: float, stay: bool) -> Route:
    kept_s, points_m = cut(times_s, track.points_m, min(start_s, times_s[-1]), end_s)
    route = Route.through(np.maximum(kept_s, start_s), points_m, end_s if stay else float(kept_s[-1]))
    own_rad = track.headings_rad[np.searchsorted(times_s, route.times_s, side="right") - 1]
    return replace(route, headings_rad=np.where(np.isnan(own_rad), route.headings_rad, own_rad))


def _routes(file: TraceFile, found: list[Track], earliest_date_s: float) -> dict[str, Route]:
    (trace, samples, _) = file
    routes = {}
    start_s, end_s = trace.time_span_s or (0.0, math.inf)
    area = trace.area and trace.area.polygon()
    stay = bool(samples.stay if trace.stay is None else trace.stay)
    for track in found:
        times_s = track.times_s - _zero_s(trace, track, earliest_date_s)
        times_s = times_s.round(6) if track.dated else times_s  # Seconds since 1970 hold no finer digits.
        if times_s[0] < 0 and trace.time_zero is None and trace.time_span_s is None:
            raise InputError(
                f"{trace.file}, {samples.unit} {track.lines[0]}: the time is before 0 s. Set `time_zero` to the time "
                "that the run starts at."
            )
        if (times_s[-1] < max(start_s, 0.0) and not stay) or max(times_s[0], start_s, 0.0) > end_s:
            continue
        route = _route(track, times_s, max(start_s, 0.0), end_s, stay)
        if not area or shapely.dwithin(area, shapely.linestrings(np.vstack([route.points_m, route.points_m[-1]])), 0.0):
            routes[trace.prefix + track.name] = route
    if not routes:
        raise InputError(
            f"{trace.file}: `time_zero`, `time_span_s` or `area` leaves none of its {len(found)} tracks. Widen them."
        )
    if len(routes) < len(found):
        warn(
            f"{trace.file}: kept {len(routes)} of {len(found)} tracks; the others lie outside the time span or the "
            "area."
        )
    review(samples, routes)
    return routes


def read_file(trace: Trace, maps: Sequence[Path | None] = ()) -> TraceFile:
    """maps: the scenario's, among which may be the network that SUMO's output belongs to."""
    samples = cleaned(read_samples(trace), trace)
    if trace.network and kind_of(trace.network) != "<net":
        raise InputError(
            f"{trace.network}: `network` must be a SUMO .net.xml. Name the one that {trace.file.name} came from."
        )
    sources = [trace.network] if trace.network else [*maps, samples.network] if samples.sumo else []
    return TraceFile(trace, samples, next(filter(None, map(plane_of, sources)), None))


def trace_users(files: Sequence[TraceFile], frame: Frame) -> list[tuple[Trace, str, Route]]:
    """Files with dates share one clock, which starts at the earliest sample of the users that were named."""
    found = [
        stays(_named(tracks(samples, trace, frame, plane), trace), samples, trace) for trace, samples, plane in files
    ]
    for trace, samples, plane in files:
        if samples.sumo and samples.crs == LOCAL and not plane and frame.origin_deg and trace.offset_m == (0, 0):
            warn(
                f"{trace.file}: SUMO's metres are taken as the scenario's, whose other inputs lie on the Earth. "
                "To place them, name their georeferenced .net.xml in `network`."
            )
    earliest_date_s = min((track.times_s[0] for own in found for track in own if track.dated), default=0.0)
    routes = [_routes(file, own, earliest_date_s) for file, own in zip(files, found, strict=True)]
    users = []
    for (trace, samples, _), own in zip(files, routes, strict=True):
        on_foot = trace.model_copy(update={"in_car": False})
        for name, route in own.items():
            first_stay = re.sub(r" \(\d+\)$", "", name.removeprefix(trace.prefix))
            users.append((on_foot if trace.in_car and first_stay in samples.walkers else trace, name, route))
    return users
