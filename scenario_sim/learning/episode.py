"""One seed of a scenario, with its network, which an agent takes forward."""

import math
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from scenario_sim.arrays import NEPER_PER_DB, Bools, Floats, Ints
from scenario_sim.errors import InputError
from scenario_sim.network.network import RadioNetwork, most_at_once
from scenario_sim.network.rrc.events import SINR
from scenario_sim.network.rrc.procedure import Change
from scenario_sim.network.state import blank
from scenario_sim.scenario.loading import load_scenario, nested, validate
from scenario_sim.scenario.network import Network
from scenario_sim.scenario.settings import Scenario
from scenario_sim.simulation.live import LiveSimulation
from scenario_sim.simulation.setup import set_up

Source = str | Path | Mapping[str, Any] | Scenario | None
_SEATS_FOR_SUMO = 64
_SPARE_SEATS = 8
_MOST_SUBBANDS = 12
_LEAST_SUBBAND_HZ = 1e6


@dataclass(frozen=True)
class Outcome:
    """What one step brought each seat. A reward is a function of it."""

    users: list[str]
    """The empty string for a free seat."""
    present: Bools
    duration_s: float
    efficiency: Floats
    """log2(1 + SINR) of the serving cell and beam in bit/s/Hz, as a mean over the step. An outage counts as 0."""
    outage_s: Floats
    handovers: Ints
    ping_pongs: Ints
    failures: Ints
    """Of links and beams, and lost commands."""
    bits: Floats
    """Delivered, if the network has traffic."""
    average_rate: Floats
    """In bit/s/Hz, forgetting over network.averaging_s."""


def with_network(source: Source, default: str, overrides: Mapping[str, Any] | None) -> Scenario:
    """A scenario without a network gets one that has no traffic and few sub-bands, and measures at each snapshot."""
    if source is None:
        source = tomllib.loads(Path(__file__).with_name("defaults.toml").read_text("utf-8"))[default]
    own = {key: value for key, value in (overrides or {}).items() if key.partition(".")[0] == "network"}
    rest = {key: value for key, value in (overrides or {}).items() if key not in own}
    if isinstance(source, Scenario) and rest:
        raise InputError(f"overrides: {min(rest)} cannot be set on a loaded scenario. Give it to load_scenario.")
    scenario = source if isinstance(source, Scenario) else load_scenario(source, rest)
    if not scenario.network and "radio.subcarriers" not in rest:
        band_hz = scenario.radio.occupied_hz
        subbands = max(min(scenario.radio.subcarriers, _MOST_SUBBANDS, int(band_hz / _LEAST_SUBBAND_HZ)), 1)
        grid = {"subcarriers": subbands, "bandwidth_hz": band_hz, "subcarrier_spacing_hz": None}
        scenario = scenario.model_copy(update={"radio": scenario.radio.model_copy(update=grid)})
    period = {"period_s": (period_s := 1 / scenario.output.snapshot_rate_hz)}
    given = {"traffic": {"kind": "none"}, "measurement": period, "handover": {"report_period_s": period_s}}
    network = scenario.network.model_dump(exclude_unset=True) if scenario.network else given
    network = nested({"network": network}, own, scenario.source)["network"]
    settings = validate(Network, network, f"{scenario.source}: network", scenario.folder)
    return scenario.model_copy(
        update={"network": settings, "output": scenario.output.model_copy(update={"tables": ()})}
    )


def changed_network(scenario: Scenario, **changes: Any) -> Scenario:
    assert scenario.network
    network = validate(Network, dict(scenario.network) | changes, f"{scenario.source}: network")
    return scenario.model_copy(update={"network": network})


@dataclass
class _Sums:
    """Each user's, since the last outcome."""

    efficiency: Floats = blank(0.0)
    outage_s: Floats = blank(0.0)
    handovers: Ints = blank(0)
    ping_pongs: Ints = blank(0)
    failures: Ints = blank(0)
    bits: Floats = blank(0.0)  # those delivered before it


