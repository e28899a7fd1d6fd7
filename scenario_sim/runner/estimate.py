"""What a run will write and cost, from the model's means. Nothing is drawn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenario_sim.mobility.population import User
from scenario_sim.scenario.limits import network_step_s
from scenario_sim.scenario.network import Network
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.simulation.workload import mean_counts
from scenario_sim.store.snapshots import snapshot_numbers

_SAMPLED_USERS = 200
_ROW_BYTES = {"events": 38, "tracks": 72, "links": 49, "paths": 78, "world": 170}
_ROW_BYTES |= {"packets": 25, "transmissions": 42, "measurements": 46}


@dataclass(frozen=True)
class Estimate:
    """The expected size and cost of a run."""

    size_bytes: float
    work_s: float  # on one core; good for dividing the work, and no promise
    network_s: float = 0.0  # the same for the network, which cannot be divided


def size_text(size_bytes: float) -> str:
    power = min(int(math.log10(max(size_bytes, 1)) // 3), 5)
    return f"{size_bytes / 1000**power:,.{1 if power else 0}f} {('bytes', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def _network_rows(network: Network, rate_hz: float, user_s: float, cell_s: float) -> dict[str, float]:
    traffic = network.traffic
    packets = user_s * traffic.packets_per_s
    blocks = min(user_s, cell_s * network.max_users) / network.slot_s
    if packets:  # at some 5 kB to a block
        size = traffic.file_bytes or traffic.packet_bytes or (traffic.rate_bps or 0) / 8 / (traffic.frame_rate_hz or 1)
        blocks = min(blocks, packets * (1 + size / 5000))
    return {"packets": packets, "transmissions": blocks * (traffic.kind != "none"), "measurements": user_s * rate_hz}


def estimate(deployment: Deployment, users: Sequence[User], duration_s: float) -> Estimate:
    scenario = deployment.scenario
    tables = deployment.scenario.output.tables
    environment = scenario.environment
    radio = scenario.radio
    paths, births_per_m, clusters = mean_counts(environment, deployment.sites)
    places_m = np.array([station.position_m[:2] for station in deployment.stations])
    station_ports = deployment.station_ports
    sample = users[:: len(users) // _SAMPLED_USERS + 1]
    events = tracks = links = port_pairs = met = 0.0
    for user in sample:
        route = user.route
        end_s = min(user.route.leave_s, duration_s)
        live = np.ones(len(places_m))
        if radio.max_link_distance_m and not scenario.wraps_around:
            samples_m = route.positions_m(np.linspace(route.arrive_s, end_s, 32))[:, None, :2]
            live = (np.linalg.norm(samples_m - places_m, axis=2) < radio.max_link_distance_m).mean(axis=0)
        count = len(snapshot_numbers(scenario.output.snapshot_rate_hz, math.nextafter(route.arrive_s, -1), end_s))
        distance_m = float(route.travelled_m(end_s))
        events += 2 * live.sum() * (paths + clusters + births_per_m * distance_m)
        tracks = tracks + count
        links = links + count * live.sum()
        port_pairs += count * len(deployment.antenna(user.array)) * (live * station_ports).sum()
        met += live.sum() * clusters * (1 + distance_m / environment.vr_radius_m)
    scale = len(users) / max(len(sample), 1)
    events, tracks, links, port_pairs, met = (scale * each for each in (events, tracks, links, port_pairs, met))
    # Users share the world, so what they meet is at most the area that their routes span.
    points_m = np.concatenate([user.route.points_m[:, :2] for user in sample] or [np.zeros((1, 2))])
    spanned = (
        np.prod(np.ptp(points_m, axis=0) / environment.vr_radius_m + 2) / math.pi * clusters * len(deployment.sites)
    )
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
    gains_s = (3e-9 * links + 2e-10 * port_pairs * slowdown) * (paths + 50) * bool({"links", "snapshots"} & set(tables))
    work_s = 2e-7 * (paths + 20) * len(users) * len(deployment.sites) + 1e-7 * events + gains_s + 2e-9 * size_bytes
    if not scenario.network:
        return Estimate(size_bytes, work_s)
    user_s = sum(min(user.route.leave_s, duration_s) - user.route.arrive_s for user in sample) * scale
    rows = _network_rows(scenario.network, scenario.output.snapshot_rate_hz, user_s, len(places_m) * duration_s)
    size_bytes += sum(_ROW_BYTES[table] * count for table, count in rows.items() if table in tables)
    return Estimate(size_bytes, work_s, (5e-4 * duration_s + 3e-5 * user_s) / network_step_s(scenario))
