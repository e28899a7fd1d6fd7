"""Multiuser MIMO in the downlink, snapshot by snapshot, for several schedulers in one pass."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from scenario_sim.arrays import Complexes, Floats, Ints, decibels
from scenario_sim.errors import InputError, known, warn
from scenario_sim.network.mac.schedulers import SCHEDULERS, Scheduler, Slot, choice_of
from scenario_sim.network.phy.precoding import PRECODERS, precode
from scenario_sim.network.radio.budget import LinkBudget, require_within
from scenario_sim.scenario.plugins import PolicyGuard
from scenario_sim.scenario.settings import Scenario
from scenario_sim.store.snapshots import Link, Snapshot
from scenario_sim.streams import generator
from scenario_sim.studies.results import Result, Source, check_source, logging_to

_SCHEMA = pa.schema(
    {"scheduler": pa.string(), "time_s": pa.float64(), "base_station": pa.string(), "subband": pa.int32()}
    | {"user": pa.string(), "sinr_db": pa.float64(), "rate_bps": pa.float64()}
)
_NO_CLUSTERS = np.empty((0, 3), np.int64)


@dataclass(frozen=True)
class Transmission:
    """How base stations precode, and how good their CSI is."""

    precoder: str = "zf"
    """mrt, zf or rzf."""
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
        known("precoder", self.precoder, PRECODERS, "precoder")
        limits = {"max_users": (1, 1e6), "subbands": (1, 1e6), "csi_delay_s": (0, 1e6), "csi_snr_db": (-100, 300)}
        require_within(self, **limits, averaging_snapshots=(1, 1e9))


@dataclass(frozen=True)
class _Instant:
    """The true and the estimated channels at one snapshot."""

    snapshot: Snapshot
    cells: dict[str, list[str]]  # the users of each base station that it has CSI for
    heard: dict[Link, Complexes]  # [sub-band, BS port], after the user's combiner
    csi: dict[Link, Complexes]


def _instants(
    snapshots: Iterator[Snapshot], scenario: Scenario, transmission: Transmission, budget: LinkBudget
) -> Iterator[_Instant]:
    """What all schedulers share: who belongs to which cell, the true channels, and their estimates."""
    rate_hz, subcarriers = scenario.output.snapshot_rate_hz, scenario.radio.subcarriers
    lag, bands = round(transmission.csi_delay_s * rate_hz), min(transmission.subbands, subcarriers)
    if abs(lag - transmission.csi_delay_s * rate_hz) > 1e-6:
        warn(
            f"csi_delay_s is no whole number of snapshots, so {lag / rate_hz:g} s is used. Change "
            "output.snapshot_rate_hz to suit it."
        )
    middles, scale = (
        ((np.arange(bands) + 0.5) * subcarriers / bands).astype(int),
        10 ** (budget.snr_db(scenario.radio) / 20),
    )
    past: deque[dict[Link, Complexes]] = deque(maxlen=lag + 1)
    for snapshot in snapshots:
        serving = {
            user: snapshot.base_stations[row.argmax()]
            for user, row in zip(snapshot.users, snapshot.gain_db, strict=True)
        }
        h = {
            link: scale * full[..., middles].transpose(2, 0, 1).astype(complex)
            for link, full in snapshot.channels.items()
        }
        combiners = {
            user: np.linalg.svd(h[user, station], full_matrices=False)[0][..., :1].conj()
            for user, station in serving.items()
            if (user, station) in h and h[user, station].shape[1] > 1
        }
        past.append(
            {
                link: (own * combiners[link[0]]).sum(axis=1) if link[0] in combiners else own[:, 0]
                for link, own in h.items()
            }
        )
        cells, csi = defaultdict(list), {}
        for link in serving.items() if len(past) > lag else ():
            if link in past[0] and link in past[-1]:
                cells[link[1]].append(link[0])
                csi[link] = estimate = past[0][link]
                if transmission.csi_snr_db is not None:
                    noise = generator(scenario.seed, "csi", *link, round(snapshot.time_s * rate_hz)).standard_normal(
                        (*estimate.shape, 2)
                    )
                    sigma = np.sqrt(np.mean(np.abs(estimate) ** 2) / 2) * 10 ** (-transmission.csi_snr_db / 20)
                    csi[link] = estimate + sigma * noise.view(complex)[..., 0]
        if len(past) > lag:
            yield _Instant(snapshot, cells, past[-1], csi)


def _from_other_cells(instant: _Instant, station: str, beams: Mapping[str, tuple[Complexes, Ints]]) -> Floats:
    """[sub-band, user]: the power that a cell's users receive, over the noise."""
    users = instant.cells[station]
    power = np.zeros((len(beams[station][0]), len(users)))
    for other, (foreign, _) in beams.items():
        if other != station:
            silent = np.zeros(foreign.shape[:2])
            leaking = np.stack([instant.heard.get((user, other), silent) for user in users], axis=1)
            power += (np.abs(leaking @ foreign) ** 2).sum(axis=2)
    return power


