"""Levels along a route, and tuning, against drive tests."""

import itertools
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv
from scipy.ndimage import median_filter

from scenario_sim.arrays import Floats
from scenario_sim.errors import InputError, ScenarioWarning
from scenario_sim.runner.execute import simulate
from scenario_sim.scenario.loading import load_scenario
from scenario_sim.simulation.setup import set_up
from scenario_sim.tuning.tuning import Tuning, tune
from scenario_sim.validation.findings import Finding, Outcome, Panel, Series, at_most, noted, quietly, walk
from scenario_sim.validation.reference import Reference

_RADIUS_M = 6_371_000.0
_POWDER_ORIGIN_DEG = (40.765, -111.842)
_QUICK_RETURN_S = 5.5
_CAR_A3 = {"offset_db": 3.0, "time_to_trigger_s": 0.32, "filter_coefficient": 4}


def _route_levels(seed: int, preset: str, los: str, sites: int) -> Any:
    """Gains [site, metre] and LOS along a road of 1 km that passes 100 m from the mast."""
    height_m = {"urban-macro": 25, "urban-micro": 10}[preset]
    scenario = {
        "seed": seed,
        "environment": {"preset": preset, "los": los, "multipath": False},
        "base_stations": [{"name": f"bs{k}", "position_m": [0, 0, height_m]} for k in range(sites)],
        "users": [{"name": "car", "route": walk((-500, 100), (1000, 0))}],
        "output": {"tables": ["links"], "snapshot_rate_hz": 1000},
    }
    links = quietly(scenario).table("links").sort_by([("base_station", "ascending"), ("time_s", "ascending")])
    return (np.asarray(links[name]).reshape(sites, -1) for name in ("gain_db", "los"))


def steps(seed: int, effort: int, reference: Reference) -> Outcome:
    """Four drive tests give 0 to 2.3% of steps over 20 dB within 50 m, and 4.2 to 8.9 dB RMS at 50 m."""
    findings = []
    panel = Panel("along the road (m)", "gain (dB)", title="urban-macro")
    for preset in ("urban-macro", "urban-micro"):
        levels = {}
        for colour, los in enumerate(("drawn", "blended")):
            gain_db, lit = levels[los] = tuple(_route_levels(seed, preset, los, 300 * effort))
            changes_db = [gain_db[:, lag:] - gain_db[:, :-lag] for lag in range(1, 61)]
            large = 100 * float(np.mean([np.mean(np.abs(each) > 20) for each in changes_db[:50]]))
            rms_db = float(np.sqrt(np.mean([np.mean(each**2) for each in changes_db[39:]])))
            name = f"{preset}, {los}"
            if los == "blended":
                findings.append(at_most(f"{name}: steps over 20 dB within 50 m (%)", large, 2.3))
                findings.append(
                    Finding(f"{name}: RMS step at 50 m (dB)", "4.2 to 8.9", rms_db, None, 4.2 <= rms_db <= 8.9)
                )
            else:
                findings.append(noted(f"{name}: RMS step at 50 m (dB)", rms_db, f"{large:.1f}% over 20 dB"))
            findings.append(noted(f"{name}: changes of LOS per km", float(np.diff(lit).sum() / len(lit))))
            if preset == "urban-macro":
                panel.series.append(Series(los, np.arange(gain_db.shape[1]), gain_db[0], "-", colour))
        drawn_db = levels["drawn"][0]
        blended_db = levels["blended"][0]
        findings.append(
            at_most(f"{preset}: mean level, blended against drawn (dB)", abs((blended_db - drawn_db).mean()), 1.0)
        )
        ratio = float(blended_db.std(axis=0).mean() / drawn_db.std(axis=0).mean())
        findings.append(noted(f"{preset}: spread at one distance, blended over drawn", ratio))
    return Outcome(findings, [panel])


def _rows(path: Path) -> Any:
    try:
        return csv.read_csv(path)
    except (OSError, pa.ArrowException):
        raise InputError(f"{path}: cannot be read. docs/tuning.md says what --drive-tests must hold.") from None


def _errors_db(tuning: Tuning, rows: Any, cell: str, level: str) -> tuple[Floats, Floats]:
    """And the predicted σ."""
    degrees = np.column_stack([rows["longitude"], rows["latitude"]])
    places_m = set_up(tuning.scenario).frame.project(degrees, "the drive test")
    station = np.array([tuning.layout.deployment.station_names.index(str(each)) for each in rows[cell].to_pylist()])
    mean_dbm, sigma_db, _ = tuning.predict(station, places_m)
    return np.asarray(rows[level]) - mean_dbm, sigma_db


