"""Quick versions of `scenario-sim validate`."""

import json

import numpy as np
import pytest

from scenario_sim.scenario.presets import catalogue
from scenario_sim.validation.reference import Reference
from scenario_sim.validation.standard import EXPERIMENTS, continuity, geometry, spreads


@pytest.fixture(scope="module")
def reference(shared):
    return Reference(shared / "calibration")


@pytest.mark.parametrize("name", ["path-loss", "shadowing"])
def test_the_level_meets_its_targets(name, reference):
    assert not [each for each in EXPERIMENTS[name](0, 1, reference).findings if not each.agrees]


def test_validate_works_from_the_quoted_figures_alone(cli, tmp_path):
    findings = json.loads(cli("validate", "--quick", "--only", "path-loss", "--json").out)
    assert [each["agrees"] for each in findings] == [True] * 4
    assert (tmp_path / "validation" / "path-loss.png").exists()
    assert "no pathloss.csv" in cli("validate", "--reference", tmp_path, status=2).err


def test_the_2025_curves_lie_in_the_companies_range(reference):
    rows = [row for row in reference.rows("large_scale_R1-2506406") if row["scenario"] == "UMi-6GHz"]
    for key, values in geometry.drop(0, 8, "UMi-6GHz", "release-19").items():
        for row, ours in zip(rows, np.percentile(values, [row["percentile"] for row in rows]), strict=True):
            assert row[f"{key}_min"] <= ours <= row[f"{key}_max"]


def test_median_spreads_match_one_row_in_five(reference):
    for row in reference.rows("spreads")[::5]:
        for name, ours in zip(spreads.NAMES, np.median(spreads.realised(0, 500, row), axis=1), strict=True):
            theirs = row[f"{name}_p50"]
            assert abs(np.log10(ours / theirs)) < 0.15 or (name != "ds_ns" and abs(ours - theirs) < 1), (row, name)


@pytest.mark.parametrize("preset", catalogue())
def test_no_path_is_earlier_than_the_direct_line(preset):
    assert continuity.excess_m(0, preset, 12).min() > -1e-9


@pytest.mark.parametrize("case", continuity.CASES)
def test_the_gain_never_moves_half_a_db_in_a_centimetre(case):
    assert np.abs(np.diff(continuity.gains_db(0, case, 1))).max() < 0.5
