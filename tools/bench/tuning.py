"""Tuning to large drive tests, and a run of the result."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

import scenario_sim as ss
from tools.bench.measuring import Line, at_most, best_s, in_fresh_process, walkers

SITES_M = 500.0 * np.array(np.divmod(np.arange(50), 7)).T


def _drive_test(path, rows):
    """Along a grid of streets, with the five nearest cells at each fix."""
    random = np.random.default_rng(0)
    along_m = np.linspace(0, 30 * 3500, rows // 5)
    places_m = np.column_stack([along_m % 3500, along_m // 3500 * 100 + 30])
    distances_m = np.linalg.norm(places_m[:, None] - SITES_M, axis=2)
    cell = distances_m.argsort(axis=1)[:, :5].ravel()
    fix = np.repeat(np.arange(len(places_m)), 5)
    waves = random.normal(size=(50, 2, 8)) / 80
    shadowing_db = 3 * np.cos(np.einsum("rx,rxw->rw", places_m[fix], waves[cell])).sum(axis=1)
    level_dbm = -70 - 35 * np.log10(distances_m[fix, cell] / 100) + shadowing_db + random.normal(0, 2, rows)
    columns = {"x_m": places_m[fix, 0], "y_m": places_m[fix, 1], "cell": cell, "rsrp_dbm": level_dbm}
    csv.write_csv(pa.table(columns), path)


def large_drive_tests():
    stations = [{"name": str(k), "position_m": [*at_m, 25]} for k, at_m in enumerate(SITES_M.tolist())]
    scenario = walkers("urban-macro", 8, 5, [1000, 1000, 2000, 2000], rate_hz=20) | {"base_stations": stations}
    scenario["environment"]["los"] = "blended"
    with tempfile.TemporaryDirectory() as folder:
        figures = []
        for rows in (10**5, 10**6):
            _drive_test(path := Path(folder, "drive.csv"), rows)
            work = f"ss.tune(ss.load_scenario(given), {str(path)!r}).save({folder + '/tuned.toml'!r}, overwrite=True)"
            figures.append(in_fresh_process("import scenario_sim as ss", work, scenario))
        (small_s, small_gb), (large_s, _) = figures
        yield Line(
            "`tune`: 100,000 rows of 50 cells",
            f"{small_s:.0f} s",
            "",
            f"{small_gb:.2f} GB",
            "60 s, 2 GB",
            small_s < 60 and small_gb < 2,
        )
        yield at_most("ten times the rows", large_s, "100,000", small_s, 10)
        both = ss.load_scenario(f"{folder}/tuned.toml"), ss.load_scenario(scenario)
        tuned_s, plain_s = best_s(
            *(lambda each=each: ss.simulate(each) for each in both), repeats=2, clock=time.process_time
        )
        yield at_most("a tuned run: 8 walkers, 50 sites, 5 s", tuned_s, "untuned", plain_s, 1.5)
