"""`Simulation.network`: what a researcher's own processes can ask of the network."""

import itertools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import simpy

from scenario_sim.engine.clock import Process, sleep_until
from scenario_sim.errors import InputError, known
from scenario_sim.network.mac.queues import DROP_CAUSES, Packet
from scenario_sim.network.network import RadioNetwork
from scenario_sim.network.radio.energy import SLEEP_MODES
from scenario_sim.network.results.tables import EVENTS
from scenario_sim.network.rrc.procedure import Change
from scenario_sim.scenario.network import DIRECTIONS, UPLINK


class HandoverRow(NamedTuple):
    """A row of the `handovers` table, at the time of its event."""

    time_s: float
    user: str
    event: str
    source: str | None
    target: str | None
    resumed_s: float | None
    """When service is back, if nothing else happens first. None where that is not known yet."""
    cause: str | None
    stay_s: float | None
    ping_pong: bool


class PacketRow(NamedTuple):
    """A row of the `packets` table."""

    time_s: float
    user: str
    bytes: int
    delivered_s: float | None
    dropped: bool
    direction: str


@dataclass(eq=False)
class _Wait:
    """One call of `wait_for`."""

    event: str | None
    user: str | None
    done: simpy.Event
    rows: list[HandoverRow] = field(default_factory=list)


class NetworkControl:
    """The network of a live run, as its processes see it."""

    def __init__(self, network: RadioNetwork) -> None:
        self._network = network
        self._env = network.env
        self._waits: list[_Wait] = []
        self._sent: dict[int, simpy.Event] = {}
        self._tickets = itertools.count(1)
        network.mobility.watchers.append(self._changed)
        network.on_packet = self._closed

    def wait_for(self, *, event: str | None = None, user: str | None = None) -> simpy.Event:
        """Yield this to sleep until the next such row of `handovers`. Its value lists all of that instant."""
        if event is not None:
            known("event", event, EVENTS, "network.wait_for")
        if user is not None and not self._network.engine.deployment.scenario.sumo:
            known("user", user, list(self._network.engine.users), "network.wait_for")
        self._waits.append(_Wait(event, user, self._env.event()))
        return self._waits[-1].done

    def send(self, user: str, bytes: int, *, direction: str | None = None) -> simpy.Event:
        """Queue a packet now. Yield this to sleep until it is delivered or dropped; its value is its row of `packets`.

        direction: "downlink" or "uplink". Default: the network's, and under TDD the downlink.
        """
        network = self._network
        settings = network.settings
        direction = known("direction", direction or settings.directions[0], DIRECTIONS, "network.send")
        if direction not in settings.directions or (
            direction == UPLINK and settings.direction == "tdd" and "U" not in settings.tdd_pattern.upper()
        ):
            raise InputError(f'network.send: no slot carries the {direction}. Set network.direction = "tdd", with a U.')
        if (
            isinstance(bytes, bool)
            or not isinstance(bytes, int | float | np.number)
            or not 1 <= bytes < 2**62
            or bytes % 1
        ):
            raise InputError(f"network.send: the size is {bytes!r:.60}. Give a whole number of bytes, 1 or more.")
        row = self._row(user, "send")
        mac = network.mac(direction)
        if mac.queues.state.unsent[row] == math.inf:
            raise InputError(
                f'network.send: {user!r} has a full buffer, which never empties. Give it traffic = "none".'
            )
        ticket = next(self._tickets)
        self._sent[ticket] = self._env.event()
        mac.packets.send(row, float(self._env.now), int(bytes), ticket)
        return self._sent[ticket]

    def serving_cell(self, user: str) -> str | None:
        """None without a connection."""
        row = self._row(user, "serving_cell")
        return self._name(self._network.mobility.connections.state.serving[row])

    def hand_over(self, user: str, cell: str) -> bool:
        """Start a handover, with the procedure's preparation and interruption. The scenario's rule goes on deciding.

        Returns False if the user has no connection, is in a handover, or is there already, or if the cell sleeps.
        """
        row = self._row(user, "hand_over")
        started = self._network.mobility.connections.request(row, self._cell(cell, "hand_over"), self._env.now, True)
        self._network.watch_timers()
        return started

    def sleep(self, cell: str, mode: str = "deep") -> None:
        """Hand the cell's users over, and then let it sleep. It stays awake for as long as one has nowhere to go."""
        if self._network.settings.cell_free:
            raise InputError("network.sleep: cells that serve users together do not sleep. Remove serving_cells.")
        self._network.sleep.sleep(
            self._cell(cell, "sleep"), known("mode", mode, SLEEP_MODES, "network.sleep"), self._env.now
        )
        self._network.watch_timers()

    def wake(self, cell: str) -> None:
        """The cell takes users again once its transition has ended."""
        self._network.sleep.wake(self._cell(cell, "wake"), self._env.now)

    def _row(self, user: str, place: str) -> int:
        network = self._network
        live = (
            network.engine.users.get(user)
            or network.engine.users[known("user", user, list(network.engine.users), f"network.{place}")]
        )
        if network.engine.stopped or not live.is_present(self._env.now):
            raise InputError(f"network.{place}: {user!r} is not present at {self._env.now:g} s, or the run is over.")
        network.update_presence(self._env.now)
        return network.users.row_of[user]

    def _cell(self, cell: str, place: str) -> int:
        return self._network.cells.index(known("base station", cell, self._network.cells, f"network.{place}"))

    def _name(self, cell: int) -> str | None:
        return self._network.cells[cell] if cell >= 0 else None

    def _changed(self, change: Change) -> None:
        user = self._network.users.names[change.row]
        self._waits = [wait for wait in self._waits if not wait.done.processed]
        resume_s = float(self._network.mobility.connections.state.resume_s[change.row])
        resumed_s = {"handover": resume_s, "failure": None, "beam-failure": None}.get(change.event, change.time_s)
        cells = self._name(change.source), self._name(change.target)
        row = HandoverRow(
            change.time_s, user, change.event, *cells, resumed_s, change.cause, change.stay_s, change.ping_pong
        )
        for wait in self._waits:
            if wait.event in (None, change.event) and wait.user in (None, user):
                wait.rows.append(row)
                if not wait.done.triggered:
                    wait.done.succeed(wait.rows)

    def _closed(self, direction: str, row: int, packet: Packet, time_s: float, fate: str) -> None:
        delivered_s = time_s if fate == "delivered" else None
        user = self._network.users.names[row]
        closed = PacketRow(packet.arrival_s, user, packet.size, delivered_s, fate in DROP_CAUSES, direction)
        self._network.engine.start(self._announce(self._sent.pop(packet.ticket), closed, time_s))

    def _announce(self, done: simpy.Event, row: PacketRow, time_s: float) -> Process:
        yield from sleep_until(self._env, time_s)
        done.succeed(row)
