"""From each measurement to the cell and the beam that serve a user."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from scenario_sim.arrays import Floats, Ints
from scenario_sim.network.phy.beams import BeamTracker
from scenario_sim.network.radio.carrier import Carrier
from scenario_sim.network.radio.channels import Channels
from scenario_sim.network.rrc.connections import Change, Connections, Procedure
from scenario_sim.network.rrc.events import TIME_SLACK_S, rule_of
from scenario_sim.network.rrc.measurements import Layer1Filter
from scenario_sim.network.state import UserRows
from scenario_sim.scenario.network import Network
from scenario_sim.simulation.deployment import Deployment


class Mobility:
    """moved: takes the row of a user whose serving cell has changed. logged: a change, and when service was back."""

    available: Ints  # [user]: its serving cell, or −1 while nothing can be sent to it

    def __init__(
        self,
        deployment: Deployment,
        settings: Network,
        *,
        carrier: Carrier,
        roster: UserRows,
        channels: Channels,
        moved: Callable[[int], None],
        logged: Callable[[Change, float], None],
    ) -> None:
        self._settings, self._roster, self._channels, self._moved, self._logged = (
            settings,
            roster,
            channels,
            moved,
            logged,
        )
        scenario, cells, handover = deployment.scenario, deployment.station_names, settings.handover
        self.meter = Layer1Filter(settings, carrier, roster, len(cells), scenario.seed)
        self.tracker = (
            BeamTracker(deployment, settings, carrier, roster, channels) if settings.precoder == "beam" else None
        )
        procedure = Procedure(**{field.name: getattr(handover, field.name) for field in dataclasses.fields(Procedure)})
        if settings.traffic.kind != "none":  # Service resumes at a measurement, and the outage must say so.
            periods = math.ceil(procedure.interruption_s / self.meter.period_s - 1e-6)
            procedure = dataclasses.replace(procedure, interruption_s=periods * self.meter.period_s)
        self.connections = Connections(
            rule_of(scenario, handover), procedure, roster, cells, self._changed, handover.kind
        )
        self.watch: Callable[[Change], None] = lambda _: None  # is told of each change as it happens
        self._interrupted: dict[int, list[Change]] = {}
        roster.keep(self, available=-1)

    def measure(self, slot: int, time_s: float, load: Floats | float) -> None:
        channels, meter, connections, rows = self._channels, self.meter, self.connections, self._roster.rows
        channels.read_gains(slot)
        channels.choose_links(connections.serving)
        channels.read_h(slot)
        if self.tracker:
            self.tracker.measure(slot, time_s, connections.serving)
        gain = channels.faded_gain() if self._settings.measurement.fading and channels.reads_h else channels.gain
        meter.sample(slot, rows, gain[rows], self.tracker.gain_db[rows] if self.tracker else 0.0, load)
        connections.filter(*meter.reports(rows), meter.report_period_s)
        connections.step(time_s, meter.period_s, rows, *meter.monitored_db(rows))
        serving = connections.serving
        self.available[:] = np.where(connections.busy_until_s <= time_s + TIME_SLACK_S, serving, -1)
        if self.tracker:
            up = rows[self.available[rows] >= 0]
            for row in self.tracker.monitor(time_s, up, meter.latest[up, 2, serving[up]]):
                self._note(Change(time_s, row, "beam-failure", int(serving[row]), -1))
            self.available[self.tracker.failed] = -1
        for row in [row for row in self._interrupted if self.available[row] >= 0]:
            self.close(row, time_s)

    def close(self, row: int, resumed_s: float) -> None:
        """Logs what the user has been through since it last had service."""
        for change in self._interrupted.pop(row, ()):
            self._logged(change, resumed_s)

    def _note(self, change: Change) -> None:
        self._interrupted.setdefault(change.row, []).append(change)
        self.watch(change)

    def _changed(self, change: Change) -> None:
        self._note(change)
        if change.event != "lost-command":
            self.available[change.row] = -1
            self._moved(change.row)
            if self.tracker:
                self.tracker.reset(change.row)