class Episode(LiveSimulation):
    """A live run with a network. A seat is a row of the network's arrays, which its user keeps until it leaves."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        setup = set_up(scenario.model_copy(update={"seed": seed}))
        super().__init__(setup)
        self.deployment = setup.deployment
        self.planned = setup.users
        self.network = RadioNetwork(self._engine).start()
        self.user_rows = self.network.users
        self.mobility = self.network.mobility
        self.mobility.watchers.append(self._count)
        self._sums = self.user_rows.declare(_Sums())
        self._measurement = 0
        self._since_s = 0.0

    def usual_seats(self) -> int:
        """As many as there are users, or where they come and go at random, enough for any likely peak."""
        scenario = self.scenario
        users = self._engine.users.values()
        if scenario.sumo:
            return _SEATS_FOR_SUMO
        drawn = [group for group in scenario.groups if group.arrival_rate_per_s and not group.blocks_only]
        fixed = [live for live in users if live.user.name.rpartition("-")[0] not in {group.name for group in drawn}]
        seats = most_at_once(fixed)
        for group in drawn:
            mean = (group.arrival_rate_per_s or 0) * min(group.mean_stay_s or math.inf, self.duration_s)
            seats += min(group.count, math.ceil(mean + 4 * math.sqrt(mean)) + _SPARE_SEATS)
        return max(seats, 1)

    def seated(self, values: Floats, seats: int, blank: float = 0) -> Floats:
        """[seat, …] of [row, …]."""
        if len(values) >= seats:
            return values[:seats].copy()
        return np.concatenate([values, np.full((seats - len(values), *values.shape[1:]), blank, values.dtype)])

    def names(self, seats: int) -> list[str]:
        return (self.user_rows.names + [""] * seats)[:seats]

    def place_m(self, name: str) -> Floats:
        """The origin for a free seat."""
        return self._engine.users[name].user.route.positions_m(self.now) if name else np.zeros(3)

    def measure(self, count: int) -> bool:
        """Goes on by some measurements, and sums what they bring. False once there are no more."""
        layer1 = self.mobility.layer1
        connections = self.mobility.connections.state
        self.network.watch_timers()
        for _ in range(count):
            if (time_s := self._measurement_s(self._measurement + 1)) is None:
                break
            self._measurement += 1
            rows = self.user_rows.rows
            numbers = self.user_rows.number[rows]
            cells = connections.serving[rows]
            before_s = connections.outage_s[rows]
            no_beam = self.mobility.tracker.state.failed[rows] if self.mobility.tracker else False
            self.advance(time_s)
            stayed = self.user_rows.number[rows] == numbers
            outage_s = np.where(
                no_beam, layer1.period_s, (connections.outage_s[rows] - before_s).clip(0, layer1.period_s)
            )
            efficiency = np.log2(1 + np.exp(NEPER_PER_DB * layer1.state.latest[rows, SINR, cells])) * (cells >= 0)
            self._sums.efficiency[rows] += efficiency * (layer1.period_s - outage_s) * stayed
            self._sums.outage_s[rows] += outage_s * stayed
        return self._measurement_s(self._measurement + 1) is not None

    def advance(self, time_s: float) -> None:
        self._advance(time_s)

    def outcome(self, seats: int) -> Outcome:
        """Since the last one."""
        bits = self.network.delivered.bits
        lapse_s = self.now - self._since_s
        names = self.names(seats)
        sums = _Sums(**{name: self.seated(values, seats) for name, values in vars(self._sums).items()})
        for values in vars(self._sums).values():
            values[:] = 0
        self._sums.bits[:] = bits
        self._since_s = self.now
        return Outcome(
            users=names,
            present=np.array(list(map(bool, names))),
            duration_s=lapse_s,
            efficiency=sums.efficiency / (lapse_s or 1.0),
            outage_s=sums.outage_s,
            handovers=sums.handovers,
            ping_pongs=sums.ping_pongs,
            failures=sums.failures,
            bits=self.seated(bits, seats) - sums.bits,
            average_rate=self.seated(self.average_rate(), seats),
        )

    def average_rate(self) -> Floats:
        """[row], in both directions together."""
        return sum((mac.state.average_rate for mac in self.network.macs.values()), np.zeros(len(self.user_rows)))

    def summary(self) -> dict[str, Any]:
        """Runs out the time, and gives the figures that a stored run has."""
        self.advance(self.duration_s)
        self.close()
        return self.network.finish()

    def _measurement_s(self, number: int) -> float | None:
        slot = number * self.mobility.layer1.period
        rate_hz = self.network.carriers.slots_per_s
        return min(slot / rate_hz, self.duration_s) if slot <= self.duration_s * rate_hz + 1e-6 else None

    def _count(self, change: Change) -> None:
        if change.event == "handover":
            self._sums.handovers[change.row] += 1
            self._sums.ping_pongs[change.row] += change.ping_pong
        elif change.event in ("failure", "beam-failure", "lost-command"):
            self._sums.failures[change.row] += 1
