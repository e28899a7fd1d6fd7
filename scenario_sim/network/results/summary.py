"""The figures of a network run, gathered in memory that does not grow with its duration."""

import math
from collections import Counter
from typing import Any

import numpy as np

from scenario_sim.arrays import Floats
from scenario_sim.network.mac.mac import TransportBlocks
from scenario_sim.network.mac.queues import DROP_CAUSES, Packet
from scenario_sim.network.radio.carrier import Carrier
from scenario_sim.network.rrc.connections import Change
from scenario_sim.network.rrc.events import TIME_SLACK_S
from scenario_sim.network.state import UserRows

_BIN = 1e-3  # relative
_SATISFIED_SHARE = 0.99


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


class _Histogram:
    """Quantiles of positive values, to a thousandth."""

    def __init__(self) -> None:
        self._counts, self._sum = Counter[int](), 0.0

    def add(self, value: float) -> None:
        self._counts[round(math.log(value) / _BIN)] += 1
        self._sum += value

    def figures(self, name: str, *percentiles: int) -> dict[str, float | None]:
        bins = sorted(self._counts)
        below, total = np.cumsum([self._counts[each] for each in bins]), self._counts.total()
        return {f"mean_{name}": _ratio(self._sum, total)} | {
            f"p{p}_{name}": math.exp(_BIN * bins[np.searchsorted(below, total * p / 100)]) if total else None
            for p in percentiles
        }


class Summary:
    """docs/network.md defines each figure."""

    bits: Floats  # [user], delivered so far
    _judged: Floats  # [user, 2]: packets that were on time, and all whose deadline has passed or was met

    def __init__(self, roster: UserRows, deadline_s: float) -> None:
        self._deadline_s, self._totals = deadline_s, Counter[str]()
        self._delays, self._rates, self._beam_outages = _Histogram(), _Histogram(), _Histogram()
        self._user_bps: dict[str, float] = {}
        self._bits = 0.0
        roster.keep(self, bits=0.0, _judged=np.zeros(2))

    def packet(self, row: int, packet: Packet, time_s: float, fate: str) -> None:
        delay_s = time_s - packet.arrival_s
        self._totals[fate] += 1
        self._totals[f"{fate}_bytes"] += packet.size
        if fate == "delivered":
            self._delays.add(delay_s)
            self._rates.add(8 * packet.size / delay_s)
        late = delay_s > self._deadline_s + TIME_SLACK_S
        if fate not in ("queued", "user_left") or late:
            self._judged[row] += fate == "delivered" and not late, 1

    def transmissions(self, sent: TransportBlocks) -> None:
        first = sent.attempt == 1
        self.bits[sent.rows] += sent.delivered_bits
        self._totals["blocks"] += int(np.count_nonzero(first))
        self._totals["failed_blocks"] += int(np.count_nonzero(first > sent.ok))

    def change(self, change: Change, resumed_s: float) -> None:
        if change.event == "beam-failure":
            self._totals["beam_failures"] += 1
            if resumed_s > change.time_s:
                self._beam_outages.add(resumed_s - change.time_s)

    def release(self, row: int, user: str, stay_s: float) -> None:
        on_time, judged = map(int, self._judged[row])
        satisfied = bool(judged) and on_time >= _SATISFIED_SHARE * judged
        self._totals.update(on_time=on_time, judged=judged, satisfied=int(satisfied), judged_users=int(judged > 0))
        self._bits += self.bits[row]
        if stay_s > 0:
            self._user_bps[user] = float(self.bits[row] / stay_s)

    def throughput(self, carrier: Carrier, duration_s: float, busy_prbs: dict[str, float]) -> dict[str, Any]:
        rates_bps, totals = np.array(list(self._user_bps.values()) or [0.0]), self._totals
        offered_prbs = carrier.prbs.sum() * duration_s * carrier.slots_per_s
        load = {cell: float(prbs / offered_prbs) for cell, prbs in busy_prbs.items()}
        return {
            "throughput_bps": float(self._bits / duration_s),
            "spectral_efficiency_bps_per_hz": float(self._bits / (duration_s * carrier.band_hz * len(load))),
            "mean_user_throughput_bps": float(rates_bps.mean()),
            "p5_user_throughput_bps": float(np.quantile(rates_bps, 0.05)),
            "mean_load": sum(load.values()) / len(load),
            "first_attempt_error_rate": _ratio(totals["failed_blocks"], totals["blocks"]),
            "user_throughput_bps": self._user_bps,
            "cell_load": load,
        }

    def packets(self) -> dict[str, Any]:
        totals, fates = self._totals, {"delivered": ["delivered"], "dropped": DROP_CAUSES, "queued": ["queued"]}
        fates = {"offered": ["delivered", "queued", *DROP_CAUSES]} | fates
        figures: dict[str, Any] = {f"{name}_packets": sum(totals[f] for f in own) for name, own in fates.items()}
        figures |= {f"{name}_bytes": sum(totals[f"{f}_bytes"] for f in own) for name, own in fates.items()}
        figures |= {f"drops_{cause}": totals[cause] for cause in DROP_CAUSES}
        figures |= self._delays.figures("delay_s", 50, 95, 99) | self._rates.figures("packet_throughput_bps", 5, 50, 95)
        if self._deadline_s < math.inf:
            figures["on_time_share"] = _ratio(totals["on_time"], totals["judged"])
            figures["satisfied_share"] = _ratio(totals["satisfied"], totals["judged_users"])
        return figures

    def beams(self) -> dict[str, Any]:
        return {"beam_failures": self._totals["beam_failures"]} | self._beam_outages.figures("beam_outage_s", 95)
