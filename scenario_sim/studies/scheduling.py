"""Schedulers side by side: in a run's network, or else on its stored channels, snapshot by snapshot."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from scenario_sim.arrays import Bools, Complexes, Floats, Ints, decibels
from scenario_sim.errors import InputError, known, warn
from scenario_sim.network.mac.mac import TransportBlocks
from scenario_sim.network.mac.schedulers import NETWORK_SCHEDULERS, SCHEDULERS, choice_of
from scenario_sim.network.network import RadioNetwork
from scenario_sim.network.phy.cellular import cell_streams
from scenario_sim.network.phy.csi import Grants
from scenario_sim.network.phy.precoding import PRECODERS, built_in_precoder
from scenario_sim.network.phy.sinr import downlink_interference, downlink_sinr
from scenario_sim.network.policies import Scheduler, Slot
from scenario_sim.network.radio.budget import CellBudgets, LinkBudget, require_within
from scenario_sim.network.radio.channels import LinkChannels
from scenario_sim.network.results.summary import jain_index
from scenario_sim.scenario.loading import validate
from scenario_sim.scenario.network import CELLULAR_PRECODERS, MMSE_PRECODERS, Network
from scenario_sim.scenario.plugins import PolicyGuard, load_policy
from scenario_sim.scenario.policies import PolicyObject, is_own
from scenario_sim.scenario.settings import Scenario
from scenario_sim.store.snapshots import Snapshot
from scenario_sim.streams import generator
from scenario_sim.studies.reruns import run_networks, with_budget
from scenario_sim.studies.results import Log, Result, Source, cell_budgets, check_source, logging_to, with_first

_SCHEMA = pa.schema(
    {"scheduler": pa.string(), "time_s": pa.float64(), "base_station": pa.string(), "subband": pa.int32()}
    | {"user": pa.string(), "sinr_db": pa.float64(), "rate_bps": pa.float64()}
)
_NO_CLUSTERS = np.empty((0, 3), np.int64)


@dataclass(frozen=True)
class Transmission:
    """How base stations precode, and how good their CSI is."""

    precoder: str = "zf"
    """mrt, zf or rzf. On a run with a network, any that it takes."""
    max_users: int = 4
    """Per base station and sub-band; at most its number of ports."""
    subbands: int = 8
    """At most the number of subcarriers. Each is as flat as its middle subcarrier."""
    csi_delay_s: float = 0.0
    csi_snr_db: float | None = None
    """A link's power over that of its estimation error. Default: no error."""
    averaging_snapshots: float = 20.0
    """The time constant of `Slot.average_rates`."""

    def __post_init__(self) -> None:
        if not is_own(self.precoder):
            known("precoder", self.precoder, sorted({*PRECODERS, *CELLULAR_PRECODERS, *MMSE_PRECODERS}), "precoder")
        limits = {"max_users": (1, 1e6), "subbands": (1, 1e6), "csi_delay_s": (0, 1e6), "csi_snr_db": (-100, 300)}
        require_within(self, **limits, averaging_snapshots=(1, 1e9))

    @classmethod
    def of(cls, scenario: Scenario) -> "Transmission":
        """That of a scenario's network, whose snapshots are slots; or else the study's own."""
        if not (network := scenario.network):
            return cls()
        csi = network.csi_delay_s, network.csi_snr_db
        return cls(
            network.precoder,
            network.max_users,
            scenario.radio.subcarriers,
            *csi,
            max(network.averaging_s / network.slot_s, 1.0),
        )


@dataclass(frozen=True)
class _Instant:
    """The true and the estimated channels at one snapshot, scaled to a noise of 1. Users count as in the snapshot."""

    snapshot: Snapshot
    cell: Ints  # [user]: the one that serves it and has its CSI, or −1
    links: LinkChannels  # after the user's combiner, to the cells of its carrier
    csi: Complexes  # [user, sub-band, BS port]
    ports: Ints  # [cell]


