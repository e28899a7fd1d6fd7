"""Receivers with many antennas: MR against its closed form, and the order of the cell-free schemes."""

import numpy as np

from scenario_sim.arrays import Floats
from scenario_sim.network.phy.cell_free import as_streams, pilot_estimates
from scenario_sim.network.phy.csi import complex_noise
from scenario_sim.network.phy.sinr import uplink_sinr
from scenario_sim.network.radio.channels import LinkChannels
from scenario_sim.streams import generator
from scenario_sim.validation.findings import Finding, Outcome, Panel, against, ecdf, mean_and_error, positive, quietly
from scenario_sim.validation.reference import Reference

SCHEMES = {"mrt": "MR", "local-mmse": "local MMSE", "centralised-mmse": "centralised MMSE"}
_PORTS = 32
_USERS = 4


def maximum_ratio(seed: int, draws: int) -> list[Finding]:
    """In i.i.d. Rayleigh fading, each user at an SNR of 1 at a port. Sub-bands are the draws."""
    random = generator(seed, "maximum ratio")
    rows = np.arange(_USERS)
    gain = np.ones((_USERS, 1))
    h = complex_noise(random, (_USERS, 1, draws, 1, _PORTS), 1.0)
    links = LinkChannels(h, np.zeros((_USERS, 1), np.int64), 0 * gain)

    def inverse_sinr(pilot: Floats, noise: float) -> tuple[float, float]:
        weights = pilot_estimates(links, rows, gain, pilot, noise, random).h.swapaxes(0, 1).conj()
        sinr = uplink_sinr(links, as_streams(weights, rows), rows, np.ones((_USERS, draws, 1, 1), complex))
        return mean_and_error(1 / sinr[0, :, 0])

    shared = pilot_estimates(links, rows, gain, rows // 2, 0.5, random)
    return [
        # Given the combiner, the others' powers are exponential, and ‖h‖² is Gamma(M).
        against(
            "MR with true CSI: mean of 1/SINR", _USERS / (_PORTS - 1), *inverse_sinr(rows, 0.0), remark="K / (M − 1)"
        ),
        against(
            "two users on a pilot: error of the estimate",
            1 - 1 / 2.5,
            *mean_and_error((np.abs(shared.h[0, :, 0] - h[0, 0, :, 0]) ** 2).mean(axis=1)),
            remark="β − β² / (2β + σ²)",
        ),
    ]


def hall_rates_bps(seed: int, direction: str, precoder: str) -> Floats:
    places_m = [[x_m, y_m, 3] for x_m in range(-45, 46, 18) for y_m in (-15, 0, 15)]
    walkers = {"kind": "random-waypoint", "speed_mps": 0.83, "height_m": 1.0, "area": {"box_m": [-55, -22, 55, 22]}}
    network = {"slot_s": 0.001, "power_dbm": 24, "serving_cells": 6, "pilots": 10, "csi_period_s": 0.005}
    run = quietly(
        {
            "seed": seed,
            "duration_s": 0.3,
            "environment": {"preset": "indoor-office"},
            "radio": {"carrier_hz": 3.5e9, "subcarriers": 2},
            "base_stations": [
                {"name": f"ap{k}", "position_m": m, "array": {"elements": 4}} for k, m in enumerate(places_m)
            ],
            "groups": [{"name": "u", "count": 16, "model": walkers}],
            "network": network | {"direction": direction, "precoder": precoder},
        }
    )
    return np.array(list((run.network or {})["user_throughput_bps"].values()))


def combining(seed: int, effort: int, _: Reference) -> Outcome:
    findings = maximum_ratio(seed, 4000 * effort)
    panels = []
    for direction in ("uplink", "downlink"):
        rates = {
            name: np.array([hall_rates_bps(seed + drop, direction, key) / 1e6 for drop in range(2 + effort)])
            for key, name in SCHEMES.items()
        }
        for worse, better in zip(rates, list(rates)[1:], strict=False):
            means = f"{rates[better].mean():.1f} against {rates[worse].mean():.1f}"
            gain = (rates[better] - rates[worse]).mean(axis=1)
            findings.append(positive(f"{direction}: {better} over {worse} (Mbit/s a user)", gain, means))
        curves = [ecdf(name, own, colour=number) for number, (name, own) in enumerate(rates.items())]
        panels.append(Panel("user throughput (Mbit/s)", "share of users", curves, f"cell-free {direction}"))
    return Outcome(findings, panels)
