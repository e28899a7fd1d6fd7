"""Refuses routes that run into an antenna, where path loss has no value."""

import numpy as np

from scenario_sim.channel.antennas import Antenna
from scenario_sim.errors import InputError
from scenario_sim.mobility.route import Route
from scenario_sim.runner.layout import Layout

CLEARANCE_M = 0.01


def _distances_m(line_m: np.ndarray, points_m: np.ndarray) -> np.ndarray:
    """[leg, point]"""
    steps_m, gaps_m = np.diff(line_m, axis=0)[:, None], points_m - line_m[:-1, None]
    shares = np.clip((gaps_m * steps_m).sum(axis=2) / np.maximum((steps_m**2).sum(axis=2), 1e-30), 0, 1)
    return np.asarray(np.linalg.norm(gaps_m - shares[..., None] * steps_m, axis=2))


def check_clearance(layout: Layout, name: str, route: Route, user: Antenna, end_s: float) -> None:
    line_m = route.polyline_m(route.arrive_s, min(end_s, route.leave_s))
    low_m, high_m = line_m[:, 2].min() + user.offsets_m[:, 2].min(), line_m[:, 2].max() + user.offsets_m[:, 2].max()
    for station, antenna in zip(layout.stations, layout.station_antennas, strict=True):
        heights_m = station.position_m[2] + antenna.offsets_m[:, 2]
        if heights_m.min() > high_m + CLEARANCE_M or heights_m.max() < low_m - CLEARANCE_M:
            continue
        reach_m = sum(np.linalg.norm(each.offsets_m, axis=1).max() for each in (antenna, user)) + CLEARANCE_M
        for leg in np.flatnonzero(_distances_m(line_m, station.position_m[None])[:, 0] <= reach_m):
            for offset_m in np.unique(np.vstack([user.offsets_m, np.zeros(3)]), axis=0):
                gaps_m = _distances_m(
                    line_m[leg : leg + 2] + offset_m, station.position_m + np.vstack([antenna.offsets_m, np.zeros(3)])
                )[0]
                if gaps_m.min() < CLEARANCE_M:
                    what = f"element {gaps_m.argmin()}" if gaps_m.argmin() < len(antenna) else "the centre"
                    raise InputError(
                        f"{layout.scenario.source}: users: the route of {name!r} comes within {CLEARANCE_M} m of "
                        f"{what} of "
                        f"base station {station.name!r}. Change its position_m or points_m, or the height of either."
                    )