def _combined(snapshot: Snapshot, cell: Ints, budgets: CellBudgets, middles: Ints, ports: Ints) -> Complexes:
    """[user, cell, sub-band, BS port]: a user with several ports combines them for its own cell."""
    h = np.zeros((len(cell), len(ports), len(middles), ports.max()), complex)
    for row, user in enumerate(snapshot.users):
        if (own := snapshot.channels.get((user, snapshot.base_stations[cell[row]]))) is None:
            continue
        combiner = (
            np.linalg.svd(own[..., middles].T.swapaxes(1, 2).astype(complex), full_matrices=False)[0][..., 0].conj()
            if len(own) > 1
            else np.ones((len(middles), 1))
        )
        for other in np.flatnonzero(budgets.carrier == budgets.carrier[cell[row]]).tolist():
            if (full := snapshot.channels.get((user, snapshot.base_stations[other]))) is not None:
                h[row, other, :, : ports[other]] = np.einsum("bn,nmb->bm", combiner, full[..., middles])
    return np.asarray(h * 10 ** (budgets.snr_db / 20)[:, None, None])


def _instants(
    snapshots: Iterator[Snapshot], scenario: Scenario, transmission: Transmission, budgets: CellBudgets
) -> Iterator[_Instant]:
    """What all schedulers share: who belongs to which cell, the true channels, and their estimates."""
    rate_hz = scenario.output.snapshot_rate_hz
    lag = round(transmission.csi_delay_s * rate_hz)
    if abs(lag - transmission.csi_delay_s * rate_hz) > 1e-6:
        warn(
            f"csi_delay_s is no whole number of snapshots, so {lag / rate_hz:g} s is used. Change "
            "output.snapshot_rate_hz to suit it."
        )
    bands = min(transmission.subbands, scenario.radio.subcarriers)
    middles = ((np.arange(bands) + 0.5) * scenario.radio.subcarriers / bands).astype(int)
    past: deque[tuple[Snapshot, dict[str, Complexes]]] = deque(maxlen=lag + 1)
    for snapshot in snapshots:
        seen = {station: h.shape[1] for (_, station), h in snapshot.channels.items()}
        ports = np.array([seen.get(station, 1) for station in snapshot.base_stations])
        cell = budgets.preference_db(snapshot.gain_db).argmax(axis=1)
        h = _combined(snapshot, cell, budgets, middles, ports)
        past.append((snapshot, dict(zip(snapshot.users, h, strict=True))))
        if len(past) <= lag:
            continue
        then, old = past[0]
        csi = np.zeros_like(h[:, 0])
        for row, user in enumerate(snapshot.users):
            link = user, snapshot.base_stations[cell[row]]
            if link not in then.channels or link not in snapshot.channels:
                cell[row] = -1
                continue
            estimate = csi[row, :, : ports[cell[row]]]
            estimate[:] = old[user][cell[row], :, : ports[cell[row]]]
            if transmission.csi_snr_db is not None:
                random = generator(scenario.seed, "csi", *link, round(snapshot.time_s * rate_hz))
                sigma = np.sqrt(np.mean(np.abs(estimate) ** 2) / 2) * 10 ** (-transmission.csi_snr_db / 20)
                estimate += sigma * random.standard_normal((*estimate.shape, 2)).view(complex)[..., 0]
        every_cell = np.tile(np.arange(len(ports)), (len(cell), 1))
        yield _Instant(
            snapshot, cell, LinkChannels(h[:, :, :, None], every_cell, np.zeros(every_cell.shape)), csi, ports
        )


