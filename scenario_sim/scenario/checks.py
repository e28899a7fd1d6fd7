"""What is checked on loading, beyond the keys themselves: bands, the network's limits, and policies."""

import itertools
from collections.abc import Iterable

from scenario_sim.errors import InputError, warn
from scenario_sim.scenario.antennas import Array
from scenario_sim.scenario.cells import CellKeys, RadioChannel, prb_hz
from scenario_sim.scenario.handover import Handover
from scenario_sim.scenario.limits import check_network_limits
from scenario_sim.scenario.plugins import own_policies, policy_of
from scenario_sim.scenario.policies import is_own
from scenario_sim.scenario.settings import Scenario

CELL_TABLES = ("base_stations", "site_lists", "hexagonal")
_STANDARD_RANGE_HZ = (0.5e9, 100e9)
_RURAL_MOST_HZ = 30e9
_COST_RANGE = 2.0  # A COST preset was measured at one carrier, and is taken to hold within this factor of it.


def _check_cell(scenario: Scenario, place: str, cell: CellKeys) -> None:
    environment = scenario.environment
    if cell.preset and (not environment.standard or environment.world):
        raise InputError(
            f"{place}.preset: it needs a standard preset in [environment] too, and no explicit world. Change either."
        )
    preset = cell.preset or environment.large_scale
    low_hz = environment.carrier_hz / _COST_RANGE
    high_hz = environment.carrier_hz * _COST_RANGE
    if preset:
        low_hz = _STANDARD_RANGE_HZ[0]
        high_hz = _RURAL_MOST_HZ if preset == "rural-macro" else _STANDARD_RANGE_HZ[1]
    channel = scenario.channel_of(cell)
    if channel.carrier_hz != scenario.carrier_hz and not low_hz <= channel.carrier_hz <= high_hz:
        raise InputError(
            f"{place}.carrier_hz: {channel.carrier_hz / 1e9:g} GHz is outside the {low_hz / 1e9:g} to "
            f"{high_hz / 1e9:g} GHz of {preset or environment.preset}. Change it, or the preset."
        )
    if cell.bandwidth_hz and cell.bandwidth_hz >= 2 * channel.carrier_hz:
        raise InputError(f"{place}.bandwidth_hz: the band reaches below 0 Hz. Lower it.")


def _check_prbs(scenario: Scenario, channel: RadioChannel) -> None:
    assert scenario.network
    prbs = scenario.prbs_in(channel)
    width_hz = prbs * prb_hz(scenario.network.slot_s)
    if width_hz > channel.bandwidth_hz * (1 + 1e-9):
        raise InputError(
            f"{scenario.source}: network.prbs: {prbs} PRBs take {width_hz / 1e6:g} MHz, and the band has "
            f"{channel.bandwidth_hz / 1e6:g}. Use fewer, or raise radio.bandwidth_hz."
        )
    if prbs < scenario.radio.subcarriers:
        raise InputError(
            f"{scenario.source}: radio.subcarriers counts the network's sub-bands, and {scenario.radio.subcarriers} is "
            f"more than the {prbs} PRBs of {channel}. Lower it to about a dozen, or raise the bandwidth."
        )


def check_cells(scenario: Scenario, cells: Iterable[tuple[str, CellKeys]], all_known: bool) -> None:
    """cells: each with its place, for messages. all_known: no site list is still to be read."""
    channels: dict[RadioChannel, str] = {}
    for place, cell in cells:
        _check_cell(scenario, place, cell)
        channels.setdefault(scenario.channel_of(cell), place)
    for channel, other in itertools.combinations(channels, 2):
        if channel.overlaps(other):
            raise InputError(
                f"{channels[other]}.carrier_hz: {other} partly overlaps the {channel} of "
                f"{channels[channel].removeprefix(scenario.source + ': ')}. Give both one band, or move them apart."
            )
    if not (network := scenario.network):
        return
    for channel in channels:
        _check_prbs(scenario, channel)
    if network.cell_free and len(channels) > 1:
        raise InputError(f"{scenario.source}: network: cell-free operation needs one carrier. Remove the others.")
    for row, event in enumerate(network.handover.carriers if all_known else ()):
        if len(channels) < 2 or event.carrier_hz not in {channel.carrier_hz for channel in channels}:
            raise InputError(
                f"{scenario.source}: network.handover.carriers[{row}].carrier_hz: no user can move to "
                f"{event.carrier_hz / 1e6:g} MHz. The carriers are {', '.join(map(str, channels))}."
            )


def _ports(array: Array) -> int:
    elements = len(array.positions_m or ()) or (array.elements or array.columns or 1) * (array.rows or 1)
    return elements * (2 if array.polarisation in ("dual", "slant") else 1)


def _check_network(scenario: Scenario) -> None:
    """With as many users and cells as the settings alone promise. The run checks again, with all."""
    assert scenario.network
    groups = [group for group in scenario.groups if not (group.blocks_only or group.arrival_rate_per_s)]
    users = sum(group.count for group in groups) + sum(user.arrive_s == 0 for user in scenario.users)
    grid = scenario.hexagonal
    cells = len(scenario.base_stations) + (grid.sites * grid.sectors if grid else 0)
    ports = [
        max((_ports(entry.array) for _, entry in scenario.keyed(*tables) if entry.array), default=1)
        for tables in (("users", "groups", "traces", "sumo"), CELL_TABLES)
    ]
    check_network_limits(scenario, scenario.duration_s, users, (ports[0], ports[1]), max(cells, 1))
    for place, name, method, options in own_policies(scenario):
        policy_of(scenario, place, name, method, options)
    handover = scenario.network.handover
    usual = Handover()
    unused = [key for key in ("time_to_trigger_s",) if getattr(handover, key) != getattr(usual, key)]
    unused += ["carriers' events"] * any(each.event != "a3" for each in handover.carriers)
    shared = [
        key for key in ("offset_db", "hysteresis_db", "quantity") if getattr(handover, key) != getattr(usual, key)
    ]
    if is_own(handover.kind) and (unused or shared):
        warn(
            f"{scenario.source}: network.handover: your rule decides without {', '.join(unused + shared)}. Give it its "
            "settings in `options`. The A3 condition only says when a lost link counts as a handover failure."
        )


def check_loaded(scenario: Scenario) -> None:
    tables = ("base_stations", "hexagonal")
    cells = [(f"{scenario.source}: {key}", cell) for key, cell in scenario.keyed(*tables)]
    check_cells(scenario, cells, all_known=not scenario.site_lists)
    if scenario.network:
        _check_network(scenario)