def _flat_m(rows: Any, origin_deg: tuple[float, float]) -> Floats:
    """As the baselines have them."""
    radians = np.radians(np.column_stack([rows["longitude"], rows["latitude"]]) - origin_deg[::-1])
    return np.asarray(_RADIUS_M * radians * [np.cos(np.radians(origin_deg[0])), 1])


def _sites(folder: Path, carrier_hz: float, **rest: Any) -> Any:
    environment = {"preset": "urban-macro", "multipath": False}
    site_lists = [{"file": folder / "sites.csv"}]
    given = {"duration_s": 1, "environment": environment, "radio": {"carrier_hz": carrier_hz}, "site_lists": site_lists}
    return load_scenario(given | rest)


def _powder(folder: Path, scratch: Path) -> list[Finding]:
    rows = _rows(folder / "measurements.csv")
    white = np.floor(_flat_m(rows, _POWDER_ORIGIN_DEG) / 100).sum(axis=1) % 2 == 0
    csv.write_csv(rows.filter(white), scratch / "white.csv")
    tuning = tune(_sites(folder, 462.7e6), scratch / "white.csv")
    errors_db, sigma_db = _errors_db(tuning, rows.filter(~white), "site", "level_db")
    inside = 100 * float(np.mean(np.abs(errors_db) < 1.645 * sigma_db))
    return [
        at_most("POWDER: RMSE on the chequerboard (dB)", np.sqrt(np.mean(errors_db**2)), 6.3, "kriging has 6.15"),
        Finding("POWDER: inside the 90% interval (%)", "85 to 95", inside, None, 85 <= inside <= 95),
    ]


def _on_the_road(rows: Any) -> Any:
    places_m = _flat_m(rows, (rows["latitude"][0].as_py(), rows["longitude"][0].as_py()))
    off_m = np.linalg.norm(places_m - median_filter(places_m, (9, 1), mode="nearest"), axis=1)
    return rows.filter(off_m <= 50)


def _dortmund(folder: Path, scratch: Path, seed: int) -> list[Finding]:
    laps = sorted(folder.glob("drive-*.csv"))
    scenario = _sites(folder, 2.65e9)
    errors_db = []
    for lap in laps:
        rows = _on_the_road(_rows(lap))
        moving = rows.filter(np.asarray(rows["speed_mps"]) >= 1)
        errors_db += _errors_db(tune(scenario, [each for each in laps if each != lap]), moving, "cell_id", "rsrp_dbm")[
            0
        ].tolist()
    tune(scenario, laps).save(scratch / "tuned.toml")
    changes = returns = 0
    kilometres = 0.0
    for number, lap in enumerate(laps):
        rows = _on_the_road(_rows(lap))
        csv.write_csv(rows.select(["time_s", "latitude", "longitude"]), scratch / "lap.csv")
        given = {
            "seed": 100 * seed + number,
            "duration_s": rows["time_s"][-1].as_py(),
            "traces": [{"file": scratch / "lap.csv", "duplicates": "first"}],
            "network": {"traffic": "none", "handover": _CAR_A3, "measurement": {"load": 0.3, "period_s": 0.04}},
            "output": {"tables": ["handovers"]},
        }
        log = simulate(load_scenario(scratch / "tuned.toml", given)).table("handovers").to_pylist()
        cells = [
            (row["time_s"], row["source"], row["target"]) for row in log if row["event"] in ("handover", "reestablish")
        ]
        cells = [each for each in cells if each[1] != each[2]]
        changes += len(cells)
        returns += sum(b[2] == a[1] and b[0] - a[0] <= _QUICK_RETURN_S for a, b in itertools.pairwise(cells))
        kilometres += np.ptp(np.asarray(rows["distance_m"])) / 1000
    assumed = "A3 of 3 dB and 320 ms, filter coefficient 4, 30% load"
    return [
        at_most("Dortmund: RMSE of one lap from the others (dB)", np.sqrt(np.mean(np.square(errors_db))), 2.6),
        noted("Dortmund: cell changes per km", changes / kilometres, f"4.6 were measured; {assumed}"),
        noted("Dortmund: back within 5 s (%)", 100 * returns / max(changes, 1), "6 were measured"),
    ]


def drive_tests(folder: Path, seed: int, effort: int, reference: Reference) -> Outcome:
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore", category=ScenarioWarning):
        findings = _powder(folder / "powder", Path(scratch)) + _dortmund(folder / "dortmund", Path(scratch), seed)
    return Outcome(findings, [])