@dataclass
class _Contender:
    """One scheduler's averages and totals."""

    name: str
    scheduler: Scheduler
    transmission: Transmission
    average: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # bit/s/Hz
    last_served: dict[str, int] = field(default_factory=dict)
    delivered: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # bit/s, summed over snapshots
    interference: dict[tuple[str, int], Floats] = field(default_factory=dict)  # [sub-band], by user and cell
    streams: float = 0.0

    def _choose(self, instant: _Instant, step: int, cell: int, rows: Ints) -> Bools:
        snapshot = instant.snapshot
        station = snapshot.base_stations[cell]
        users = [snapshot.users[row] for row in rows]
        csi = instant.csi[rows, :, : instant.ports[cell]].swapaxes(0, 1)
        clusters = [snapshot.clusters.get((user, station), _NO_CLUSTERS) for user in users]
        slot = Slot(
            time_s=snapshot.time_s,
            base_station=station,
            users=users,
            csi=csi,
            max_users=min(self.transmission.max_users, csi.shape[2]),
            average_rates=np.array([self.average[user] for user in users]),
            waited=np.array([step - self.last_served.setdefault(user, step - 1) for user in users]),
            clusters=clusters if getattr(self.scheduler, "needs_clusters", False) else [],
            interference=np.column_stack([self.interference.get((user, cell), np.zeros(len(csi))) for user in users]),
        )
        return choice_of(self.scheduler, slot, PolicyGuard("scheduler", self.name, lambda: slot.time_s))

    def serve(self, instant: _Instant, step: int, band_hz: Floats, log: Log) -> None:
        names = instant.snapshot.users
        rows = np.flatnonzero(instant.cell >= 0)
        cells = instant.cell[rows]
        granted = np.zeros((len(rows), instant.csi.shape[1]), bool)
        for cell in np.unique(cells).tolist():
            granted[cells == cell] = self._choose(instant, step, cell, rows[cells == cell]).T
        ones = np.ones(len(rows), np.int64)
        grants = Grants(rows, granted * 1, granted, ones, 1.0 * ones, np.zeros(granted.shape))
        streams = cell_streams(
            instant.csi[:, :, None], grants, cells, len(instant.ports), built_in_precoder(self.transmission.precoder)
        )
        sinr = downlink_sinr(instant.links, streams, rows, granted, 1.0, 1)[..., 0]
        foreign = downlink_interference(
            instant.links, streams, rows, cells[:, None] == np.arange(len(instant.ports)), ones
        )
        rates = np.log2(1 + sinr) / granted.shape[1]
        memory = self.transmission.averaging_snapshots
        measured = self.interference
        self.interference = {}
        for row, cell, now, rate, served in zip(
            rows, cells.tolist(), foreign, rates.sum(axis=1), granted.sum(axis=1), strict=True
        ):
            user = names[row]
            old = measured.get((user, cell), now)
            self.interference[user, cell] = old + (now - old) / memory
            self.average[user] += (rate - self.average[user]) / memory
            self.delivered[user] += float(rate * band_hz[cell])
            self.last_served |= {user: step} if served else {}
        self.streams += float(granted.sum() / granted.shape[1])
        at, band = np.nonzero(granted)
        order = np.lexsort((band, cells[at]))
        at = at[order]
        band = band[order]
        stations = [instant.snapshot.base_stations[cell] for cell in cells[at]]
        keys = [[self.name] * len(at), [instant.snapshot.time_s] * len(at), stations, band.astype(np.int32)]
        log([*keys, [names[row] for row in rows[at]], decibels(sinr[at, band]), rates[at, band] * band_hz[cells[at]]])


def _summary(name: str, sum_rate_bps: float, streams: float, user_bps: dict[str, float]) -> dict[str, Any]:
    rates_bps = np.array(list(user_bps.values()) or [0.0])
    return {
        "scheduler": name,
        "sum_rate_bps": sum_rate_bps,
        "p5_rate_bps": float(np.quantile(rates_bps, 0.05)),
        "jain_index": jain_index(rates_bps),
        "mean_streams": streams,
        "user_rates_bps": user_bps,
    }


