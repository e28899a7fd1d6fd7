"""From each measurement to the cell and the beam that serve a user."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from scenario_sim.arrays import Bools, Floats, Ints
from scenario_sim.network.radio.carrier import Carriers
from scenario_sim.network.radio.links import RadioLinks
from scenario_sim.network.rrc.connections import Connections
from scenario_sim.network.rrc.events import A3, RSRP, SINR, CarrierEvents, events_of, rule_of
from scenario_sim.network.rrc.gaps import MeasurementGaps
from scenario_sim.network.rrc.measurements import Layer1Filter
from scenario_sim.network.rrc.procedure import Change, Procedure
from scenario_sim.network.state import TIME_SLACK_S, UserRows
from scenario_sim.scenario.network import Network
from scenario_sim.simulation.deployment import Deployment


@dataclass
class _Interrupted:
    """By row, what a user has been through since it last had service."""

    changes: dict[int, list[Change]] = field(default_factory=dict)


class Mobility:
    """The measurements, events and connections of all users.

    watchers: are told of each change as it happens. logged: takes a change, and when service was back.
    """

    def __init__(
        self,
        deployment: Deployment,
        settings: Network,
        carriers: Carriers,
        users: UserRows,
        links: RadioLinks,
        logged: Callable[[Change, float], None],
    ) -> None:
        handover = settings.handover
        self._users = users
        self._links = links
        self._logged = logged
        self._interrupted = users.keep(_Interrupted())
        self.watchers: list[Callable[[Change], None]] = []
        self.layer1 = Layer1Filter(deployment, settings, carriers, users, links)
        self.tracker = self.layer1.tracker
        self.gaps = MeasurementGaps(settings, carriers, users) if len(carriers.budgets.on_carrier) > 1 else None
        rule = rule_of(deployment.scenario, handover)
        # One of our own events that was given as an object sets the condition too.
        events = rule if type(rule) in (A3, CarrierEvents) else events_of(handover)
        cells = deployment.station_names, carriers.budgets
        self.connections = Connections(
            rule, cast(A3, events), Procedure.of(handover), users, cells, self._changed, handover.kind
        )

    @property
    def available(self) -> Ints:
        """[user]: its serving cell, or −1 while nothing can be sent to it."""
        state = self.connections.state
        free = state.resume_s == math.inf
        return np.where(free & ~self.tracker.state.failed if self.tracker else free, state.serving, -1)

    def reachable(self, slot: int) -> Ints:
        """As `available`, without those in a measurement gap."""
        return np.where(self.gaps.in_gap(slot), -1, self.available) if self.gaps else self.available

    def measure(self, slot: int, time_s: float, load: Floats, awake: Bools) -> None:
        """load, awake: [cell]"""
        layer1 = self.layer1
        connections = self.connections
        serving = connections.state.serving
        rows = self._users.rows
        self._links.measure(slot, serving)
        layer1.sample(slot, time_s, rows, serving, load, awake)
        reporting, measured = layer1.reports(rows)
        if self.gaps:
            measured = np.where(self.gaps.measured(reporting, serving[reporting])[:, None], measured, -np.inf)
        connections.filter(reporting, measured, layer1.report_period_s)
        connections.step(time_s, rows, layer1.state.latest[rows, RSRP], *layer1.monitored_db(rows))
        up = rows[self.available[rows] >= 0] if self.gaps or self.tracker else rows
        if self.gaps:
            self.gaps.update(time_s, up, serving[up], connections.state.filtered[up, RSRP, serving[up]])
        if self.tracker:
            up = rows[(serving[rows] >= 0) & (connections.state.resume_s[rows] == math.inf)]
            for row in self.tracker.monitor(time_s, up, layer1.state.latest[up, SINR, serving[up]]):
                self._note(Change(time_s, row, "beam-failure", int(serving[row]), -1))
        self.run_to(time_s)

    def run_to(self, time_s: float) -> None:
        """Lets timers run out, and logs the changes of those who have service again."""
        self.connections.run_to(time_s + TIME_SLACK_S)
        if self._interrupted.changes:
            available = self.available
            for row in [row for row in self._interrupted.changes if available[row] >= 0]:
                self.close(row, time_s)

    def close(self, row: int, resumed_s: float) -> None:
        for change in self._interrupted.changes.pop(row, ()):
            self._logged(change, resumed_s)

    def _note(self, change: Change) -> None:
        self._interrupted.changes.setdefault(change.row, []).append(change)
        for watcher in self.watchers:
            watcher(change)

    def _changed(self, change: Change) -> None:
        if change.event != "lost-command" and self.tracker:
            self.tracker.reset(change.row)
        self._note(change)
