"""A new route for a user who is on its way."""

from dataclasses import replace
from typing import Any

import numpy as np

from scenario_sim.errors import InputError
from scenario_sim.mobility.population import Population
from scenario_sim.mobility.route import Route
from scenario_sim.scenario import geometry
from scenario_sim.scenario.base import WALKING_MPS
from scenario_sim.scenario.loading import validate
from scenario_sim.scenario.movement import UserSettings


def route_from_here(population: Population, name: str, old: Route, now_s: float, given: Any) -> Route:
    place = f"reroute({name!r})"
    here_m = old.positions_m(now_s).tolist()
    try:
        settings = dict(geometry.route(given, WALKING_MPS))
        if "points_m" in settings:
            settings["points_m"] = geometry.line(settings["points_m"])
    except (TypeError, ValueError) as error:
        raise InputError(f"{place}: {error}. A route is a mapping as in a scenario file, or a LineString.") from None
    if settings.get("kind") == "static":
        settings.setdefault("position_m", here_m)
    elif settings.get("kind") == "street":
        settings = {"origin_m": here_m[:2], "height_m": here_m[2]} | settings
    elif settings.get("kind") == "waypoints" and hasattr(settings.get("points_m"), "__len__"):
        ahead = [
            [*each, here_m[2]] if np.size(each) == 2 else each for each in map(geometry.point, settings["points_m"])
        ]
        settings |= {key: [0.0, *settings[key]] for key in ("times_s", "pauses_s") if key in settings}
        settings["points_m"] = [here_m, *ahead]
    route = validate(UserSettings, {"name": name, "route": settings}, place).route
    times_s, points_m = population.knots(route, f"{name} at {now_s!r}", place)
    if gap_m := float(np.linalg.norm(points_m[0] - here_m)):
        if route.kind != "street":
            raise InputError(f"{place}: a user cannot jump. Leave out position_m to stop it, or give waypoints.")
        # It makes straight for the nearest junction, at the speed that it goes on with.
        speed_mps = np.linalg.norm(points_m[1] - points_m[0]) / times_s[1] if len(times_s) > 1 else WALKING_MPS
        times_s = np.append(0.0, times_s + gap_m / max(float(speed_mps), 1e-6))
        points_m = np.vstack([here_m, points_m])
    heading_rad = float(old.headings_rad[old.legs_at(now_s)])
    new = Route.through(now_s + times_s, points_m, old.leave_s, heading_rad)
    return replace(new, distances_m=new.distances_m + old.travelled_m(now_s))
