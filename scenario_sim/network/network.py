"""The network's SimPy processes, and the order of a slot."""

import functools
import heapq
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import simpy

from scenario_sim.arrays import Floats
from scenario_sim.engine.clock import EndOfInstant, Process, sleep_until
from scenario_sim.engine.users import LiveUser, UserSpan
from scenario_sim.network.mac.mac import Mac, TransportBlocks
from scenario_sim.network.mac.offers import Offer
from scenario_sim.network.mac.queues import Packet
from scenario_sim.network.mac.schedulers import choices_of, scheduler_of
from scenario_sim.network.mac.traffic import traffic_of
from scenario_sim.network.phy.link import RadioLink
from scenario_sim.network.radio.carrier import Carriers
from scenario_sim.network.radio.links import RadioLinks
from scenario_sim.network.results.summary import Summary
from scenario_sim.network.results.tables import Tables
from scenario_sim.network.rrc.mobility import Mobility
from scenario_sim.network.rrc.procedure import Change
from scenario_sim.network.rrc.sleep import CellSleep
from scenario_sim.network.state import TIME_SLACK_S, UserRows, blank
from scenario_sim.scenario.limits import check_network_limits
from scenario_sim.scenario.network import DOWNLINK, Network
from scenario_sim.scenario.plugins import PolicyGuard
from scenario_sim.scenario.policies import is_own
from scenario_sim.scenario.settings import NETWORK_TABLES
from scenario_sim.simulation.core import Engine
from scenario_sim.store.writer import Sink


@dataclass
class NetworkState:
    """Where the network stands."""

    sent: Floats  # [cell]: its shares of power, summed over the downlink slots since the last measurement
    sent_slots: int = 0
    slot: int = 0  # the next
    sounding: int = 0  # the slot from which the next sounding is due
    logged_s: float = 0.0  # the last row of `measurements`


@dataclass
class Delivered:
    """Each user's bits in both directions, the warm-up included."""

    bits: Floats = blank(0.0)
    logged_bits: Floats = blank(0.0)  # up to the last row of `measurements`


def most_at_once(users: Collection[LiveUser]) -> int:
    arrive_s = np.sort([live.arrive_s for live in users])
    last_s = np.sort([live.last_s for live in users])
    return int((np.arange(1, len(users) + 1) - np.searchsorted(last_s, arrive_s)).max(initial=0))