def _on_channels(
    source: Source, schedulers: Mapping[str, Scheduler], transmission: Transmission, budget: LinkBudget | None, log: Log
) -> list[dict[str, Any]]:
    """Buffers are full, and a rate is Shannon's."""
    known("precoder", transmission.precoder, PRECODERS, "precoder, for a run without a network")
    contenders = [_Contender(name, each, transmission) for name, each in schedulers.items()]
    clusters = any(getattr(each, "needs_clusters", False) for each in schedulers.values())
    first, snapshots = with_first(source.snapshots(clusters=clusters))
    budgets = cell_budgets(source, first.base_stations, budget)
    presence = Counter[str]()
    steps = 0
    for steps, instant in enumerate(_instants(snapshots, source.scenario, transmission, budgets), 1):
        presence.update(instant.snapshot.users)
        for contender in contenders:
            contender.serve(instant, steps, budgets.band_hz, log)
    if not presence:
        raise InputError(
            "no user is present at any snapshot once its CSI has arrived. Lower csi_delay_s, or run for longer."
        )
    return [
        _summary(
            each.name,
            sum(each.delivered.values()) / steps,
            each.streams / steps,
            {user: each.delivered[user] / count for user, count in presence.items()},
        )
        for each in contenders
    ]


def _in_network(
    source: Source, schedulers: Mapping[str, Scheduler], transmission: Transmission, budget: LinkBudget | None, log: Log
) -> list[dict[str, Any]]:
    """With the network's traffic, or full buffers where it has none."""
    scenario = source.scenario
    assert scenario.network
    changes = {key: getattr(transmission, key) for key in ("precoder", "max_users", "csi_delay_s", "csi_snr_db")}
    changes["averaging_s"] = transmission.averaging_snapshots * scenario.network.slot_s
    changes |= {"traffic": {}} if all(traffic.kind == "none" for _, traffic in scenario.traffics()) else {}
    usual = validate(Network, dict(with_budget(scenario.network, budget)) | changes, f"{source}: network")
    cases = [usual.model_copy(update={"scheduler": PolicyObject.of(each)}) for each in schedulers.values()]
    names = list(schedulers)
    streams = np.zeros(len(names))

    def watch(number: int, network: RadioNetwork) -> None:
        def note(time_s: float, sent: TransportBlocks) -> None:
            at, band = np.nonzero(sent.prbs)
            streams[number] += sent.layers[at].sum() / sent.prbs.shape[1] * usual.slot_s / source.duration_s
            rate_bps = (sent.delivered_bits / sent.prbs.sum(axis=1))[at] * sent.prbs[at, band] / usual.slot_s
            keys = [[names[number]] * len(at), [time_s] * len(at), [network.cells[cell] for cell in sent.cell[at]]]
            users = [network.users.names[row] for row in sent.rows[at]]
            log([*keys, band.astype(np.int32), users, sent.sinr_db[at], rate_bps])

        network.on_slot = note

    return [
        _summary(names[number], figures["throughput_bps"], float(streams[number]), figures["user_throughput_bps"])
        for number, figures in enumerate(run_networks(source, cases, watch, transmission.subbands))
    ]


def _by_name(schedulers: Any) -> dict[str, Scheduler]:
    if not isinstance(schedulers, Mapping):
        listed = schedulers if isinstance(schedulers, list | tuple) else [schedulers]
        schedulers = {each if isinstance(each, str) else type(each).__name__: each for each in listed}
    return {
        name: each
        if not isinstance(each, str)
        else load_policy(each, "select")
        if is_own(each)
        else NETWORK_SCHEDULERS[known("scheduler", each, list(NETWORK_SCHEDULERS), "schedule")]
        for name, each in schedulers.items()
    }


def schedule(
    source: Source,
    schedulers: Mapping[str, Scheduler | str] | Sequence[Scheduler | str] | None = None,
    transmission: Transmission | None = None,
    budget: LinkBudget | None = None,
    *,
    out: str | Path | None = None,
) -> Result:
    """Compare schedulers, by default the baselines, on a stored run or a live `Simulation`.

    With a `[network]`, the defaults are that network's, and each scheduler runs in it. Otherwise they are
    `Transmission()` and `LinkBudget()`. out: a .parquet or .csv file for the allocations, else kept in memory.
    """
    check_source(source)
    study = _in_network if source.scenario.network else _on_channels
    result = Result()
    with logging_to(out, _SCHEMA, result) as log:
        result.summaries = study(
            source, _by_name(schedulers or SCHEDULERS), transmission or Transmission.of(source.scenario), budget, log
        )
    return result
