"""Throughput against outside results: the companies' means in TR 37.910, ITU's requirements, and nrsls 0.1."""

import itertools
import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np

from scenario_sim.arrays import Floats
from scenario_sim.scenario.network import DOWNLINK, UPLINK
from scenario_sim.scenario.shipped import examples_folder
from scenario_sim.validation.findings import Outcome, Panel, Series, at_least, ecdf, near, noted, quietly
from scenario_sim.validation.reference import Reference

# In bit/s/Hz: a cell's mean, and the user's at the 5th percentile.
_COMPANIES = {"dense urban": (11.04, 0.37), "indoor": (10.95, 0.36), "rural": (5.92, 0.16)}
_UPLINK_REQUIRED = {"dense urban": (5.4, 0.15), "indoor": (6.75, 0.21), "rural": (1.6, 0.045)}
# P0 and α, which the evaluation leaves to each company.
_UPLINK_CONTROL = {"dense urban": (-86, 0.9), "indoor": (-60, 0.6), "rural": (-86, 0.8)}
_NRSLS_FULL = {"one user": (4.59, 0.198), "several users": (9.77, 0.358)}
_NRSLS_FTP_MBPS = {0.3478: 72.0, 0.7536: 34.5, 1.0509: 20.8}  # by files a second of each user
_BAND_HZ = 10e6
_FILE_BITS = 4e6


def imt_case(name: str, direction: str) -> dict[str, Any]:
    """The dense urban examples, and what ITU-R M.2412 changes for the other test environments."""
    example = "imt-dense-urban" if direction == DOWNLINK else "imt-dense-urban-uplink"
    case = tomllib.loads((examples_folder() / f"{example}.toml").read_text("utf-8"))
    case["output"] = {"tables": ["handovers"]}
    network = case["network"]
    indoor, car = case["groups"]
    if direction == UPLINK:
        network["p0_dbm"], network["alpha"] = _UPLINK_CONTROL[name]
    if name == "rural":
        case["environment"] = {"preset": "rural-macro"}
        case["radio"]["carrier_hz"] = 700e6
        column = {"rows": 8, "spacing_m": 0.343, "tilt_deg": 10}
        case["hexagonal"] |= {"site_distance_m": 1732, "height_m": 35}
        case["hexagonal"]["array"] |= {"columns": 4, "rows": 1, "subarray": column}
        for group in (indoor, car):
            group |= {"count": 105, "array": {"polarisation": "dual"}}
        car["model"]["speed_mps"] = 120 / 3.6
        network |= {"power_dbm": 46, "max_users": 4}
    if name == "indoor":
        case["environment"] = {"preset": "indoor-office"}
        del case["hexagonal"]
        array = {
            "kind": "planar",
            "columns": 4,
            "rows": 4,
            "polarisation": "slant",
            "pattern": "ceiling",
            "tilt_deg": 90,
        }
        places = itertools.product(range(-50, 51, 20), (-10, 10))
        case["base_stations"] = [{"name": f"{x},{y}", "position_m": [x, y, 3], "array": array} for x, y in places]
        model = indoor["model"] | {"min_distance_m": 0, "area": {"box_m": [-60, -25, 60, 25]}}
        case["groups"] = [{"name": "u", "count": 120, "array": indoor["array"], "model": model}]
        network["power_dbm"] = 21
    return case


def nrsls_case(**network: Any) -> dict[str, Any]:
    """Dense urban with rows half a wavelength apart, and walls of the two materials."""
    case = imt_case("dense urban", DOWNLINK)
    case["environment"] = {"preset": "urban-macro", "high_loss_share": 0.2, "spreads": "release-16"}
    del case["hexagonal"]["array"]["subarray"]["spacing_m"]
    case["network"] |= {"scheduler": "proportional-fair"} if network.get("max_users") == 1 else {}
    case["network"] |= network
    return case


def _efficiencies(case: dict[str, Any], seed: int, effort: int) -> tuple[list[float], Floats]:
    """A cell's mean in each world, and the users of all worlds."""
    summaries = [quietly(case | {"seed": seed * 1000 + world}).network or {} for world in range(_worlds(effort))]
    users = np.concatenate([list(each["user_throughput_bps"].values()) for each in summaries]) / _BAND_HZ
    return [each["spectral_efficiency_bps_per_hz"] for each in summaries], users


