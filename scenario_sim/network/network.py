"""The network as SimPy processes on a run's clock: measurements, sounding and slots."""

import heapq
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np
import simpy

from scenario_sim.arrays import Floats
from scenario_sim.engine.clock import Process, sleep_until
from scenario_sim.engine.users import LiveUser
from scenario_sim.errors import InputError
from scenario_sim.network.mac.mac import Candidates, Mac
from scenario_sim.network.mac.queues import Packet, Queues
from scenario_sim.network.mac.schedulers import Scheduler, choice_of, scheduler_of
from scenario_sim.network.mac.traffic import PacketFeed, traffic_source
from scenario_sim.network.phy.link import RadioLink
from scenario_sim.network.radio.carrier import Carrier
from scenario_sim.network.radio.channels import Channels
from scenario_sim.network.results.summary import Summary
from scenario_sim.network.results.tables import Logs
from scenario_sim.network.rrc.connections import Change
from scenario_sim.network.rrc.events import TIME_SLACK_S
from scenario_sim.network.rrc.mobility import Mobility
from scenario_sim.network.state import UserRows
from scenario_sim.scenario.limits import check_network_limits
from scenario_sim.scenario.plugins import PolicyGuard
from scenario_sim.scenario.settings import NETWORK_TABLES
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.store.writer import Sink
from scenario_sim.streams import stream_key


def most_at_once(users: Collection[LiveUser]) -> int:
    arrive_s, last_s = (np.sort([getattr(live, key) for live in users]) for key in ("arrive_s", "last_s"))
    return int((np.arange(1, len(users) + 1) - np.searchsorted(last_s, arrive_s)).max(initial=0))


