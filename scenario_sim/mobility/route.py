"""A route: straight legs at constant speed between timed points."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from scenario_sim.arrays import Floats, Ints
from scenario_sim.scenario.movement import WaypointRoute

_MOST_LEGS = 64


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
        if len(times_s) == 1:
            return cls.standing(points_m[0], times_s[0], leave_s, heading_rad or 0.0)
        last = np.append(np.diff(times_s) > 0, True)
        times_s = np.asarray(times_s, float)[last]
        points_m = np.asarray(points_m, float)[last]
        steps_m = np.diff(points_m, axis=0, append=points_m[-1:])
        moves = np.flatnonzero(steps_m[:, :2].any(axis=1))
        angles = np.arctan2(steps_m[moves, 1], steps_m[moves, 0])
        first = heading_rad if heading_rad is not None else angles[0] if len(moves) else 0.0
        headings = np.append(first, angles)[np.searchsorted(moves, np.arange(len(times_s)), side="right")]
        return cls(
            times_s, points_m, np.append(0.0, np.cumsum(np.linalg.norm(steps_m[:-1], axis=1))), headings, leave_s
        )

    @classmethod
    def standing(
        cls, point_m: Floats, arrive_s: float = 0.0, leave_s: float = math.inf, heading_rad: float = 0.0
    ) -> "Route":
        return cls(
            np.array([arrive_s], float),
            np.array([point_m], float),
            np.zeros(1),
            np.array([heading_rad], float),
            leave_s,
        )

    def extended(self, time_s: float, point_m: Floats | tuple[float, ...], heading_rad: float) -> "Route":
        """With one more knot."""
        distance_m = self.distances_m[-1] + np.linalg.norm(point_m - self.points_m[-1])
        return Route(
            np.append(self.times_s, time_s),
            np.vstack([self.points_m, point_m]),
            np.append(self.distances_m, distance_m),
            np.append(self.headings_rad, heading_rad),
        )

    @property
    def arrive_s(self) -> float:
        return float(self.times_s[0])

    @functools.cached_property
    def top_speed_mps(self) -> float:
        return float((np.diff(self.distances_m) / np.diff(self.times_s)).max(initial=0.0))

    def legs_at(self, times_s: Floats | float) -> Ints:
        """The knot at or before each time."""
        return np.asarray(np.maximum(np.searchsorted(self.times_s, times_s, side="right") - 1, 0))

    def positions_m(self, times_s: Floats | float) -> Floats:
        """[…, 3]"""
        return np.stack([np.interp(times_s, self.times_s, axis) for axis in self.points_m.T], axis=-1)

    def travelled_m(self, times_s: Floats | float) -> Floats:
        return np.asarray(np.interp(times_s, self.times_s, self.distances_m))

    def between(self, start_s: float, end_s: float) -> "Route":
        """The whole legs that this span touches, so that what is solved on them does not depend on the span."""
        knots = slice(max(int(self.legs_at(start_s)) - 1, 0), int(self.legs_at(end_s)) + 2)
        return Route(
            self.times_s[knots], self.points_m[knots], self.distances_m[knots], self.headings_rad[knots], self.leave_s
        )

    @functools.cached_property
    def knots(self) -> Floats:
        """[knot + 1, 6]: time, x, y, z, distance and heading. The last row is spare."""
        knots = np.zeros((len(self.times_s) + 1, 6))
        knots[:-1, 0] = self.times_s
        knots[:-1, 1:4] = self.points_m
        knots[:-1, 4] = self.distances_m
        knots[:-1, 5] = self.headings_rad
        return knots

    def knots_between(self, start_s: float, end_s: float) -> Floats:
        """The `knots` of `between`."""
        if len(self.times_s) <= 2:
            return self.knots
        first, last = self.times_s.searchsorted([start_s, end_s], side="right").tolist()
        return self.knots[max(first - 2, 0) : max(last, 1) + 2]

    def window_end_s(self, start_s: float, limit_s: float, travel_m: float) -> float:
        """When the user has gone a bounded distance or a bounded number of legs, and at most `limit_s`."""
        if start_s >= self.times_s[-1]:
            return limit_s
        near = slice(leg := int(self.legs_at(start_s)), leg + _MOST_LEGS + 1)
        times_s = self.times_s[near]
        distances_m = self.distances_m[near]
        goal_m = self.travelled_m(start_s) + travel_m
        if goal_m >= distances_m[-1]:
            return limit_s if times_s[-1] == self.times_s[-1] else min(float(times_s[-1]), limit_s)
        return min(max(float(np.interp(goal_m, distances_m, times_s)), math.nextafter(start_s, math.inf)), limit_s)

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