def _worlds(effort: int) -> int:
    return (effort + 1) // 2


def _panel(users: Mapping[str, Floats]) -> Panel:
    curves = [ecdf(name, own, colour=number) for number, (name, own) in enumerate(users.items())]
    return Panel("a user's spectral efficiency (bit/s/Hz)", "share of users", curves)


def imt_downlink(seed: int, effort: int, _: Reference) -> Outcome:
    findings = []
    users = {}
    means = {}
    for name, (mean, edge) in _COMPANIES.items():
        means[name], users[name] = _efficiencies(imt_case(name, DOWNLINK), seed, effort)
        findings.append(near(f"{name}, downlink: mean (bit/s/Hz a cell)", mean, means[name], 0.15))
        findings.append(near(f"{name}, downlink: 5th percentile", edge, [np.quantile(users[name], 0.05)], 0.3))
    case = imt_case("dense urban", DOWNLINK)
    case["network"]["link_adaptation"] = "sinr"
    gain = 100 * (np.array(_efficiencies(case, seed, effort)[0]) / means["dense urban"] - 1)
    findings.append(noted("dense urban: gain from knowing each block's SINR (%)", float(gain.mean())))
    return Outcome(findings, [_panel(users)])


def imt_uplink(seed: int, effort: int, _: Reference) -> Outcome:
    findings = []
    users = {}
    for name, (mean, edge) in _UPLINK_REQUIRED.items():
        means, users[name] = _efficiencies(imt_case(name, UPLINK), seed, effort)
        findings.append(at_least(f"{name}, uplink: mean (bit/s/Hz a cell)", mean, means))
        findings.append(at_least(f"{name}, uplink: 5th percentile", edge, [float(np.quantile(users[name], 0.05))]))
    return Outcome(findings, [_panel(users)])


def _file_mbps(seed: int, rate_per_s: float) -> tuple[float, float]:
    """The mean over files as nrsls counts them, and the load. One that is unfinished counts as done at the end."""
    traffic = {"kind": "ftp", "rate_per_s": rate_per_s}
    case = nrsls_case(max_users=1, max_layers=4, csi_period_s=0.02, traffic=traffic, queue_bytes=10**9)
    run = quietly(case | {"seed": seed, "duration_s": 2.3, "output": {"tables": ["packets"]}})
    files = run.table("packets", time_s=(0.3, 1.8))
    delays_s = np.asarray(files["delivered_s"].fill_null(run.duration_s)) - np.asarray(files["time_s"])
    return float(np.mean(_FILE_BITS / delays_s)) / 1e6, (run.network or {})["mean_load"]


def nrsls(seed: int, effort: int, _: Reference) -> Outcome:
    findings = []
    for (name, (mean, edge)), keys in zip(
        _NRSLS_FULL.items(), ({"max_users": 1, "max_layers": 4, "csi_period_s": 0.02}, {}), strict=True
    ):
        means, users = _efficiencies(nrsls_case(**keys), seed, effort)
        findings.append(near(f"full buffer, {name}: mean (bit/s/Hz a cell)", mean, means, 0.25))
        findings.append(near(f"full buffer, {name}: 5th percentile", edge, [np.quantile(users, 0.05)], 0.25))
    ours = []
    for rate_per_s, theirs in _NRSLS_FTP_MBPS.items():
        rates, loads = zip(
            *(_file_mbps(seed * 1000 + world, rate_per_s) for world in range(min(_worlds(effort), 2))), strict=True
        )
        quantity = f"FTP, {rate_per_s:.2f} files a second: mean (Mbit/s a file)"
        findings.append(near(quantity, theirs, rates, 0.25, f"load {np.mean(loads):.0%}"))
        ours.append(findings[-1].ours)
    loads_per_s = list(_NRSLS_FTP_MBPS)
    curves = [
        Series("ours", loads_per_s, ours, "o-"),
        Series("nrsls", loads_per_s, list(_NRSLS_FTP_MBPS.values()), "s--", 1),
    ]
    return Outcome(findings, [Panel("files a second of each user", "mean throughput of a file (Mbit/s)", curves)])
