"""One link: its queue against M/D/1, and its block errors."""

from typing import Any

import numpy as np

from scenario_sim.network.phy import nr
from scenario_sim.validation.findings import Finding, Outcome, Panel, Series, against, at_most, mean_and_error, quietly
from scenario_sim.validation.reference import Reference

_SLOT_S = 0.001
_SERVICE_SLOTS = 10
_BATCHES = 20


def _delays_s(seed: int, load: float, duration_s: float) -> Any:
    """So close to its cell that every block is of the highest MCS, and none fails."""
    scenario = {
        "seed": seed,
        "duration_s": 0.02,
        "environment": {"preset": "urban-micro", "multipath": False, "los": "always"},
        "base_stations": [{"name": "bs", "position_m": [0, 0, 10]}],
        "users": [{"name": "u", "route": {"kind": "static", "position_m": [20, 0]}}],
        "network": {"slot_s": _SLOT_S},
        "output": {"tables": ["transmissions"]},
    }
    file_bytes = _SERVICE_SLOTS * quietly(scenario).table("transmissions")["bits"][-1].as_py() // 8
    traffic = {"kind": "ftp", "file_bytes": file_bytes, "rate_per_s": load / (_SERVICE_SLOTS * _SLOT_S)}
    network = {"slot_s": _SLOT_S, "traffic": traffic, "queue_bytes": 10**10, "csi_period_s": 0.1}
    longer = {"duration_s": duration_s, "network": network, "output": {"tables": ["packets"]}}
    packets = quietly(scenario | longer).table("packets", time_s=(0.1, duration_s - 1)).sort_by("time_s")
    return np.asarray(packets["delivered_s"]) - np.asarray(packets["time_s"])


def _md1_delay_s(load: Any) -> Any:
    """Pollaczek and Khinchine's mean, and half a slot's wait for the next one."""
    return _SLOT_S * (_SERVICE_SLOTS * (1 + load / (2 * (1 - load))) + 0.5)


def mean_delay(seed: int, load: float, duration_s: float) -> Finding:
    batches = [each.mean() for each in np.array_split(1e3 * _delays_s(seed, load, duration_s), _BATCHES)]
    quantity = f"M/D/1 at a load of {load}: mean delay (ms)"
    return against(quantity, 1e3 * _md1_delay_s(load), *mean_and_error(np.array(batches)))


def queueing(seed: int, effort: int, _: Reference) -> Outcome:
    loads = (0.2, 0.5, 0.8)
    findings = [mean_delay(seed, load, 20.0 * effort) for load in loads]
    fine = np.linspace(0, 0.87, 50)
    curves = [
        Series("M/D/1", fine, 1e3 * _md1_delay_s(fine)),
        Series("ours", loads, [f.ours for f in findings], "o", 1),
    ]
    return Outcome(findings, [Panel("load", "mean delay (ms)", curves)])


def block_errors(seed: int, effort: int, reference: Reference) -> Outcome:
    rows = reference.rows("bler")
    tables = {number: nr.mcs_table(number) for number in (1, 2)}
    gaps_db = [
        nr.threshold_db(tables[row["table"]], int(key.removeprefix("sinr_db_cb")))[int(row["mcs"])] - value
        for row in rows
        for key, value in row.items()
        if key.startswith("sinr_db_cb") and value is not None
    ]
    findings = [
        at_most("SINR at 10% block errors: largest gap (dB)", np.abs(gaps_db).max(), 1.0, f"{len(gaps_db)} thresholds")
    ]
    theirs = [
        (tables[r["table"]][int(r["mcs"]), nr.EFFICIENCY], r["sinr_db_cb2000"]) for r in rows if r["sinr_db_cb2000"]
    ]
    curves = [
        Series("ours", tables[2][:, nr.EFFICIENCY], nr.threshold_db(tables[2], 2000)),
        Series("Sionna", [x for x, _ in theirs], [y for _, y in theirs], ".", 1),
    ]
    return Outcome(findings, [Panel("bits per resource element", "SINR at 10% block errors (dB)", curves)])