class RadioNetwork:
    """A radio access network that listens to an engine's users. `start` sets it going, and `finish` ends it.

    settings: in place of the scenario's. sink: takes its tables.
    """

    def __init__(self, engine: Engine, sink: Sink | None = None, settings: Network | None = None) -> None:
        deployment = engine.deployment
        scenario = deployment.scenario.model_copy(update={"network": settings} if settings else {})
        assert scenario.network
        self.settings = settings = scenario.network
        self.engine = engine
        self.env = engine.env
        self.cells = deployment.station_names
        everyone = list(engine.users.values())
        arrays = {id(live.user.array): live.user.array for live in everyone}
        arrays |= {0: scenario.sumo.array} if scenario.sumo else {}
        ports = max((len(deployment.antenna(array)) for array in arrays.values()), default=1)
        most_ports = ports, int(deployment.station_ports.max())
        check_network_limits(scenario, engine.end_s, most_at_once(everyone), most_ports, len(self.cells))
        subscribers = [None, scenario.sumo, *(live.user.subscriber for live in everyone)]
        sending = [
            direction
            for direction in settings.directions
            if any(traffic_of(settings, each, direction).kind != "none" for each in subscribers)
        ]

        self.carriers = carriers = Carriers(deployment, settings)
        self.users = users = UserRows(sum(live.arrive_s <= 0 for live in everyone))
        self.state = users.keep(NetworkState(np.zeros(len(self.cells))))
        self.delivered = users.declare(Delivered())
        self.links = RadioLinks(deployment, settings, carriers, users, user_ports=ports, sends=bool(sending))
        self.mobility = Mobility(deployment, settings, carriers, users, self.links, self._change_closed)
        self.mobility.watchers.append(self._moved)
        self.sleep = CellSleep(engine, settings, carriers, users, self.links, self.mobility)
        self.summary = Summary(settings, carriers, users, self.cells)
        self.tables = Tables(
            sink, [each for each in scenario.output.tables if each in NETWORK_TABLES], users, self.cells
        )
        self.scheduler = scheduler_of(scenario, settings.scheduler)
        self.macs: dict[str, Mac] = {}
        self.decide: Callable[[Offer], simpy.Event] | None = None  # An agent, in place of the scheduler.
        self.on_packet: Callable[[str, int, Packet, float, str], None] = lambda *_: None
        self.on_slot: Callable[[float, TransportBlocks], None] = lambda *_: None
        self._guard = PolicyGuard("scheduler", settings.scheduler, lambda: self.env.now)
        self._coming = sorted((live.arrive_s, number, live.name) for number, live in enumerate(everyone))
        self._next_leave_s = math.inf
        self._log_every = max(round(carriers.slots_per_s / (scenario.output.snapshot_rate_hz * self.links.period)), 1)
        self._warm_up = carriers.slots(settings.warm_up_s, least=0)
        self._alarm_s = math.inf  # the earliest time for which a process waits to let timers run out
        self._ticking = 0  # the number of the process that steps the slots
        for direction in sending:
            self.mac(direction)
        engine.watchers.append(self._changed)

    def start(self) -> "RadioNetwork":
        self._ticking += 1
        self.engine.start(self._slots(self._ticking))
        self.watch_timers()
        return self

    def mac(self, direction: str) -> Mac:
        """That of a direction. One without traffic gets it when a process first sends."""
        if direction in self.macs:
            return self.macs[direction]
        parts: Any = {
            "carriers": self.carriers,
            "users": self.users,
            "links": self.links,
            "tracker": self.mobility.tracker,
        }
        link = RadioLink(self.engine.deployment, self.settings, direction, clock=lambda: self.env.now, **parts)
        closed = functools.partial(self._packet_closed, direction)
        mac = self.macs[direction] = Mac(self.engine, self.settings, self.carriers, self.users, link, closed)
        if getattr(self.scheduler, "needs_clusters", False):
            self.links.gains.reads_clusters = True
            mac.clusters = self.links.gains.clusters
        for name, row in self.users.row_of.items():
            mac.admit(row, self.engine.users[name])
        if self._ticking and self.state.slot:  # The slots between measurements are needed from now on.
            upcoming = math.floor(self.env.now * self.carriers.slots_per_s + 1e-6) + 1
            self.state.slot = self.state.sounding = min(self.state.slot, upcoming)
            self.start()
        return mac

    def watch_timers(self) -> None:
        """Sets an alarm for the next timer, unless a measurement or an earlier alarm comes first."""
        timer_s = self.mobility.connections.next_timer_s
        measurement = -(-self.state.slot // self.links.period) * self.links.period
        if timer_s < min(self._alarm_s, measurement / self.carriers.slots_per_s - TIME_SLACK_S):
            self._alarm_s = timer_s
            self.engine.start(self._alarm(timer_s))

    def finish(self) -> dict[str, Any]:
        """Closes the tables, and returns the summary."""
        end_s = self.engine.end_s
        self.update_presence(end_s)
        for name in list(self.users.row_of):
            self._release(name, "queued")
        self.tables.flush()
        self.sleep.energy.run_to(end_s)
        self._ticking = -1
        self.engine.watchers.remove(self._changed)
        return self.summary.figures(end_s, self.sleep.energy)

    def own_policies(self) -> list[tuple[str, Any]]:
        """The name and the object of each that is a researcher's."""
        settings = self.settings
        every = [
            (settings.scheduler, self.scheduler),
            (settings.handover.kind, self.mobility.connections.rule),
            (settings.energy.sleep, self.sleep.policy),
            *((settings.precoder, mac.link.policy) for mac in self.macs.values()),
            *(each for mac in self.macs.values() for each in mac.packets.policies),
        ]
        return [(name, policy) for name, policy in every if is_own(name)]

    def restore(self, states: list[Any]) -> None:
        """From a checkpoint's `users.states`, before `start`."""
        for state, saved in zip(self.users.states, states, strict=True):
            vars(state).update(vars(saved))
        self.users.grow()
        arrived = set(self.users.arrived)
        self._coming = [each for each in self._coming if each[2] not in arrived]
        self._next_leave_s = -math.inf
        for name, row in self.users.row_of.items():
            self.links.admit(row, self.engine.users[name])
            for mac in self.macs.values():
                mac.packets.open(row, self.engine.users[name])
        self.links.gains.read((self.state.slot - 1) // self.links.period)
        self.mobility.connections.barred = (self.sleep.state.wanted >= 0) | ~self.sleep.energy.awake

    def _slots(self, number: int) -> Process:
        """Without traffic it goes from one measurement to the next."""
        state = self.state
        rate_hz = self.carriers.slots_per_s
        last = math.floor(self.engine.end_s * rate_hz + 1e-6)
        while (slot := state.slot) <= last:
            time_s = min(slot / rate_hz, self.engine.end_s)
            yield from sleep_until(self.env, time_s)
            if number != self._ticking:
                return
            periods = [1] if self.macs else [self.links.period, self.sleep.period if self.sleep.policy else last + 1]
            following = [(slot // period + 1) * period for period in periods]
            state.slot = min(following + [self._warm_up] * (self._warm_up > slot))
            self._control(slot, time_s)
            if slot < last and self.macs:
                self._sound(slot)
                for mac in list(self.macs.values()):
                    yield from self._send(mac, slot, time_s)

    def _control(self, slot: int, time_s: float) -> None:
        """Before the slot's data: who is there, measurements, timers and sleep."""
        self.update_presence(time_s)
        if slot == self._warm_up > 0:
            for row in self.users.rows.tolist():
                self.mobility.connections.take_totals(row, time_s)
            self.sleep.energy.restart(time_s)
        if measures := slot % self.links.period == 0:
            self.sleep.run_to(time_s)
            self.mobility.measure(slot, time_s, self._load(), self.sleep.energy.awake)
            if "measurements" in self.tables and slot // self.links.period % self._log_every == 0:
                self._log_measurements(time_s)
        if decides := bool(self.sleep.policy and slot and slot % self.sleep.period == 0):
            self.sleep.decide(time_s)
        if measures or decides or self._alarm_s <= time_s + TIME_SLACK_S:
            self._run_timers(time_s)

    def _alarm(self, time_s: float) -> Process:
        yield from sleep_until(self.env, time_s)
        yield EndOfInstant(self.env)  # A slot that starts now goes first, and lets the timers run out itself.
        if self._alarm_s == time_s and self._ticking > 0 and time_s <= self.engine.end_s:
            self.update_presence(time_s)
            self._run_timers(time_s)

    def _run_timers(self, time_s: float) -> None:
        self.sleep.run_to(time_s)
        self.mobility.run_to(time_s)
        self._alarm_s = math.inf
        self.watch_timers()

    def _load(self) -> Floats:
        """[cell]: the share of its power that each counts as sending in measurements."""
        state = self.state
        load = state.sent / max(state.sent_slots, 1) if DOWNLINK in self.macs else np.ones(len(self.cells))
        state.sent = np.zeros(len(self.cells))
        state.sent_slots = 0
        given = self.settings.measurement.load
        return load if given is None else np.full(len(self.cells), given)

    def _sound(self, slot: int) -> None:
        """Under TDD, sounding waits for uplink symbols. A report is measured in the downlink, and then waits."""
        pattern = self.carriers.pattern
        reports = self.settings.uses_codebook or self.settings.precoder == "beam"
        if slot >= (pattern.downlink if reports else pattern.sounding)(self.state.sounding):
            period = self.carriers.slots(self.settings.csi_period_s)
            self.state.sounding = (slot // period + 1) * period
            serving = self.mobility.connections.state.serving
            self.links.choose_for_data(serving)
            self.links.start_data().read(slot, self.users.rows)
            # Uplink symbols end their slot, so the next one is the first to know.
            due = slot + self.carriers.slots(self.settings.csi_delay_s, least=int(pattern.is_tdd))
            due = pattern.report(due) + 1 if reports and pattern.is_tdd else due
            rows = np.flatnonzero(serving >= 0)
            for mac in self.macs.values() if len(rows) else ():
                mac.link.sound(slot, due, rows, serving[rows])
        for mac in self.macs.values():
            mac.link.deliver(slot)

    def _send(self, mac: Mac, slot: int, time_s: float) -> Process:
        if not (symbols := self.carriers.pattern.symbols(mac.direction, slot)):
            return
        chosen = None
        if offer := mac.offer(slot, self.mobility.reachable(slot)):
            chosen = (yield self.decide(offer)) if self.decide else choices_of(self.scheduler, offer, self._guard)
        sent = mac.send(slot, offer, chosen)
        self.summary.slot(mac.direction, time_s, symbols, sent)
        self.sleep.state.slots += 1
        if mac.link.uplink:
            connections = self.mobility.connections.state
            connections.unheard[:] = ~mac.link.state.heard & (mac.link.csi.state.cell == connections.serving)
        else:
            self.state.sent_slots += 1
        if sent:
            self.state.sent += sent.power
            self.delivered.bits[sent.rows] += sent.delivered_bits
            self.sleep.state.busy += sent.used
            self.sleep.energy.count_slot(mac.direction, symbols, sent.used, sent.power)
            self.tables.transmissions(mac.direction, time_s, sent)
            self.on_slot(time_s, sent)

    def _changed(self, live: LiveUser, _: UserSpan | None) -> None:
        """The user has just been added, rerouted or removed."""
        self._next_leave_s = min(self._next_leave_s, live.last_s)
        if live.name in self.users.row_of:
            self.links.rerouted(self.users.row_of[live.name], live, self.env.now)
        elif all(live.name != coming for _, _, coming in self._coming):
            heapq.heappush(self._coming, (live.arrive_s, len(self.engine.users), live.name))
            for direction in self.settings.directions:
                if traffic_of(self.settings, live.user.subscriber, direction).kind != "none":
                    self.mac(direction)

    def update_presence(self, time_s: float) -> None:
        everyone = self.engine.users
        if time_s > self._next_leave_s:
            for name in [name for name in self.users.row_of if everyone[name].last_s < time_s]:
                self._release(name, "user_left")
            self._next_leave_s = min((everyone[name].last_s for name in self.users.row_of), default=math.inf)
        while self._coming and self._coming[0][0] <= time_s:
            live = everyone[heapq.heappop(self._coming)[2]]
            row = self.users.admit(live.name)
            self._next_leave_s = min(self._next_leave_s, live.last_s)
            self.links.admit(row, live)
            for mac in self.macs.values():
                mac.admit(row, live)
            if live.last_s < time_s:
                self._release(live.name, "user_left")

    def _release(self, name: str, fate: str) -> None:
        row = self.users.row_of[name]
        live = self.engine.users[name]
        for mac in self.macs.values():
            mac.release(row, live.last_s, fate)
        self.mobility.close(row, math.nan)
        traffics = {direction: traffic_of(self.settings, live.user.subscriber, direction) for direction in self.macs}
        self.summary.release(row, live, self.mobility.connections.release(row, live.last_s), traffics)
        self.links.release(row, live)
        self.users.release(name)

    def _group(self, row: int) -> str:
        return self.engine.users[self.users.names[row]].user.group

    def _moved(self, change: Change) -> None:
        for mac in self.macs.values() if change.event not in ("lost-command", "beam-failure") else ():
            mac.harq.flush(change.row)

    def _packet_closed(self, direction: str, row: int, packet: Packet, time_s: float, fate: str) -> None:
        deadline_s = self.macs[direction].queues.state.deadline_s[row]
        self.summary.packet(self._group(row), direction, row, packet, (time_s, fate), deadline_s)
        self.tables.packet(direction, row, packet, time_s, fate)
        if packet.ticket:
            self.on_packet(direction, row, packet, time_s, fate)

    def _change_closed(self, change: Change, resumed_s: float) -> None:
        self.summary.change(self._group(change.row), change, resumed_s)
        self.tables.change(change, resumed_s)

    def _log_measurements(self, time_s: float) -> None:
        rows = self.users.rows
        mobility = self.mobility
        delivered = self.delivered
        macs = list(self.macs.values())
        cell = mobility.connections.state.serving[rows]
        rsrp_dbm, _, sinr_db = np.where(cell >= 0, mobility.layer1.state.latest[rows, :, cell].T, np.nan)
        beam = macs[0].link.csi.state.beam[rows] if macs else -1
        beam = mobility.tracker.state.beam[rows, cell] if mobility.tracker else beam
        rate_bps = (delivered.bits - delivered.logged_bits)[rows] / (time_s - self.state.logged_s or 1.0)
        delivered.logged_bits[:] = delivered.bits
        self.state.logged_s = time_s
        queued = np.full(len(rows), -1)
        if macs:
            full = np.any([np.isinf(mac.queues.state.unsent[rows]) for mac in macs], axis=0)
            queued = np.where(full, -1, sum(mac.queues.state.held[rows] for mac in macs))
        self.tables.measurements(time_s, rows, cell, rsrp_dbm, sinr_db, np.where(cell >= 0, beam, -1), rate_bps, queued)
