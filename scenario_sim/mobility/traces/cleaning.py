"""From samples as a file has them to one ordered track per user, in the scenario's frame."""

from dataclasses import dataclass, replace

import numpy as np

from scenario_sim.arrays import Bools, Floats, Ints
from scenario_sim.errors import InputError, warn
from scenario_sim.inputs.frame import DEGREES, LOCAL, Frame, Plane, named_crs
from scenario_sim.mobility.models import along_m
from scenario_sim.mobility.traces.samples import HEADING, Samples
from scenario_sim.scenario.base import USER_HEIGHT_M
from scenario_sim.scenario.movement import Trace

# Degrees taken for metres: an airliner then crawls at 3 mm/s, in a country that is 2 m wide.
_CRAWL_MPS = 0.005
_TINY_M = 2.0


@dataclass(frozen=True)
class Track:
    """One user's samples, in time order."""

    name: str
    times_s: Floats
    points_m: Floats  # [sample, 3]
    headings_rad: Floats  # NaN where the file has none
    resumes: Bools  # as in `Samples`
    dated: bool
    lines: Ints


def _take(samples: Samples, rows: Ints | Bools) -> Samples:
    resumes = None if samples.resumes is None else samples.resumes[rows]
    return replace(
        samples, user=samples.user[rows], values=samples.values[rows], lines=samples.lines[rows], resumes=resumes
    )


def _with_a_fix(samples: Samples) -> Samples:
    """A receiver that has none writes nothing, or 0° and 0°."""
    points = samples.values[:, 1:3]
    none = (points == 0).all(axis=1) | np.isnan(points).all(axis=1)
    if (
        samples.crs != DEGREES
        or not none.any()
        or none.all()
        or np.nanmin(np.abs(points[~none]).sum(axis=1), initial=9) < 1
    ):
        return samples
    warn(f"{samples.place(int(none.argmax()))}: there is no fix; left out {none.sum()} such samples.")
    return _take(samples, ~none)


def _complete(samples: Samples, trace: Trace) -> Samples:
    gaps = np.column_stack([samples.user < 0, np.isnan(samples.values[:, :HEADING])])
    gaps[:, 4] &= trace.height_m is None and not gaps[:, 4].all()
    broken = np.asarray(gaps.any(axis=1))
    if broken.any():
        row = int(broken.argmax())
        names = ("longitude", "latitude") if samples.crs == DEGREES else ("x", "y")
        what = ("the user", "the time", *names, "z")[int(gaps[row].argmax())]
        if trace.missing == "error":
            raise InputError(f'{samples.place(row)}: {what} is missing. Fill it in, or set `missing = "skip"`.')
        warn(f"{samples.place(row)}: {what} is missing; skipped {broken.sum()} such samples.")
    if broken.all():
        raise InputError(f"{samples.path}: there is no track in it. Check the file, and its `format`.")
    return _take(samples, ~broken)


def _one_place_at_a_time(samples: Samples, trace: Trace) -> Samples:
    samples = _take(samples, np.lexsort((samples.values[:, 0], samples.user)))
    again = np.append(False, (np.diff(samples.user) == 0) & (np.diff(samples.values[:, 0]) == 0))
    elsewhere = again & np.append(False, np.nan_to_num(np.diff(samples.values[:, :HEADING], axis=0)).any(axis=1))
    if elsewhere.any():
        row = int(elsewhere.argmax())
        name = samples.names[samples.user[row]]
        other = f"{samples.unit} {samples.lines[row - 1]}"
        clash = f"{samples.place(row)}: {name!r} is in two places at one time, here and in {other}"
        if trace.duplicates == "error":
            raise InputError(
                f'{clash}. Correct one, set `duplicates` to "first", "last" or "mean", or name the user column in '
                "`columns`."
            )
        warn(f"{clash}; took the {trace.duplicates} in {elsewhere.sum()} such cases.")
    firsts = np.flatnonzero(~again)
    if samples.resumes is not None:  # A segment that starts where the last one ends leaves no gap.
        samples.resumes[again] = False
    kept = _take(samples, np.append(firsts[1:], len(again)) - 1 if trace.duplicates == "last" else firsts)
    if trace.duplicates == "mean":
        kept.values[:, 1:HEADING] = (
            np.add.reduceat(samples.values[:, 1:HEADING], firsts) / np.diff(firsts, append=len(again))[:, None]
        )
    return kept


