"""Pieces of users' time, and the windows that the engine solves for them."""

from collections.abc import Sequence

import numpy as np

from scenario_sim.arrays import Bools, Complexes, Floats
from scenario_sim.channel import direct
from scenario_sim.channel.responses import LinkAntennas
from scenario_sim.engine.routes import route_windows, standing_at
from scenario_sim.engine.sampling import LinkSamples
from scenario_sim.engine.users import UserSpan
from scenario_sim.engine.windows import LinkWindows
from scenario_sim.mobility.population import User
from scenario_sim.mobility.route import Route
from scenario_sim.scenario.antennas import Array
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.world.large_scale import Placements


def placements(users: Sequence[User]) -> Placements:
    return Placements(
        np.array([user.key for user in users]),
        np.array([user.first_m for user in users], float),
        np.array([user.indoor for user in users]),
        np.array([user.in_car for user in users]),
    )


def solve(deployment: Deployment, spans: Sequence[UserSpan], sites: Bools | None = None) -> LinkWindows:
    """Its users are the spans. sites: [span, site], to leave some links out."""
    start_s = np.array([span.start_s for span in spans], float)
    end_s = np.array([span.until_s for span in spans], float)
    routes = route_windows([span.user.route for span in spans], start_s, end_s)
    links = deployment.propagation.finder.links(routes)
    links = links if sites is None else links.take(sites[links.user, links.site])
    return LinkWindows(deployment.propagation, routes, placements([span.user for span in spans]), links)


def link_antennas(deployment: Deployment, users: Sequence[User], windows: LinkWindows) -> LinkAntennas:
    arrays = {id(user.array): user.array for user in users}
    antennas = {key: deployment.antenna(array) for key, array in arrays.items()}
    rows = {antenna: row for row, antenna in enumerate(dict.fromkeys(antennas.values()))}
    own = np.array([rows[antennas[id(user.array)]] for user in users])
    (sites, site) = deployment.site_antennas
    return LinkAntennas(list(rows), own[windows.links.user], sites, site[windows.links.site])


def exact_paths(deployment: Deployment, places_m: Floats, array: Array, station: int) -> list[tuple[Complexes, Floats]]:
    """For a user at each of places_m [place, 3]: `direct.port_paths` toward one station, in double precision."""
    users = [User("probe", Route.standing(place_m), array) for place_m in places_m]
    site = deployment.site_of[station]
    routes = standing_at(np.asarray(places_m, float))
    links = deployment.propagation.finder.links(routes)
    windows = LinkWindows(deployment.propagation, routes, placements(users), links.take(links.site == site))
    ends = deployment.antenna(array), deployment.station_antennas[station]
    samples = LinkSamples(windows, np.zeros(len(users)), np.arange(len(users) + 1))
    geometry = samples.geometry(any(end.polarised for end in ends), max(end.radius_m for end in ends))
    return [direct.port_paths(geometry, snapshot, *ends) for snapshot in range(len(geometry.poses))]