@dataclass
class _Contender:
    """One scheduler's averages and totals."""

    name: str
    scheduler: Scheduler
    transmission: Transmission
    average: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    last_served: dict[str, int] = field(default_factory=dict)
    delivered: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # bit/s/Hz, summed over snapshots
    interference: dict[Link, Floats] = field(default_factory=dict)  # [sub-band], averaged as the rates are
    streams: float = 0.0

    def _beams(self, instant: _Instant, step: int, station: str, users: list[str]) -> tuple[Complexes, Ints]:
        csi = np.stack([instant.csi[user, station] for user in users], axis=1)
        csi.flags.writeable = False
        clusters = [instant.snapshot.clusters.get((user, station), _NO_CLUSTERS) for user in users]
        slot = Slot(
            time_s=instant.snapshot.time_s,
            base_station=station,
            users=list(users),
            csi=csi,
            max_users=min(self.transmission.max_users, csi.shape[2]),
            average_rates=np.array([self.average[user] for user in users]),
            waited=np.array([step - self.last_served.setdefault(user, step - 1) for user in users]),
            clusters=clusters if getattr(self.scheduler, "needs_clusters", False) else [],
            interference=np.column_stack(
                [self.interference.get((user, station), np.zeros(len(csi))) for user in users]
            ),
        )
        chosen = choice_of(self.scheduler, slot, PolicyGuard("scheduler", self.name, lambda: slot.time_s))
        return precode(csi, chosen, self.transmission.precoder)

    def serve(self, instant: _Instant, step: int, band_hz: float, log: Callable[[list[Any]], None]) -> None:
        beams = {station: self._beams(instant, step, station, users) for station, users in instant.cells.items()}
        measured, self.interference = self.interference, {}
        for station, users in instant.cells.items():
            own, streams = beams[station]
            bands, stream = np.nonzero(streams >= 0)
            rows = streams[bands, stream]
            powers = np.abs(np.stack([instant.heard[user, station] for user in users], axis=1) @ own)[bands, rows] ** 2
            signal = powers[np.arange(len(rows)), stream]
            powers[np.arange(len(rows)), stream] = 0
            foreign = _from_other_cells(instant, station, beams)
            for user, now in zip(users, foreign.T, strict=True):
                old = measured.get((user, station), now)
                self.interference[user, station] = old + (now - old) / self.transmission.averaging_snapshots
            sinr = signal / (1 + powers.sum(axis=1) + foreign[bands, rows])
            rates = np.log2(1 + sinr) / len(streams)
            for user, rate in zip(users, np.bincount(rows, rates, len(users)).tolist(), strict=True):
                self.average[user] += (rate - self.average[user]) / self.transmission.averaging_snapshots
                self.delivered[user] += rate
            self.last_served |= {users[row]: step for row in rows}
            self.streams += len(rows) / len(streams)
            keys = [[value] * len(rows) for value in (self.name, instant.snapshot.time_s, station)]
            log([*keys, bands.astype(np.int32), [users[row] for row in rows], decibels(sinr), rates * band_hz])

    def summary(self, presence: Counter[str], steps: int, band_hz: float) -> dict[str, Any]:
        rates_bps = np.array([self.delivered[user] * band_hz / count for user, count in presence.items()])
        return {
            "scheduler": self.name,
            "sum_rate_bps": sum(self.delivered.values()) * band_hz / steps,
            "p5_rate_bps": float(np.quantile(rates_bps, 0.05)),
            "jain_index": float(rates_bps.mean() ** 2 / (rates_bps**2).mean()) if rates_bps.any() else None,
            "mean_streams": self.streams / steps,
            "user_rates_bps": dict(zip(presence, rates_bps.tolist(), strict=True)),
        }


def schedule(
    source: Source,
    schedulers: Mapping[str, Scheduler] | None = None,
    transmission: Transmission | None = None,
    budget: LinkBudget | None = None,
    *,
    out: str | Path | None = None,
) -> Result:
    """Compare schedulers, by default the baselines, on a stored run or a live `Simulation`.

    out: a .parquet or .csv file for the allocations, which otherwise stay in memory.
    """
    check_source(source)
    transmission, budget, result = transmission or Transmission(), budget or LinkBudget(), Result()
    contenders = [_Contender(name, each, transmission) for name, each in (schedulers or SCHEDULERS).items()]
    snapshots = source.snapshots(clusters=any(getattr(each.scheduler, "needs_clusters", False) for each in contenders))
    presence, steps, band_hz = Counter[str](), 0, budget.band_hz(source.scenario.radio)
    with logging_to(out, _SCHEMA, result) as log:
        for steps, instant in enumerate(_instants(snapshots, source.scenario, transmission, budget), 1):
            presence.update(instant.snapshot.users)
            for contender in contenders:
                contender.serve(instant, steps, band_hz, log)
        if not presence:
            raise InputError(
                "no user is present at any snapshot once its CSI has arrived. Lower csi_delay_s, or run for longer."
            )
    result.summaries = [contender.summary(presence, steps, band_hz) for contender in contenders]
    return result