class RadioNetwork:
    """It runs as `env` is stepped. Whoever changes `users` calls `changed`, and `finish` ends it."""

    _logged_bits: Floats  # [user], up to the last row of `measurements`

    def __init__(
        self,
        env: simpy.Environment,
        deployment: Deployment,
        users: Mapping[str, LiveUser],
        end_s: float,
        sink: Sink | None = None,
    ) -> None:
        scenario, cells = deployment.scenario, deployment.station_names
        if not (settings := scenario.network) or end_s < settings.slot_s:
            raise InputError(f"{scenario.source}: a network needs time to run. Set duration_s to a slot or more.")
        self.env, self.settings, self._users, self._end_s, self._seed = env, settings, users, end_s, scenario.seed
        self.carrier, self._cells = (carrier := Carrier(scenario, settings)), cells
        self._coming = sorted((live.arrive_s, number, name) for number, (name, live) in enumerate(users.items()))
        self._next_leave_s, self._logged_s = math.inf, 0.0
        arrays = {id(live.user.array): live.user.array for live in users.values()}
        arrays |= {0: scenario.sumo.array} if scenario.sumo else {}
        ports = max((len(deployment.antenna(array)) for array in arrays.values()), default=1)
        check_network_limits(
            scenario, end_s, most_at_once(users.values()), (ports, deployment.station_ports.max()), len(cells)
        )
        roster = self.roster = UserRows(sum(live.arrive_s <= 0 for live in users.values()))
        roster.keep(self, _logged_bits=0.0)
        channels = self.channels = Channels(deployment, settings, carrier, roster, ports)
        self.queues = Queues(settings, roster, self._packet_closed)
        self.summary = Summary(roster, self.queues.deadline_s)
        self._logs = Logs(sink, [each for each in scenario.output.tables if each in NETWORK_TABLES], roster, cells)
        self.mobility = Mobility(
            deployment,
            settings,
            carrier=carrier,
            roster=roster,
            channels=channels,
            moved=self._moved,
            logged=self._change_closed,
        )
        self._log_every = max(round(1 / (scenario.output.snapshot_rate_hz * self.mobility.meter.period_s)), 1)
        self.decide: Callable[[list[Candidates]], simpy.Event] | None = None  # An agent, in place of the scheduler.
        self.scheduler = scheduler_of(scenario, settings.scheduler)
        self.slots: Mac | None = None
        self._packets: PacketFeed | None = None
        env.process(self._measuring())
        if settings.traffic.kind != "none":
            self._start_traffic(deployment)

    def _start_traffic(self, deployment: Deployment) -> None:
        scenario, settings, carrier, roster = deployment.scenario, self.settings, self.carrier, self.roster
        self.link = RadioLink(
            deployment,
            settings,
            carrier=carrier,
            roster=roster,
            channels=self.channels,
            tracker=self.mobility.tracker,
            clock=self._now_s,
        )
        self.slots = Mac(deployment, settings, carrier, roster, self.link, self.queues)
        if getattr(self.scheduler, "needs_clusters", False):
            self.channels.reads_clusters, self.slots.clusters = True, self.channels.clusters
        stays_s = {name: (live.arrive_s, live.last_s) for name, live in self._users.items()}
        if source := traffic_source(scenario, settings.traffic, stays_s):
            blame = PolicyGuard("traffic source", settings.traffic.kind, self._now_s)
            self._packets = PacketFeed(source, self._seed, blame, self.queues.add)
        self.env.process(self._sounding(self.slots))
        self.env.process(self._sending(self.slots, self.scheduler))

    def changed(self, name: str) -> None:
        """The user has just been added, rerouted or removed."""
        live = self._users[name]
        self._next_leave_s = min(self._next_leave_s, live.last_s)
        if name in self.roster.row_of:
            self.channels.rerouted(self.roster.row_of[name], self._now_s())
        elif all(name != coming for _, _, coming in self._coming):
            heapq.heappush(self._coming, (live.arrive_s, len(self._users), name))

    def finish(self) -> dict[str, Any]:
        """Closes the tables, and returns the summary."""
        self._update_presence(self._end_s)
        for name in list(self.roster.row_of):
            self._release(name, "queued")
        self._logs.flush()
        figures = {}
        if self.slots:
            busy_prbs = dict(zip(self._cells, self.slots.busy_prbs.tolist(), strict=True))
            figures = self.summary.throughput(self.carrier, self._end_s, busy_prbs)
        figures |= (self.summary.packets() if self._packets else {}) | self.mobility.connections.summary()
        figures |= self.summary.beams() if self.mobility.tracker else {}
        return dict(sorted(figures.items(), key=lambda item: isinstance(item[1], dict)))

    def _now_s(self) -> float:
        return float(self.env.now)

    def _every(self, period: int, length: int = 0) -> Iterator[tuple[int, float]]:
        """The slots and times of what recurs, and fits into the run with its length in slots."""
        last = math.floor(self._end_s * self.carrier.slots_per_s + 1e-6) - length
        return ((slot, min(slot / self.carrier.slots_per_s, self._end_s)) for slot in range(0, last + 1, period))

    def _measuring(self) -> Process:
        given = self.settings.measurement.load
        for number, (slot, time_s) in enumerate(self._every(self.mobility.meter.period)):
            yield from sleep_until(self.env, time_s)
            self._update_presence(time_s)
            sent = self.link.load(slot) if self.slots and not self.link.uplink else 1.0
            self.mobility.measure(slot, time_s, sent if given is None else given)
            if "measurements" in self._logs and number % self._log_every == 0:
                self._log_measurements(time_s)

    def _sounding(self, slots: Mac) -> Process:
        delay = self.carrier.slots(self.settings.csi_delay_s, least=0)
        for slot, time_s in self._every(self.carrier.slots(self.settings.csi_period_s), 1):
            yield from sleep_until(self.env, time_s)
            self._update_presence(time_s)
            self.channels.read_h(slot)
            serving = self.mobility.connections.serving
            if len(rows := np.flatnonzero(serving >= 0)):
                deliver = self.link.sound(slot, rows, serving[rows], slots.margin[rows])
                if delay:
                    # Half a slot early, so that the slot in which it is due has it.
                    late = self.env.timeout((delay - 0.5) / self.carrier.slots_per_s)
                    late.callbacks.append(lambda _, deliver=deliver: deliver())  # type: ignore[misc]
                else:
                    deliver()

    def _sending(self, slots: Mac, scheduler: Scheduler) -> Process:
        blame = PolicyGuard("scheduler", self.settings.scheduler, self._now_s)
        for slot, time_s in self._every(1, 1):
            yield from sleep_until(self.env, time_s)
            self._update_presence(time_s)
            if self._packets:
                self._packets.run_to(time_s + TIME_SLACK_S)
                self.queues.expire((slot + 1) / self.carrier.slots_per_s)
            offers = slots.offers(slot, self.mobility.available)
            if self.decide and offers:
                choices = yield self.decide(offers)
            else:
                choices = [choice_of(scheduler, offer.slot, blame) for offer in offers]
            self.channels.read_h(slot)
            if sent := slots.send(slot, offers, choices):
                self.summary.transmissions(sent)
                self._logs.transmissions(time_s, sent)

    def _update_presence(self, time_s: float) -> None:
        if time_s > self._next_leave_s:
            self._release_those_gone(time_s)
        while self._coming and self._coming[0][0] <= time_s:
            live = self._users[name := heapq.heappop(self._coming)[2]]
            row, self._next_leave_s = self.roster.admit(name), min(self._next_leave_s, live.last_s)
            self.channels.admit(row, live)
            self._logs.admit(row, name)
            if self.slots:
                self.slots.key[row] = stream_key(self._seed, "decoding", name)
            if self._packets:
                self._packets.admit(row, name, live.arrive_s)
            if live.last_s < time_s:
                self._release(name, "user_left")

    def _release_those_gone(self, time_s: float) -> None:
        for name in [name for name in self.roster.row_of if self._users[name].last_s < time_s]:
            self._release(name, "user_left")
        self._next_leave_s = min((self._users[name].last_s for name in self.roster.row_of), default=math.inf)

    def _release(self, name: str, fate: str) -> None:
        row, live = self.roster.row_of[name], self._users[name]
        self._moved(row)
        if self._packets:
            self._packets.release(row, live.last_s)
            self.queues.close(row, live.last_s, fate)
        self.mobility.close(row, math.nan)
        self.summary.release(row, name, live.last_s - live.arrive_s)
        self.channels.release(row)
        self.roster.release(name)

    def _moved(self, row: int) -> None:
        if self.slots:
            self.slots.harq.flush(row)

    def _packet_closed(self, row: int, packet: Packet, time_s: float, fate: str) -> None:
        self.summary.packet(row, packet, time_s, fate)
        self._logs.packet(row, packet, time_s, fate)

    def _change_closed(self, change: Change, resumed_s: float) -> None:
        self.summary.change(change, resumed_s)
        self._logs.change(change, resumed_s)

    def _log_measurements(self, time_s: float) -> None:
        rows, mobility, none = self.roster.rows, self.mobility, np.full(len(self.roster.rows), -1)
        cell = mobility.connections.serving[rows]
        rsrp_dbm, _, sinr_db = np.where(cell >= 0, mobility.meter.latest[rows, :, cell].T, np.nan)
        beam = self.link.csi.beam[rows] if self.slots else none
        beam = mobility.tracker.beam[rows, cell] if mobility.tracker else beam
        rate_bps = (self.summary.bits - self._logged_bits)[rows] / (time_s - self._logged_s or 1.0)
        self._logged_bits[:], self._logged_s = self.summary.bits, time_s
        queued = self.queues.held[rows] if self._packets else none
        self._logs.measurements(time_s, rows, cell, rsrp_dbm, sinr_db, np.where(cell >= 0, beam, -1), rate_bps, queued)
