"""Full buffers in a dense city: what a free choice of rank carries, and what the shortcuts change."""

from typing import Any

import numpy as np

from scenario_sim.arrays import Bools, Floats
from scenario_sim.network.mac.schedulers import by_priority
from scenario_sim.network.policies import Slot
from scenario_sim.scenario.network import DIRECTIONS
from scenario_sim.validation.findings import Finding, Outcome, Panel, Series, at_least, at_most, ecdf, quietly
from scenario_sim.validation.reference import Reference

_BAND_HZ = 20e6
_SETTLING_S = 0.1
_SPEEDS_AND_PERIODS = (
    (0.1, 0.005),
    (0.25, 0.005),
    (0.25, 0.01),
    (0.25, 0.04),
    (1, 0.002),
    (3, 0.01),
    (7, 0.002),
    (30, 0.01),
)


def dense_city(seed: int, duration_s: float, **network: Any) -> dict[str, Any]:
    """21 sectors of 32 ports, and 210 users of one port at 3 km/h, four in five of them indoors."""
    array = {
        "kind": "planar",
        "columns": 8,
        "rows": 2,
        "polarisation": "slant",
        "subarray": {"rows": 4, "tilt_deg": 12},
    }
    walkers = {"kind": "random-waypoint", "speed_mps": 3 / 3.6, "min_distance_m": 10}
    return {
        "seed": seed,
        "duration_s": duration_s,
        "environment": {"preset": "urban-macro"},
        "radio": {"carrier_hz": 4e9, "bandwidth_hz": _BAND_HZ, "subcarriers": 12},
        "hexagonal": {"sites": 7, "site_distance_m": 200, "wrap_around": True, "array": array},
        "groups": [{"name": "walker", "count": 210, "indoor_share": 0.8, "model": walkers}],
        "network": {"warm_up_s": _SETTLING_S * (duration_s > _SETTLING_S)} | network,
        "output": {"tables": ["handovers"]},
    }


def _efficiencies(scenario: dict[str, Any]) -> Floats:
    """[user], in bit/s/Hz."""
    return np.divide(list((quietly(scenario).network or {})["user_throughput_bps"].values()), _BAND_HZ)


def one_site(seed: int, speed_mps: float, duration_s: float, ports: int, **network: Any) -> float:
    """The spectral efficiency of one wrapped site with 30 users."""
    scenario = dense_city(seed, duration_s, **network)
    scenario["hexagonal"]["sites"] = 1
    scenario["radio"]["subcarriers"] = 6
    array = {"elements": ports // 2, "polarisation": "dual"} if ports > 1 else {}
    model = {"kind": "random-waypoint", "speed_mps": speed_mps, "min_distance_m": 10}
    scenario["groups"] = [{"name": "u", "count": 30, "array": array, "model": model}]
    return float((quietly(scenario).network or {})["spectral_efficiency_bps_per_hz"])


def free_rank(seed: int, effort: int, _: Reference) -> Outcome:
    """More freedom must not do worse: any rank for up to four users, against each cap on either."""
    caps = [{"max_layers": 1}, {"max_layers": 2}, {"max_users": 2}]
    speeds_kmh = (3, 30, 120)
    findings = []
    panels = []
    for direction in DIRECTIONS:
        rates = np.array(
            [
                [one_site(seed, speed / 3.6, 0.2 + 0.04 * effort, 4, direction=direction, **cap) for cap in [{}, *caps]]
                for speed in speeds_kmh
            ]
        )
        for speed, (free, *capped) in zip(speeds_kmh, rates.tolist(), strict=True):
            quantity = f"{direction} at {speed} km/h: free choice over the best capped one"
            findings.append(at_least(quantity, 0.95, [free / max(capped)], f"{free:.1f} bit/s/Hz"))
        names = ["free", *(f"{key} = {value}" for cap in caps for key, value in cap.items())]
        curves = [Series(name, speeds_kmh, rates[:, number], "o-", number) for number, name in enumerate(names)]
        panels.append(Panel("speed (km/h)", "bit/s/Hz a cell", curves, direction))
    return Outcome(findings, panels)


class FullGroups:
    """A scheduler that fills all room, in turn. The built-in ones choose a group size, which a near tie can flip."""

    def select(self, slot: Slot) -> Bools:
        return by_priority(slot, np.tile(slot.waited, (len(slot.csi), 1)), slot.room)


def _interpolation(seed: int, effort: int) -> Finding:
    shifts = {}
    for speed_mps, period_s in _SPEEDS_AND_PERIODS:
        usual, exact = (
            one_site(seed, speed_mps, 0.2 + 0.04 * effort, 1, csi_period_s=period_s, scheduler=FullGroups(), **keys)
            for keys in ({}, {"refresh_wavelengths": 0})
        )
        shifts[f"{speed_mps:g} m/s with CSI every {1e3 * period_s:g} ms"] = abs(100 * (usual / exact - 1))
    worst = max(shifts, key=shifts.__getitem__)
    return at_most("H interpolated, 0.1 to 30 m/s: largest change of throughput (%)", shifts[worst], 3, worst)


def shortcuts(seed: int, effort: int, _: Reference) -> Outcome:
    cases: dict[str, dict[str, int]] = {"exact": {"refresh_wavelengths": 0, "strong_links": 0}, "both shortcuts": {}}
    users = {
        name: _efficiencies(dense_city(seed, _SETTLING_S * (2 + effort // 2), **keys)) for name, keys in cases.items()
    }
    shifts = {name: 100 * (own.mean() / users["exact"].mean() - 1) for name, own in users.items() if name != "exact"}
    findings = [
        at_most(f"{name}: change of mean throughput (%)", abs(s), 3, f"{s:+.1f}%") for name, s in shifts.items()
    ]
    curves = [ecdf(name, own, colour=number) for number, (name, own) in enumerate(users.items())]
    return Outcome(
        [*findings, _interpolation(seed, effort)],
        [Panel("a user's spectral efficiency (bit/s/Hz)", "share of users", curves)],
    )
