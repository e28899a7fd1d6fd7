"""Warns where a scenario takes its preset beyond what that was made for."""

import math
from collections.abc import Sequence

import numpy as np

from scenario_sim.arrays import Floats
from scenario_sim.engine.routes import poses_at, route_windows, standing_at
from scenario_sim.errors import InputError, warn
from scenario_sim.mobility.population import User
from scenario_sim.scenario.presets import preset_limits
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.world.aerial import HIGHEST_DRONE_M
from scenario_sim.world.tr38901 import tables

_MOST_USERS = 200
_INSTANTS = 16
_TOLERATED_SHARE = 0.05  # A route may pass under a mast.
# The standard gives one mast height for most scenarios. These are the ranges that we take it to stand for.
_MASTS_M = {"indoor-office": (2, 6), "urban-micro": (5, 17), "urban-macro": (17, 45), "rural-macro": (10, 150)}


def _fitting_standard(deployment: Deployment, farthest_m: float = 0.0) -> str:
    height_m = float(np.median(deployment.sites.position_m[:, 2]))
    if farthest_m > 5000 or height_m > _MASTS_M["urban-macro"][1]:
        return "rural-macro"
    if height_m < _MASTS_M["urban-micro"][0] and farthest_m <= 150:
        return "indoor-office"
    return "urban-micro" if height_m <= _MASTS_M["urban-micro"][1] else "urban-macro"


def _instead(deployment: Deployment, farthest_m: float = 0.0) -> str:
    fitting = _fitting_standard(deployment, farthest_m)
    if fitting == deployment.scenario.environment.large_scale:
        return f"No preset fits better than {fitting!r}, whose formulas are extrapolated."
    return f"Use preset {fitting!r}."


def _check_carrier(deployment: Deployment) -> None:
    scenario = deployment.scenario
    environment = deployment.scenario.environment
    carrier = f"{scenario.source}: radio.carrier_hz is {scenario.carrier_hz / 1e9:g} GHz"
    if not environment.standard and not 0.5 <= scenario.carrier_hz / environment.carrier_hz <= 2:
        warn(
            f"{carrier}, and preset {environment.preset!r} was measured at {environment.carrier_hz / 1e9:g} GHz. Its "
            f"parameters may not hold there. Preset {_fitting_standard(deployment)!r} covers other carriers."
        )
    if environment.large_scale and not environment.tuned:
        low, high = tables()[environment.large_scale]["carriers_ghz"]
        if not low <= scenario.carrier_hz / 1e9 <= high:
            other = "semiurban-300mhz-los" if scenario.carrier_hz < low * 1e9 else "urban-macro"
            mend = f"Use preset {other!r}." if scenario.carrier_hz <= 100e9 else "No preset covers it."
            warn(f"{carrier}, and {environment.large_scale!r} holds from {low:g} to {high:g} GHz. {mend}")


def _check_arrays(deployment: Deployment) -> None:
    scenario = deployment.scenario
    environment = deployment.scenario.environment
    preset = f"preset {environment.preset!r}"
    longest_m = deployment.sites.array_length_m.max()
    drawn = environment.multipath and not environment.world
    if drawn and environment.segment_length_m is None and longest_m > max(2.0, 20 * deployment.band.wavelength_m):
        warn(
            f"{scenario.source}: an array is {longest_m:.1f} m long, and {preset} has no BS-VRs, so every element sees "
            "every cluster. Set environment.segment_length_m, or use an outdoor-vla preset."
        )
    directive = [[deployment.stations[row].array.is_directive for row in rows] for rows in deployment.members]
    if drawn and not environment.standard and max(map(sum, directive)) > 1:
        warn(
            f"{scenario.source}: {preset} was fitted to one array, and its paths leave the site far off the user's "
            f"direction, so the wrong sector often wins. Use preset {_fitting_standard(deployment)!r}."
        )


