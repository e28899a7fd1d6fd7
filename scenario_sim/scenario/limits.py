"""Estimates from the settings alone what a scenario asks for, and refuses what is far beyond real use."""

import math

from scenario_sim.errors import InputError, tell
from scenario_sim.scenario.base import WALKING_MPS
from scenario_sim.scenario.movement import Crowd, Drops, GaussMarkov, Group, InArea, Trips
from scenario_sim.scenario.settings import Scenario

# docs/scenarios.md lists these.
MOST_USERS = 500_000
MOST_LEGS = 20_000_000
MOST_LEGS_OF_ONE = 2_000_000
MOST_STATIONS = 120_000
MOST_SLOTS = 10**9
MOST_PACKETS = 10**10
MOST_NETWORK_BYTES = 8e9
MOST_WORK_S = 1e8
_SLOW_USERS = 10_000
_SLOW_LEGS = 30_000
_STREET_LEG_M = 30.0


def refuse_over(limit: float, amount: float, source: str, what: str, mend: str) -> None:
    if amount > limit:
        found = what.format(f"{amount:,.0f}" if amount < 1e15 else f"{amount:.1e}")
        raise InputError(f"{source}: {found}, and the limit is {limit:,.0f}. {mend}.")


def _count(group: Group, duration_s: float | None) -> float:
    return min(group.count, (group.arrival_rate_per_s or math.inf) * duration_s) if duration_s else group.count


def _width_m(scenario: Scenario, model: InArea) -> float:
    """About the length of a trip in the area."""
    if model.area:
        return float(model.area.polygon().length / 8)
    return scenario.hexagonal.site_distance_m * scenario.hexagonal.sites**0.5 / 2 if scenario.hexagonal else math.inf


def _legs_per_s(scenario: Scenario, group: Group) -> float:
    model = group.model
    streets = scenario.streets
    if isinstance(model, Drops) or (isinstance(model, Trips) and (not streets or model.repeat is False)):
        return 0.0
    if isinstance(model, Trips):
        assert streets
        default_mps = streets.speed_limit_mps if model.mode == "drive" else WALKING_MPS
        speed_mps = model.speed_mps[1] if model.speed_mps else default_mps
        repeats = model.repeat or model.destination_m is None
        return 2 * repeats * speed_mps / (min(streets.manhattan.block_m) if streets.manhattan else _STREET_LEG_M)
    if isinstance(model, GaussMarkov):
        polygon = model.area and model.area.polygon()
        narrowest_m = 2 * polygon.area / polygon.length if polygon else _width_m(scenario, model)
        return float(1 / model.step_s + (model.speed_mps + model.speed_sigma_mps) / narrowest_m)
    trips_per_s = 1 / (_width_m(scenario, model) / model.speed_mps[1] + model.pause_s[0] + 1e-300)
    return 2 * trips_per_s + (2 * model.drift_mps / model.radius_m if isinstance(model, Crowd) else 0.0)


def check_limits(scenario: Scenario) -> None:
    source = scenario.source
    duration_s = scenario.duration_s
    users = 0.0
    legs = 0.0
    for row, group in enumerate(scenario.groups):
        count = _count(group, duration_s)
        own = _legs_per_s(scenario, group) * (duration_s or 0.0)
        users = users + count
        legs = legs + count * own
        place = f"{source}: groups[{row}]"
        mend = "Lower duration_s or the speed, or give the users more room"
        refuse_over(MOST_USERS, users, place, "there would be {} users", "Lower count, and sweep over seeds")
        refuse_over(MOST_LEGS_OF_ONE, own, place, "each route would have about {} legs", mend)
        refuse_over(
            MOST_LEGS, legs, place, "the routes would have about {} legs", mend.replace("Lower", "Lower count,")
        )
    if users > _SLOW_USERS or legs > _SLOW_LEGS:
        tell(f"Drawing the routes of {users:,.0f} user{'s' * (users != 1)} …")


def network_step_s(scenario: Scenario) -> float:
    """A network without traffic goes from measurement to measurement."""
    assert scenario.network
    sends = any(traffic.kind != "none" for _, traffic in scenario.traffics())
    return scenario.network.slot_s if sends else max(scenario.network.measurement.period_s, scenario.network.slot_s)


def check_network_limits(
    scenario: Scenario, duration_s: float | None, users: int, ports: tuple[int, int], cells: int
) -> None:
    """users: the most that are there at once. ports: the most of a user and of a cell."""
    network = scenario.network
    assert network
    source = f"{scenario.source}: network"
    if duration_s is not None and duration_s < network.slot_s:
        raise InputError(f"{scenario.source}: a network needs time to run. Set duration_s to a slot or more.")
    if duration_s is not None and network.warm_up_s > duration_s - network.slot_s * 0.999:
        raise InputError(f"{source}.warm_up_s: it leaves nothing of the run's {duration_s:g} s. Raise duration_s.")
    duration_s = duration_s or 0.0
    refuse_over(MOST_SLOTS, duration_s / network_step_s(scenario), source, "it would take {} steps", "Lower duration_s")
    rate_hz = max(traffic.packets_per_s for _, traffic in scenario.traffics())
    refuse_over(MOST_PACKETS, users * duration_s * rate_hz, source, "about {} packets would arrive", "Lower their rate")
    links = min((network.strong_links or cells) + network.serving_cells - 1, cells)
    reports = 1 + network.csi_delay_s / max(network.csi_period_s, network.slot_s)
    numbers = (
        scenario.radio.subcarriers
        * ports[1]
        * (3 * links * ports[0] + 2 * reports * (cells if network.cell_free else ports[0]))
    )
    numbers += cells * (8 + 0.2 / max(network.measurement.period_s, network.slot_s)) + network.harq_processes
    joint = (
        users
        * users
        * network.serving_cells
        * ports[1]
        * scenario.radio.subcarriers
        * (network.precoder == "centralised-mmse")
    )
    mend = "Lower the users, radio.subcarriers, strong_links or csi_delay_s"
    refuse_over(MOST_NETWORK_BYTES, 8 * users * numbers + 32 * joint, source, "its state would take {} bytes", mend)
