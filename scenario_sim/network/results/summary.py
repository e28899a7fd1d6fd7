"""The figures of a network run, gathered in memory that does not grow with its duration."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scenario_sim.arrays import Floats, Ints
from scenario_sim.engine.users import LiveUser
from scenario_sim.network.mac.mac import TransportBlocks
from scenario_sim.network.mac.queues import DROP_CAUSES, Packet
from scenario_sim.network.radio.carrier import Carriers
from scenario_sim.network.radio.energy import EnergyMeter
from scenario_sim.network.rrc.procedure import Change, connection_figures
from scenario_sim.network.state import TIME_SLACK_S, UserRows
from scenario_sim.scenario.network import DIRECTIONS, Network
from scenario_sim.scenario.traffic import Traffic

_BIN = 1e-3  # relative
_SATISFIED_SHARE = 0.99


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def jain_index(rates: Floats) -> float | None:
    return _ratio(rates.mean() ** 2, (rates**2).mean())


@dataclass
class Histogram:
    """Quantiles of positive values, to a thousandth."""

    counts: Counter[int] = field(default_factory=Counter)
    total: float = 0.0

    def add(self, value: float) -> None:
        self.counts[round(math.log(value) / _BIN)] += 1
        self.total += value

    def figures(self, name: str, *percentiles: int) -> dict[str, float | None]:
        bins = sorted(self.counts)
        below = np.cumsum([self.counts[each] for each in bins])
        count = self.counts.total()
        return {f"mean_{name}": _ratio(self.total, count)} | {
            f"p{p}_{name}": math.exp(_BIN * bins[np.searchsorted(below, count * p / 100)]) if count else None
            for p in percentiles
        }


@dataclass
class Tally:
    """What some users have been through, in one direction or in their connections."""

    totals: Counter[str] = field(default_factory=Counter)
    user_bps: Counter[str] = field(default_factory=Counter)
    histograms: dict[str, Histogram] = field(default_factory=dict)

    def histogram(self, name: str) -> Histogram:
        return self.histograms.setdefault(name, Histogram())

    @classmethod
    def joined(cls, parts: Iterable["Tally"]) -> "Tally":
        whole = cls()
        for part in parts:
            whole.totals.update(part.totals)
            whole.user_bps.update(part.user_bps)
            for name, histogram in part.histograms.items():
                whole.histogram(name).counts.update(histogram.counts)
                whole.histogram(name).total += histogram.total
        return whole

    def throughput(self, duration_s: float) -> dict[str, Any]:
        rates_bps = np.array(list(self.user_bps.values()) or [0], float)
        return {
            "throughput_bps": self.totals["bits"] / duration_s,
            "mean_user_throughput_bps": float(rates_bps.mean()),
            "p5_user_throughput_bps": float(np.quantile(rates_bps, 0.05)),
            "jain_index": jain_index(rates_bps),
            "first_attempt_error_rate": _ratio(self.totals["failed_blocks"], self.totals["blocks"]),
            "mean_layers": _ratio(self.totals["layers"], self.totals["blocks"]),
        }

    def packets(self) -> dict[str, Any]:
        totals = self.totals
        fates = {"delivered": ["delivered"], "dropped": DROP_CAUSES, "queued": ["queued"]}
        fates = {"offered": ["delivered", "queued", *DROP_CAUSES]} | fates
        figures: dict[str, Any] = {f"{name}_packets": sum(totals[f] for f in own) for name, own in fates.items()}
        figures |= {f"{name}_bytes": sum(totals[f"{f}_bytes"] for f in own) for name, own in fates.items()}
        figures |= {f"drops_{cause}": totals[cause] for cause in DROP_CAUSES}
        figures |= self.histogram("delay").figures("delay_s", 50, 95, 99)
        figures |= self.histogram("rate").figures("packet_throughput_bps", 5, 50, 95)
        if totals["with_deadline"]:
            figures["on_time_share"] = _ratio(totals["on_time"], totals["judged"])
            figures["satisfied_share"] = _ratio(totals["satisfied"], totals["judged_users"])
        return figures


@dataclass
class UserCounts:
    """Each user's counts since the warm-up. Arrays are [user, direction]."""

    bits: Floats  # delivered
    blocks: Ints  # first attempts
    failed_blocks: Ints
    layers: Ints  # of those
    on_time: Ints  # packets
    judged: Ints  # packets whose deadline has passed or was met