def _check_world(deployment: Deployment) -> None:
    scenario = deployment.scenario
    environment = deployment.scenario.environment
    if len(deployment.footprints) and not (environment.los_radius_m or environment.large_scale):
        warn(
            f"{scenario.source}: buildings block only the LOS, and preset {environment.preset!r} has none. "
            "Use a preset with LOS."
        )
    if deployment.world_tables:
        names = {name for station in deployment.stations for name in (station.name, station.site)}
        owners = set(deployment.world_tables.region_owners)
        if owners and not owners & names:
            raise InputError(
                f"{environment.world}: its regions belong to {sorted(owners)[:5]}, and no base station has such a "
                "name. Rename one side."
            )
        if owners - names:
            warn(
                f"{environment.world}: the regions of {sorted(owners - names)[:5]} are unused; no base station has "
                "such a name."
            )


def _places_m(users: Sequence[User], duration_s: float) -> Floats:
    """[point, 3]: a sample of where users are."""
    users = users[:: len(users) // _MOST_USERS + 1]
    start_s, end_s = np.array([(user.route.arrive_s, min(user.route.leave_s, duration_s)) for user in users]).T.copy()
    routes = route_windows([user.route for user in users], start_s, end_s)
    times_s = np.linspace(start_s, end_s, _INSTANTS, axis=1).ravel()
    return poses_at(routes, np.repeat(np.arange(len(users)), _INSTANTS), times_s).position_m


def _check_geometry(deployment: Deployment, places_m: Floats) -> None:
    scenario = deployment.scenario
    environment = deployment.scenario.environment
    name = environment.large_scale or environment.preset
    limits = preset_limits(name) | (
        tables()[name] | {"bs_heights_m": _MASTS_M[name]} if environment.large_scale else {}
    )
    places_m = places_m[:: len(places_m) * len(deployment.sites) // 10**5 + 1]
    links = deployment.propagation.finder.links(standing_at(places_m))
    offsets_m = places_m[links.user] - deployment.sites.position_m[links.site] - links.shift_m
    distances_m = np.linalg.norm(offsets_m[:, : 3 if name == "indoor-office" else 2], axis=1)
    low_m, high_m = limits["user_heights_m"]
    if (level := deployment.propagation.large_scale) and level.standard.aerial_from_m < math.inf:
        high_m = HIGHEST_DRONE_M
    for what, values_m, (least_m, most_m) in (
        ("links are {} m long", distances_m, limits["distances_m"]),
        ("base stations are {} m high", deployment.sites.position_m[:, 2], limits["bs_heights_m"]),
        ("users are {} m high", places_m[:, 2], (min(low_m, 1.0), max(high_m, 2.0))),
    ):
        outside_m = values_m[(values_m < least_m) | (values_m > most_m)]
        if len(outside_m) > _TOLERATED_SHARE * len(values_m):
            worst = f"up to {outside_m.max():,.5g}" if outside_m.max() > most_m else f"down to {outside_m.min():.3g}"
            warn(
                f"{scenario.source}: {len(outside_m) / len(values_m):.0%} of the {what.format(worst)}, and {name!r} "
                f"holds from {least_m:g} to {most_m:,g} m. {_instead(deployment, distances_m.max(initial=0.0))}"
            )


def _check_climbs(deployment: Deployment, users: Sequence[User]) -> None:
    level = deployment.propagation.large_scale
    if not level or deployment.propagation.los not in ("drawn", "blended"):
        return
    for user in users:
        heights_m = user.route.points_m[:, 2]
        if heights_m.max() > level.standard.aerial_from_m and np.ptp(heights_m) > 0.2 * heights_m.max():
            warn(
                f"{deployment.scenario.source}: {user.name!r} flies between {heights_m.min():g} and "
                f"{heights_m.max():g} m, and keeps the LOS probability of its first height. Start its route at the "
                "height that matters, or set environment.los."
            )
            return


def check_validity(deployment: Deployment, users: Sequence[User], duration_s: float) -> None:
    _check_carrier(deployment)
    _check_arrays(deployment)
    _check_world(deployment)
    _check_climbs(deployment, users)
    if users and not deployment.world_tables and not deployment.scenario.environment.tuned:
        _check_geometry(deployment, _places_m(users, duration_s))
