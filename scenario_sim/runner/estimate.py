"""What a run will write and cost, from the model's means. Nothing is drawn."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenario_sim.mobility.population import Person
from scenario_sim.runner.layout import Layout
from scenario_sim.scenario.environment import Environment
from scenario_sim.store.snapshots import snapshot_numbers
from scenario_sim.world.clusters import local_disc_m

_ROW_BYTES = {"events": 38, "tracks": 72, "links": 41, "paths": 78, "world": 170}


@dataclass(frozen=True)
class Estimate:
    size_bytes: float
    work_s: float  # on one core; good for dividing the work, and no promise


def size_text(size_bytes: float) -> str:
    power = min(int(math.log10(max(size_bytes, 1)) // 3), 5)
    return f"{size_bytes / 1000**power:,.{1 if power else 0}f} {('bytes', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def _means(environment: Environment, array_length_m: float) -> tuple[float, float, float]:
    """Active MPCs, births of MPCs and clusters per metre, and active clusters."""
    radius_m, density = environment.vr_radius_m, environment.region_density_per_m2(array_length_m)
    clusters, crossed = density * math.pi * radius_m**2, 2 * density * radius_m
    active, births = clusters * environment.lifelong_mpcs, crossed * environment.lifelong_mpcs
    if environment.mpc_regions:
        law = statistics.NormalDist(environment.mpc_radius_mean_db or 0.0, max(environment.mpc_radius_sigma_db, 1e-9))
        least = min(law.cdf(10 * math.log10(environment.mpc_radius_min_m or 1e-30)), 1 - 1e-9)
        radii_db = np.array([law.inv_cdf(least + (1 - least) * (k + 0.5) / 500) for k in range(500)])
        reach = np.minimum(10 ** (radii_db / 10) * environment.disc_per_radius / radius_m, 1.0)
        active, births = environment.mpcs_per_cluster * np.array([clusters * (reach**2).mean(), crossed * reach.mean()])
    if environment.local_cluster_user:
        active += environment.lifelong_mpcs
        births += 2 * environment.lifelong_mpcs / (math.pi * local_disc_m(environment))
    return active, births + crossed, clusters


def estimate(layout: Layout, people: Sequence[Person], duration_s: float) -> Estimate:
    scenario, tables = layout.scenario, layout.scenario.output.tables
    environment, radio = scenario.environment, scenario.radio
    paths, births_per_m, clusters = _means(environment, max(site.array_length_m for site in layout.sites))
    places_m = np.array([station.position_m[:2] for station in layout.stations])
    station_ports = np.array([len(antenna) for antenna in layout.station_antennas])
    events = tracks = links = port_pairs = met = 0.0
    for person in people:
        route, end_s = person.route, min(person.route.leave_s, duration_s)
        live = np.ones(len(places_m))
        if radio.max_link_distance_m:
            samples_m = route.positions_m(np.linspace(route.arrive_s, end_s, 32))[:, None, :2]
            live = (np.linalg.norm(samples_m - places_m, axis=2) < radio.max_link_distance_m).mean(axis=0)
        count = len(snapshot_numbers(scenario.output.snapshot_rate_hz, math.nextafter(route.arrive_s, -1), end_s))
        distance_m = float(route.travelled_m(end_s))
        events += 2 * live.sum() * (paths + clusters + births_per_m * distance_m)
        tracks, links = tracks + count, links + count * live.sum()
        port_pairs += count * len(layout.antenna(person.array)) * (live * station_ports).sum()
        met += live.sum() * clusters * (1 + distance_m / environment.vr_radius_m)
    # Users share the world, so what they meet is at most the area that their routes span.
    points_m = np.concatenate([person.route.points_m[:, :2] for person in people] or [np.zeros((1, 2))])
    spanned = np.prod(np.ptp(points_m, axis=0) / environment.vr_radius_m + 2) / math.pi * clusters * len(layout.sites)
    counts = {
        "events": events,
        "tracks": tracks,
        "links": links,
        "paths": links * paths,
        "world": min(met, spanned) * environment.mpcs_per_cluster,
    }
    samples = port_pairs * radio.subcarriers * ("snapshots" in tables)
    size_bytes = 8 * samples + sum(_ROW_BYTES[table] * count for table, count in counts.items() if table in tables)
    slowdown = 1 if radio.kernel == "fast" else 100 * (1 + samples / max(port_pairs, 1))
    gains_s = (8e-9 * links + 2e-10 * port_pairs * slowdown) * paths * bool({"links", "snapshots"} & set(tables))
    return Estimate(size_bytes, 3e-3 * len(people) * len(layout.sites) + 1e-7 * events + gains_s + 2e-9 * size_bytes)
