"""A route: straight legs at constant speed between timed points."""

import math
from dataclasses import dataclass

import numpy as np

from scenario_sim.arrays import Floats, Ints
from scenario_sim.scenario.movement import WaypointRoute


@dataclass(frozen=True, eq=False)
class Route:
    """The user appears at the first point, and stays at the last until `leave_s`."""

    times_s: Floats  # strictly increasing
    points_m: Floats  # [knot, 3]
    distances_m: Floats  # travelled up to each knot
    headings_rad: Floats  # on the leg that starts at each knot; it holds through a pause
    leave_s: float = math.inf

    @classmethod
    def through(
        cls, times_s: Floats, points_m: Floats, leave_s: float = math.inf, heading_rad: float | None = None
    ) -> "Route":
        """Of several points at one time, the last counts. heading_rad holds until the first move."""
        last = np.append(np.diff(times_s) > 0, True)
        times_s, points_m = np.asarray(times_s, float)[last], np.asarray(points_m, float)[last]
        steps_m = np.diff(points_m, axis=0, append=points_m[-1:])
        moves = np.flatnonzero(steps_m[:, :2].any(axis=1))
        angles = np.arctan2(steps_m[moves, 1], steps_m[moves, 0])
        first = heading_rad if heading_rad is not None else angles[0] if len(moves) else 0.0
        headings = np.append(first, angles)[np.searchsorted(moves, np.arange(len(times_s)), side="right")]
        return cls(
            times_s, points_m, np.append(0.0, np.cumsum(np.linalg.norm(steps_m[:-1], axis=1))), headings, leave_s
        )

    @property
    def arrive_s(self) -> float:
        return float(self.times_s[0])

    def legs_at(self, times_s: Floats | float) -> Ints:
        """The knot at or before each time."""
        return np.asarray(np.maximum(np.searchsorted(self.times_s, times_s, side="right") - 1, 0))

    def positions_m(self, times_s: Floats | float) -> Floats:
        """[…, 3]"""
        return np.stack([np.interp(times_s, self.times_s, axis) for axis in self.points_m.T], axis=-1)

    def travelled_m(self, times_s: Floats | float) -> Floats:
        return np.asarray(np.interp(times_s, self.times_s, self.distances_m))

    def velocities_mps(self, times_s: Floats) -> Floats:
        """[time, 3]. At a knot, that of the leg ahead, unless the user leaves there."""
        last = len(self.times_s) - 1
        a = self.legs_at(times_s)
        if last and self.leave_s == self.times_s[last]:
            a = np.minimum(a, last - 1)
        b = np.minimum(a + 1, last)
        return np.asarray(
            (self.points_m[b] - self.points_m[a]) / np.where(b > a, self.times_s[b] - self.times_s[a], 1.0)[:, None]
        )

    def between(self, start_s: float, end_s: float) -> "Route":
        """The whole legs that this span touches, so that what is solved on them does not depend on the span."""
        knots = slice(max(int(self.legs_at(start_s)) - 1, 0), int(self.legs_at(end_s)) + 2)
        return Route(
            self.times_s[knots], self.points_m[knots], self.distances_m[knots], self.headings_rad[knots], self.leave_s
        )

    def polyline_m(self, start_s: float, end_s: float) -> Floats:
        """[point, 3], with at least two points."""
        inner = self.points_m[int(self.legs_at(start_s)) + 1 : np.searchsorted(self.times_s, end_s)]
        return np.vstack([self.positions_m(start_s), inner, self.positions_m(end_s)])


def waypoint_times(settings: WaypointRoute) -> tuple[Floats, Floats]:
    """Times from the route's start, and points. Each point stands twice: on arrival and on departure."""
    points_m = np.array(settings.points_m, float)
    pauses_s = np.array(settings.pauses_s or np.zeros(len(points_m)))
    if settings.times_s is not None:
        arrivals_s = np.array(settings.times_s)
    else:
        lengths_m = np.linalg.norm(np.diff(points_m, axis=0), axis=1)
        speeds_mps = np.array(settings.speed_mps or settings.speeds_mps or 1.0)
        taken_s = lengths_m / speeds_mps if settings.durations_s is None else np.array(settings.durations_s)
        arrivals_s = np.append(0.0, np.cumsum(taken_s + pauses_s[:-1]))
    times_s = np.maximum.accumulate(np.append(0.0, np.column_stack([arrivals_s, arrivals_s + pauses_s])))
    return times_s, np.vstack([points_m[:1], np.repeat(points_m, 2, axis=0)])
