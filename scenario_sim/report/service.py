"""Who serves each user when, and how well: from a network's tables, or else from what the run does have."""

import functools
import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from scenario_sim.arrays import Floats, Ints, Rows
from scenario_sim.errors import InputError, ScenarioWarning
from scenario_sim.mobility.bodies import Bodies
from scenario_sim.network.radio.budget import CellBudgets
from scenario_sim.runner.redrawn import redrawn_gains
from scenario_sim.runner.replay import deployment_of
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.store.manifest import cell_keys
from scenario_sim.store.reader import Run
from scenario_sim.store.snapshots import codes
from scenario_sim.studies.handovers import handover
from scenario_sim.studies.maps import Box, Coverage, map_coverage

_REDRAWN_INSTANTS = 400
_MAP_POINTS = 20_000
_MAP_LINKS = 300_000
_MAP_LINKS_WITH_PATHS = 10_000
_BINS = 200


def has_cells(run: Run) -> bool:
    return bool(run.network) or (len(run.base_stations) > 1 and "links" in run.tables)


@dataclass(frozen=True)
class Changes(Rows):
    """The `handovers` table in time order, with numbers for names."""

    time_s: Floats
    user: Ints
    event: Ints  # strings
    source: Ints
    target: Ints
    cause: Any


class Curve(NamedTuple):
    """One quantity of one user over time."""

    times_s: Floats
    values: Floats
    name: str
    step: int = 1  # between its snapshots


