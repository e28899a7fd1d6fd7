"""The large-scale calibration of TR 38.901, 7.8.1: coupling gain, SINR and SIR of users dropped over a network."""

import itertools
from typing import Any

import numpy as np

from scenario_sim.arrays import Floats
from scenario_sim.network.radio.budget import LinkBudget
from scenario_sim.validation.findings import Finding, Outcome, Panel, Series, at_most, ecdf, noted, quietly
from scenario_sim.validation.reference import Reference, Row

QUANTITIES = {"coupling_gain_db": "coupling gain", "sinr_db": "SINR", "sir_db": "SIR"}
_URBAN = {"UMi": ("urban-micro", 200, 10, 10, 44), "UMa": ("urban-macro", 500, 25, 35, 49)}
_USERS_IN_A_WORLD = 1000


def layout(name: str, glass: str) -> tuple[dict[str, Any], float]:
    """The scenario of a case such as UMi-6GHz, and the power of a sector in dBm."""
    kind = name.partition("-")[0]
    carrier_ghz = float(name.partition("-")[2].removesuffix("GHz"))
    radio = {"carrier_hz": carrier_ghz * 1e9, "bandwidth_hz": 20e6 if carrier_ghz == 6 else 100e6}
    shared = {"duration_s": 0, "radio": radio, "output": {"tables": ["links"]}}
    group = {"name": "u", "count": _USERS_IN_A_WORLD}
    if kind in _URBAN:
        preset, distance_m, mast_m, least_m, power_dbm = _URBAN[kind]
        array = {"pattern": "sector", "subarray": {"rows": 10, "tilt_deg": 12}}
        return shared | {
            "environment": {"preset": preset, "multipath": False, "coated_glass": glass},
            "hexagonal": {
                "sites": 19,
                "site_distance_m": distance_m,
                "height_m": mast_m,
                "wrap_around": True,
                "array": array,
            },
            "groups": [group | {"indoor_share": 0.8, "model": {"kind": "static", "min_distance_m": least_m}}],
        }, power_dbm if carrier_ghz == 6 else 35
    stations = [
        {
            "name": f"{x},{y},{azimuth}",
            "site": f"{x},{y}",
            "position_m": [x, y, 3],
            "array": {"pattern": "sector", "azimuth_deg": azimuth, "subarray": {"rows": 10, "tilt_deg": 20}},
        }
        for x, y, azimuth in itertools.product(range(-50, 51, 20), (-10, 10), (30, 150, 270))
    ]
    return shared | {
        "environment": {"preset": "indoor-office", "multipath": False},
        "base_stations": stations,
        "groups": [group | {"model": {"kind": "static", "height_m": 1, "area": {"box_m": [-60, -25, 60, 25]}}}],
    }, 24


def drop(seed: int, worlds: int, name: str, glass: str, los: str | None = None) -> dict[str, Floats]:
    """Each of QUANTITIES by user, toward its strongest sector."""
    scenario, power_dbm = layout(name, glass)
    scenario["environment"] |= {"los": los} if los else {}
    runs = [quietly(scenario | {"seed": seed * 1000 + world}) for world in range(worlds)]
    gain_db = np.vstack([next(run.snapshots(channels=False)).gain_db for run in runs])
    others_db = 10 * np.log10(np.sort(10 ** (gain_db / 10), axis=1)[:, :-1].sum(axis=1))
    sinr_db = LinkBudget(power_dbm).measure(gain_db, runs[0].scenario.radio).sinr_db.max(axis=1)
    return dict(zip(QUANTITIES, (gain_db.max(axis=1), sinr_db, gain_db.max(axis=1) - others_db), strict=True))


def _findings(name: str, year: int, ours: dict[str, Floats], rows: list[Row]) -> list[Finding]:
    findings = []
    percentiles = [row["percentile"] for row in rows]
    for key, quantity in QUANTITIES.items():
        values = np.percentile(ours[key], percentiles)
        mean = np.array([row[f"{key}_mean"] for row in rows])
        worst = int(np.abs(values - mean).argmax())
        if year == 2016:
            label = f"{name}, {quantity}: largest distance from the 2016 mean (dB)"
            findings.append(at_most(label, abs(values - mean)[worst], 1.5, f"at {percentiles[worst]:g}%"))
        else:
            low, high = (np.array([row[f"{key}_{end}"] for row in rows]) for end in ("min", "max"))
            outside_db = float(np.maximum(np.maximum(low - values, values - high), 0).max())
            remark = f"at most {abs(values - mean)[worst]:.1f} dB from the mean"
            findings.append(at_most(f"{name}, {quantity}: outside the 2025 range by (dB)", outside_db, 0, remark))
    return findings


def calibration(seed: int, effort: int, reference: Reference) -> Outcome:
    findings: list[Finding] = []
    panels: dict[tuple[str, str], Panel] = {}
    for year, table, glass in ((2016, "R1-165974", "release-16"), (2025, "R1-2506406", "release-19")):
        for name, own in itertools.groupby(reference.rows(f"large_scale_{table}"), lambda row: row["scenario"]):
            rows = list(own)
            ours = drop(seed, 8 * effort, name, glass)
            findings += _findings(name, year, ours, rows)
            kind, _, carrier = name.partition("-")
            for key in ("coupling_gain_db", "sinr_db") if year == 2016 else ():
                panel = panels.setdefault((kind, key), Panel(f"{QUANTITIES[key]} (dB)", "share of users", title=kind))
                means = [row[f"{key}_mean"] for row in rows]
                shares = [row["percentile"] / 100 for row in rows]
                colour = len(panel.series) // 2
                panel.series.extend(
                    [
                        ecdf(carrier, ours[key], "-", colour),
                        Series("" if colour else "3GPP mean", means, shares, "o", colour),
                    ]
                )
    return Outcome(findings, list(panels.values()))


def blended(seed: int, effort: int, reference: Reference) -> Outcome:
    """What a blended level costs in that calibration. It is not meant to meet it."""
    findings = []
    panels = []
    for name in ("UMi-6GHz", "UMa-6GHz"):
        rows = [row for row in reference.rows("large_scale_R1-165974") if row["scenario"] == name]
        ours = drop(seed, 8 * effort, name, "release-16", "blended")
        for each in _findings(name, 2016, ours, rows):
            findings.append(noted(f"Blended {each.quantity}", each.ours, each.remark))
        means = Series(
            "3GPP mean", [row["sinr_db_mean"] for row in rows], [row["percentile"] / 100 for row in rows], "o"
        )
        panels.append(Panel("SINR (dB)", "share of users", [ecdf("blended", ours["sinr_db"]), means], name))
    return Outcome(findings, panels)