def _crs(samples: Samples) -> str:
    if samples.crs:
        return samples.crs
    points = samples.values[:, 1:3]
    steps = np.diff(samples.values[:, :3], axis=0)[np.diff(samples.user) == 0]
    crawls = (
        np.median(np.hypot(steps[:, 1], steps[:, 2]) / np.maximum(steps[:, 0], 1e-12)) < _CRAWL_MPS
        if len(steps)
        else True
    )
    fine = (np.abs(points - points.round(3)) > 1e-9).any()
    if crawls and fine and np.ptp(points, axis=0).max() < _TINY_M and (np.abs(points) <= [180, 90]).all():
        raise InputError(
            f"{samples.place(0)}: x = {points[0, 0]:.9g}, y = {points[0, 1]:.9g} and the rest may be degrees or "
            "metres. "
            'Set `coordinates` to "degrees" or "metres".'
        )
    return LOCAL


def cleaned(samples: Samples, trace: Trace) -> Samples:
    """Sorted by user and time, complete, and in a known coordinate system."""
    samples = replace(samples, crs=named_crs(trace.coordinates)) if trace.coordinates else samples
    if (huge := (np.abs(samples.values) > 1e15).any(axis=1)).any():
        raise InputError(f"{samples.place(int(huge.argmax()))}: a value is over 1e15. Correct it, or its unit.")
    samples = _one_place_at_a_time(_complete(_with_a_fix(samples), trace), trace)
    return replace(samples, crs=_crs(samples))


def _local(samples: Samples, first: int, frame: Frame, plane: Plane | None) -> tuple[Floats, Floats]:
    """Points and headings. first: the sample that becomes the origin, if there is none yet."""
    crs = str(samples.crs)
    points = samples.values[:, 1:3]
    place = str(samples.path)
    if crs == DEGREES and (outside := (np.abs(points) > [360, 90]).any(axis=1)).any():
        frame.project(points[outside], samples.place(int(outside.argmax())))
    if samples.projected and plane:
        points = points + plane.offset_m
    frame.project(points[first][None], samples.place(first), crs)
    points = frame.from_plane(points, plane, place) if crs == LOCAL else frame.project(points, place, crs)
    # SUMO's angles count from its plane's north, also where it writes degrees.
    north = plane.crs if plane else crs
    headings_rad = samples.values[:, HEADING]
    if north not in (LOCAL, frame.crs) and not np.isnan(headings_rad).all():
        headings_rad = headings_rad + frame.north_rad(points[first], north, place) - np.pi / 2
    return points, np.where(np.abs(headings_rad) > np.pi, (headings_rad + np.pi) % (2 * np.pi) - np.pi, headings_rad)


def tracks(samples: Samples, trace: Trace, frame: Frame, plane: Plane | None) -> list[Track]:
    """Sorted by name, with the file's own times. Neither they nor the frame depend on the order of its rows."""
    starts = np.flatnonzero(np.diff(samples.user, prepend=-1)).tolist()
    spans = sorted(map(slice, starts, [*starts[1:], None]), key=lambda span: samples.names[samples.user[span.start]])
    first = min((span.start for span in spans), key=lambda start: samples.values[start, 0])
    points, headings_rad = _local(samples, first, frame, plane)
    heights_m = np.nan_to_num(samples.values[:, 3], nan=USER_HEIGHT_M) if trace.height_m is None else trace.height_m
    points_m = np.column_stack([points + trace.offset_m, np.broadcast_to(heights_m, len(points))])
    if (far := (np.abs(points_m) > 1e8).any(axis=1)).any():
        raise InputError(f"{samples.place(int(far.argmax()))}: this point is over 1e8 m away. Give it in metres.")
    found = []
    resumes = np.zeros(len(points), bool) if samples.resumes is None else samples.resumes
    for span in spans:
        user = samples.user[span.start]
        times_s = samples.values[span, 0]
        if user in samples.untimed:
            if trace.speed_mps is None:
                raise InputError(f"{samples.place(span.start)}: {samples.names[user]!r} has no times. Set `speed_mps`.")
            times_s = along_m(points_m[span]) / trace.speed_mps
        dated = samples.dated and user not in samples.untimed
        found.append(
            Track(
                samples.names[user],
                times_s,
                points_m[span],
                headings_rad[span],
                resumes[span],
                dated,
                samples.lines[span],
            )
        )
    return found