@dataclass
class _Totals:
    """The counts of cells [direction, cell], and of the users who have left, by group and direction."""

    bits: Floats
    busy: Floats  # the shares of PRBs, summed over symbols
    symbols: Floats  # [direction]
    tallies: dict[tuple[str, str], Tally] = field(default_factory=dict)


class Summary:
    """The figures of a run, for all users and for each group and direction. They leave out the warm-up."""

    def __init__(self, settings: Network, carriers: Carriers, users: UserRows, cells: list[str]) -> None:
        self._settings = settings
        self._carriers = carriers
        self._cells = cells
        self.warm_up_s = carriers.slots(settings.warm_up_s, least=0) / carriers.slots_per_s
        self._users = users.declare(UserCounts(np.zeros(2), *np.zeros((5, 2), np.int64)))
        self._totals = users.keep(_Totals(np.zeros((2, len(cells))), np.zeros((2, len(cells))), np.zeros(2)))

    def _tally(self, group: str, part: str) -> Tally:
        """part: a direction, or "connections"."""
        return self._totals.tallies.setdefault((group, part), Tally())

    def packet(
        self, group: str, direction: str, row: int, packet: Packet, closed: tuple[float, str], deadline_s: float
    ) -> None:
        """closed: the time and the fate."""
        if packet.arrival_s < self.warm_up_s:
            return
        time_s, fate = closed
        tally = self._tally(group, direction)
        delay_s = time_s - packet.arrival_s
        tally.totals[fate] += 1
        tally.totals[f"{fate}_bytes"] += packet.size
        tally.totals["with_packets"] = 1
        if fate == "delivered":
            tally.histogram("delay").add(delay_s)
            tally.histogram("rate").add(8 * packet.size / delay_s)
        late = delay_s > deadline_s + TIME_SLACK_S
        if deadline_s < math.inf and (fate not in ("queued", "user_left") or late):
            self._users.on_time[row, DIRECTIONS.index(direction)] += fate == "delivered" and not late
            self._users.judged[row, DIRECTIONS.index(direction)] += 1

    def slot(self, direction: str, time_s: float, symbols: int, sent: TransportBlocks | None) -> None:
        if time_s < self.warm_up_s:
            return
        way = DIRECTIONS.index(direction)
        self._totals.symbols[way] += symbols
        if sent:
            users = self._users
            first = sent.attempt == 1
            users.bits[sent.rows, way] += sent.delivered_bits
            users.blocks[sent.rows, way] += first
            users.failed_blocks[sent.rows, way] += first > sent.ok
            users.layers[sent.rows, way] += first * sent.layers
            self._totals.bits[way] += np.bincount(sent.cell, sent.delivered_bits, len(self._cells))
            self._totals.busy[way] += symbols * sent.used

    def change(self, group: str, change: Change, resumed_s: float) -> None:
        if change.event == "beam-failure" and change.time_s >= self.warm_up_s:
            tally = self._tally(group, "connections")
            tally.totals["beam_failures"] += 1
            if resumed_s > change.time_s:
                tally.histogram("beam_outage").add(resumed_s - change.time_s)

    def release(self, row: int, live: LiveUser, connection: Counter[str], traffics: Mapping[str, Traffic]) -> None:
        """traffics: by direction."""
        stay_s = live.last_s - max(live.arrive_s, self.warm_up_s)
        if stay_s < 0:
            return
        self._tally(live.user.group, "connections").totals.update(connection)
        for direction, traffic in traffics.items():
            counts = {
                name: values[row, DIRECTIONS.index(direction)].item() for name, values in vars(self._users).items()
            }
            if traffic.kind == "none" and not counts["blocks"]:
                continue
            tally = self._tally(live.user.group, direction)
            tally.totals.update(counts)
            tally.totals["judged_users"] += counts["judged"] > 0
            tally.totals["satisfied"] += counts["on_time"] >= _SATISFIED_SHARE * counts["judged"] > 0
            tally.totals["with_deadline"] |= traffic.deadline_s is not None
            tally.totals["with_packets"] |= traffic.kind != "full-buffer"
            if stay_s > 0:
                tally.user_bps[live.name] = counts["bits"] / stay_s

    def figures(self, end_s: float, energy: EnergyMeter) -> dict[str, Any]:
        duration_s = max(end_s - self.warm_up_s, self._settings.slot_s)
        by_group: dict[str, dict[str, list[Tally]]] = {}
        everyone: dict[str, list[Tally]] = {}
        for (group, part), tally in self._totals.tallies.items():
            by_group.setdefault(group, {})[part] = [tally]
            everyone.setdefault(part, []).append(tally)
        figures = self._of_users(everyone, duration_s, with_cells=True)
        figures["groups"] = {group: self._of_users(own, duration_s) for group, own in sorted(by_group.items())}
        figures["energy"] = self._energy(energy, duration_s)
        return dict(sorted(figures.items(), key=lambda item: isinstance(item[1], dict)))

    def _of_users(
        self, tallies: Mapping[str, list[Tally]], duration_s: float, with_cells: bool = False
    ) -> dict[str, Any]:
        def carried(directions: list[str]) -> dict[str, Any]:
            tally = Tally.joined(each for direction in directions for each in tallies.get(direction, ()))
            figures = tally.throughput(duration_s) | (tally.packets() if tally.totals["with_packets"] else {})
            if with_cells:
                figures |= self._of_cells(directions, duration_s) | {"user_throughput_bps": dict(tally.user_bps)}
            return figures

        ways = [
            way
            for number, way in enumerate(DIRECTIONS)
            if (self._totals.symbols[number] if with_cells else way in tallies)
        ]
        connections = Tally.joined(tallies.get("connections", ()))
        figures = (carried(ways) if ways else {}) | connection_figures(connections.totals)
        if self._settings.precoder == "beam":
            figures["beam_failures"] = connections.totals["beam_failures"]
            figures |= connections.histogram("beam_outage").figures("beam_outage_s", 95)
        if self._carriers.pattern.is_tdd:
            figures |= {direction: carried([direction]) for direction in ways}
        return figures

    def _of_cells(self, directions: list[str], duration_s: float) -> dict[str, Any]:
        ways = [DIRECTIONS.index(direction) for direction in directions]
        totals = self._totals
        load = totals.busy[ways].sum(axis=0) / totals.symbols[ways].sum()
        return {
            "spectral_efficiency_bps_per_hz": float(
                totals.bits[ways].sum() / (duration_s * self._carriers.bandwidth_hz.sum())
            ),
            "mean_load": float(load.mean()),
            "cell_load": dict(zip(self._cells, load.tolist(), strict=True)),
        }

    def _energy(self, meter: EnergyMeter, duration_s: float) -> dict[str, Any]:
        def figures(energy: float, bits: float, asleep_share: float) -> dict[str, Any]:
            return {
                "energy": float(energy),
                "mean_power": float(energy / duration_s),
                "bits": float(bits),
                "bits_per_energy": _ratio(bits, energy),
                "asleep_share": float(asleep_share),
            }

        columns = meter.state.energy, self._totals.bits.sum(axis=0), meter.state.asleep_s / duration_s
        cells = {cell: figures(*own) for cell, *own in zip(self._cells, *columns, strict=True)}
        return {"unit": meter.unit} | figures(columns[0].sum(), columns[1].sum(), columns[2].mean()) | {"cells": cells}