class Service:
    """A run without a network is served by the `handover` study's default rule."""

    def __init__(self, run: Run) -> None:
        if not has_cells(run):
            raise InputError(f"{run}: it has no serving cells. Add a [network], or base stations and the links table.")
        self.run = run
        scenario = run.scenario
        self._levels: dict[str, tuple[Floats, Any, int]] = {}
        self._budgets = CellBudgets.of(scenario, list(map(cell_keys, run.manifest["base_stations"])))

    @functools.cached_property
    def deployment(self) -> Deployment:
        return deployment_of(self.run)

    @functools.cached_property
    def _study(self) -> Any:
        with warnings.catch_warnings(action="ignore", category=ScenarioWarning):
            return handover(self.run)

    @property
    def figures(self) -> dict[str, Any]:
        return self.run.network or self._study.summaries[0]

    @functools.cached_property
    def changes(self) -> Changes:
        run = self.run
        if not run.network:
            table = self._study.table
        elif "handovers" in run.tables:
            table = run.table("handovers").sort_by("time_s")
        else:
            table = pa.table(
                dict.fromkeys(("user", "event", "source", "target", "cause"), pa.array([], pa.string()))
                | {"time_s": np.empty(0)}
            )
        source, target = (codes(table[name], run.base_stations) for name in ("source", "target"))
        return Changes(
            np.asarray(table["time_s"]),
            codes(table["user"], run.users),
            np.asarray(table["event"]),
            source,
            target,
            np.asarray(table["cause"]),
        )

    def serving(self, user: str) -> tuple[Floats, Ints]:
        """The times at which its cell changes, and the cell from each on, or −1."""
        own = self.changes.take(
            (self.changes.user == self.run.users.index(user))
            & ~np.isin(self.changes.event, ["lost-command", "beam-failure"])
        )
        if not len(own) and "measurements" in self.run.tables:
            table = self.run.table("measurements", user=user, columns=["time_s", "base_station"])
            cells = codes(table["base_station"], self.run.base_stations)
            return np.asarray(table["time_s"])[kept := np.diff(cells, prepend=-2) != 0], cells[kept]
        return own.time_s, own.target

    def cells_at(self, user: str, times_s: Floats) -> Ints:
        since_s, cells = self.serving(user)
        return np.append(-1, cells)[np.searchsorted(since_s, times_s, side="right")]

    def curves(self, user: str, quantity: str) -> list[Curve]:
        """quantity: a column of `measurements`. There are none if nothing in the run tells of it."""
        if "measurements" in self.run.tables:
            table = self.run.table("measurements", user=user, columns=["time_s", quantity])
            return [Curve(np.asarray(table["time_s"]), np.asarray(table[quantity], float), "serving cell")]
        if quantity in ("rsrp_dbm", "sinr_db") and {"links", "tracks"} & set(self.run.tables):
            times_s, measured, step = self._wideband(user)
            own = self.cells_at(user, times_s)[:, None] == np.arange(len(self.run.base_stations))
            parts = (
                {"serving cell": own, "best other cell": ~own}
                if quantity == "rsrp_dbm"
                else {"serving cell, at full load": own}
            )
            values = {
                name: np.where(kept, getattr(measured, quantity), -np.inf).max(axis=1) for name, kept in parts.items()
            }
            return [Curve(times_s, np.where(each > -np.inf, each, np.nan), name, step) for name, each in values.items()]
        return self._from_packets(user, quantity) if quantity in ("throughput_bps", "queue_bytes") else []

    def coverage(self, box_m: Box) -> Coverage | None:
        """Under a standard level, by the direct ray alone. None where the map would take too long."""
        deployment = self.deployment
        environment = self.run.scenario.environment
        if environment.large_scale:
            scenario = deployment.scenario.model_copy(
                update={"environment": environment.model_copy(update={"multipath": False})}
            )
            deployment = replace(deployment, scenario=scenario, bodies=Bodies())
        links = _MAP_LINKS if environment.large_scale else _MAP_LINKS_WITH_PATHS / (1 + deployment.mean_ports / 32)
        points = min(links / deployment.propagation.finder.most_links, _MAP_POINTS)
        spacing_m = np.sqrt((box_m[2] - box_m[0]) * (box_m[3] - box_m[1]) / points)
        return map_coverage(deployment, box_m, spacing_m, 1.5, None) if points > 400 else None

    def strongest_cells(self, user: str, most: int) -> dict[int, Curve]:
        """The RSRP of those that serve it longest or come closest, without fading, beams or errors."""
        if not {"links", "tracks"} & set(self.run.tables):
            return {}
        times_s, measured, step = self._wideband(user)
        rsrp_dbm = np.where(measured.rsrp_dbm > -np.inf, measured.rsrp_dbm, np.nan)
        served = np.bincount(self.cells_at(user, times_s) + 1, minlength=rsrp_dbm.shape[1] + 1)[1:]
        cells = np.lexsort((measured.rsrp_dbm.max(axis=0, initial=-np.inf), served))[::-1][:most]
        return {int(cell): Curve(times_s, rsrp_dbm[:, cell], self.run.base_stations[cell], step) for cell in cells}

    def _wideband(self, user: str) -> tuple[Floats, Any, int]:
        if user not in self._levels:
            if "links" in self.run.tables:
                table = self.run.table("links", user=user, columns=["time_s", "base_station", "gain_db"])
                step = 1
                times_s, instant = np.unique(np.asarray(table["time_s"]), return_inverse=True)
                gain_db = np.full((len(times_s), len(self.run.base_stations)), -np.inf)
                gain_db[instant, codes(table["base_station"], self.run.base_stations)] = table["gain_db"]
            else:
                times_s, gain_db, step = redrawn_gains(self.run, self.deployment, user, _REDRAWN_INSTANTS)
            self._levels = {user: (times_s, self._budgets.measure(gain_db), step)}
        return self._levels[user]

    def _from_packets(self, user: str, quantity: str) -> list[Curve]:
        run = self.run
        edges_s = np.linspace(0, run.duration_s, _BINS + 1)
        if quantity == "throughput_bps" and "transmissions" in run.tables:
            sent = run.table("transmissions", user=user, columns=["time_s", "bits", "ok"])
            bits = np.histogram(sent["time_s"], edges_s, weights=np.asarray(sent["bits"]) * np.asarray(sent["ok"]))[0]
            return [Curve(edges_s[1:], bits / edges_s[1], "decoded")]
        if "packets" not in run.tables or not len(packets := run.table("packets", user=user)):
            return []
        sizes = np.asarray(packets["bytes"]) * ~np.asarray(packets["dropped"])
        done_s = np.asarray(packets["delivered_s"])
        arrived, delivered = (
            np.histogram(each, edges_s, weights=sizes)[0] for each in (packets["time_s"], np.nan_to_num(done_s, nan=-1))
        )
        if quantity == "throughput_bps":
            return [Curve(edges_s[1:], 8 * delivered / edges_s[1], "of whole packets")]
        return [Curve(edges_s[1:], np.cumsum(arrived - delivered) * 1.0, "of whole packets")]
