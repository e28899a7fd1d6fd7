"""Users from trace files: read, cleaned, put on the scenario's clock, and selected."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np
import shapely

from scenario_sim.errors import InputError, suggestion, warn
from scenario_sim.inputs.frame import Frame
from scenario_sim.mobility.models import cut
from scenario_sim.mobility.route import Route
from scenario_sim.mobility.traces.cleaning import Track, tracks
from scenario_sim.mobility.traces.formats import read_samples
from scenario_sim.mobility.traces.samples import clock_s, instant
from scenario_sim.scenario.movement import Trace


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
    return instant(given, f"{trace.file}: `time_zero`")[0] if track.dated else 0.0


def _routes(trace: Trace, found: list[Track], earliest_date_s: float) -> Iterator[tuple[Trace, str, Route]]:
    start_s, end_s = trace.time_span_s or (0.0, math.inf)
    area, kept = trace.area and trace.area.polygon(), 0
    for track in found:
        times_s = track.times_s - _zero_s(trace, track, earliest_date_s)
        times_s = times_s.round(6) if track.dated else times_s  # Seconds since 1970 hold no finer digits.
        if times_s[0] < 0 and trace.time_zero is None and trace.time_span_s is None:
            raise InputError(
                f"{track.place}: the time is before 0 s. Set `time_zero` to the time that the run starts at."
            )
        if times_s[-1] < max(start_s, 0.0) or times_s[0] > end_s:
            continue
        times_s, points_m = cut(times_s, track.points_m, max(start_s, 0.0), end_s)
        if not area or shapely.dwithin(area, shapely.linestrings(np.vstack([points_m, points_m[-1]])), 0.0):
            kept += 1
            yield trace, trace.prefix + track.name, Route.through(times_s, points_m, float(times_s[-1]))
    if not kept:
        raise InputError(
            f"{trace.file}: `time_zero`, `time_span_s` or `area` leaves none of its {len(found)} tracks. Widen them."
        )
    if kept < len(found):
        warn(f"{trace.file}: kept {kept} of {len(found)} tracks; the others lie outside the time span or the area.")


def read_traces(traces: Sequence[Trace], frame: Frame) -> list[tuple[Trace, str, Route]]:
    """Files with dates share one clock, which starts at the earliest sample of the users that were named."""
    files = [(trace, _named(tracks(read_samples(trace), trace, frame), trace)) for trace in traces]
    earliest_date_s = min((t.times_s[0] for _, found in files for t in found if t.dated), default=0.0)
    return [user for trace, found in files for user in _routes(trace, found, earliest_date_s)]
