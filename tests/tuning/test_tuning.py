"""Tuning to drive tests that are drawn here from a known law, by a Cholesky factor."""

import shutil

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import scenario_sim as ss
from scenario_sim.exports import export
from scenario_sim.studies import coverage

SCENARIO = """duration_s = 0
[environment]
preset = "urban-macro"
[[base_stations]]
name = "a"
position_m = [0, 0, 25]
[[base_stations]]
name = "b"
position_m = [900, 0, 25]
"""
SITES_M = {"a": (0, 0), "b": (900, 0)}
ELEMENT_DBM = 40 - 10 * np.log10(20e6 / 15e3)
# Streets 100 m apart, with a reading every 12 m.
PLACES_M = np.array([(x, y) for y in range(-350, 400, 100) for x in range(-296, 1200, 12)], float)


def law_dbm(cell, places_m):
    distance_m = np.hypot(np.linalg.norm(places_m - SITES_M[cell], axis=1), 23.5)
    return -70 - 35 * np.log10(distance_m / 100) + {"a": 3, "b": -3}[cell]


def write(path, levels_dbm, places_m=PLACES_M):
    rows = [f"{x},{y},{cell},{own[row]:.2f}" for row, (x, y) in enumerate(places_m) for cell, own in levels_dbm.items()]
    path.write_text("\n".join(["x_m,y_m,cell,rsrp_dbm", *(row for row in rows if "nan" not in row)]))
    return path


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def truth():
    random = np.random.default_rng(0)
    factor = np.linalg.cholesky(36 * np.exp(-cdist(PLACES_M, PLACES_M) / 60))
    return {cell: law_dbm(cell, PLACES_M) + factor @ random.normal(size=len(PLACES_M)) for cell in SITES_M}


@pytest.fixture(scope="module")
def measured(truth):
    random = np.random.default_rng(1)
    return {cell: own + 2 * random.normal(size=len(own)) for cell, own in truth.items()}


@pytest.fixture(scope="module")
def tuning(measured, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tuning")
    (folder / "city.toml").write_text(SCENARIO)
    return ss.tune(ss.load_scenario(folder / "city.toml"), write(folder / "drive.csv", measured))


@pytest.fixture
def city(tmp_path):
    (tmp_path / "city.toml").write_text(SCENARIO)
    return ss.load_scenario("city.toml")


def levels_dbm(scenario, places_m, seed):
    users = [{"name": f"u{k:04}", "route": {"kind": "static", "position_m": at}} for k, at in enumerate(places_m)]
    given = {"users": users, "seed": seed, "environment.multipath": False, "output.tables": ["links"]}
    links = ss.simulate(ss.load_scenario(scenario, given)).table("links", base_station="a").sort_by("user")
    return ELEMENT_DBM + np.asarray(links["gain_db"])


def test_the_fit_finds_the_law_within_its_errors(tuning):
    expected = {"exponent": 3.5, "sigma_db": 6, "correlation_m": 60, "nugget_db": 2, "offsets_db.a": 3}
    expected["loss_db"] = ELEMENT_DBM + 70 - 20 * np.log10(3.5)
    for key, value, error in tuning.estimates():
        assert abs(value - expected.get(key, -3)) < 3.5 * error < abs(value), key
    assert tuning.held_out.rmse_db < tuning.held_out.law_rmse_db < tuning.held_out.preset_rmse_db
    assert 0.85 < tuning.held_out.inside_90 < 0.95


def test_worlds_agree_with_the_readings_and_are_free_far_from_them(tuning, truth):
    scenario = tuning.save("tuned.toml")
    places_m = np.vstack([PLACES_M[300:340], [(x, 2000) for x in range(-2000, 2000, 200)]])
    worlds_dbm = np.array([levels_dbm(scenario, places_m, seed) for seed in range(8)])
    assert np.sqrt(np.mean((worlds_dbm[:, :40] - truth["a"][300:340]) ** 2)) < 3
    assert 0.8 < worlds_dbm[:, :40].std(axis=0, ddof=1).mean() < 2.2  # under the nugget
    assert worlds_dbm[:, 40:].std(axis=0, ddof=1).mean() == pytest.approx(6, rel=0.2)
    assert np.array_equal(levels_dbm(scenario, places_m[5:7], 3), worlds_dbm[3, 5:7])
    mean = ss.load_scenario(scenario, {"environment.tuned.mean_only": True, "environment.multipath": False})
    maps = [coverage(ss.load_scenario(mean, {"seed": seed}), box_m=(4, 50, 5, 1050), spacing_m=1000) for seed in (1, 2)]
    assert np.array_equal(maps[0].gain_db, maps[1].gain_db)
    assert maps[0].uncertainty_db[0, 0] < 2 < 5 < maps[0].uncertainty_db[1, 0]


def test_the_command_writes_a_scenario_whose_run_carries_its_residuals(cli, city, measured, tmp_path):
    write(tmp_path / "drive.csv", measured | {"<other>": measured["a"]})
    with (tmp_path / "drive.csv").open("a") as file:
        file.write("\n,,a,-80\n")
    outcome = cli("tune", "city.toml", "drive.csv", "--out", "made/tuned.toml")
    assert "'<other>' (1,000)" in outcome.err
    assert "1 rows whose fix is missing" in outcome.err
    assert "untuned preset" in (tmp_path / "made/tuned.html").read_text()
    users = [{"name": "u", "route": {"kind": "static", "position_m": [200, 50]}}]
    run = ss.simulate(ss.load_scenario("made/tuned.toml", {"users": users, "radio.subcarriers": 1}), "run")
    shutil.rmtree("made")
    export(ss.open_run("run"), "cir.npz", "sionna")
    assert np.load("cir.npz")["a_0"][0, 0, 0].sum() == pytest.approx(run.channel("u", "a").item(), rel=1e-3)


@pytest.mark.parametrize("hidden", ["floor", "neighbours"])
def test_levels_that_were_not_logged_do_not_flatten_the_law(city, measured, tuning, tmp_path, hidden):
    if hidden == "floor":
        seen = {cell: np.maximum(own, -92) for cell, own in measured.items()}
    else:
        seen = {cell: np.where(own == np.maximum(*measured.values()), own, np.nan) for cell, own in measured.items()}
    found = ss.tune(city, write(tmp_path / "drive.csv", seen))
    assert found.fit.tuned.exponent == pytest.approx(tuning.fit.tuned.exponent, abs=0.35)
    assert hidden in found.notes[0]


def test_standing_still_does_not_outweigh_the_rest(city, measured, tuning, tmp_path):
    places_m = np.vstack([PLACES_M, np.tile([1204, 350], (3000, 1))])
    levels = {cell: np.append(own, np.full(3000, own[-1] + 3)) for cell, own in measured.items()}
    found = ss.tune(city, write(tmp_path / "drive.csv", levels, places_m))
    assert found.fit.tuned.exponent == pytest.approx(tuning.fit.tuned.exponent, abs=0.02)


def test_a_wrong_azimuth_is_found(city, measured, tmp_path):
    off_deg = (np.degrees(np.arctan2(*PLACES_M.T)) - 280 + 180) % 360 - 180
    path = write(tmp_path / "drive.csv", measured | {"a": measured["a"] - np.minimum(12 * (off_deg / 65) ** 2, 30)})
    listed = ss.load_scenario(city, {"base_stations.0.array": {"pattern": "sector", "azimuth_deg": 330}})
    with pytest.warns(ss.ScenarioWarning, match="points to 120° from north, and its readings fit 2[789]0°"):
        ss.tune(listed, path)


def test_a_phone_loggers_columns_need_no_keys(city, measured, tuning, tmp_path):
    degrees = PLACES_M / [62_780, 111_340] + [13.2, 55.7]
    rows = [
        f"{x:.7f}\t{y:.7f}\t7\t1\t{a:.0f}\t1794\t{b:.0f}"
        for (x, y), a, b in zip(degrees, *measured.values(), strict=True)
    ]
    (tmp_path / "log.txt").write_text("\n".join(["Longitude\tLatitude\tNode\tCellID\tLevel\tNCell1\tNRxLev1", *rows]))
    given = {
        "origin": {"latitude_deg": 55.7, "longitude_deg": 13.2},
        "base_stations.0.name": "1793",
        "base_stations.1.name": "1794",
    }
    found = ss.tune(ss.load_scenario(city, given), "log.txt")
    assert len(found.readings) == 2000
    assert found.fit.tuned.exponent == pytest.approx(tuning.fit.tuned.exponent, abs=0.05)


@pytest.mark.parametrize(("count", "message"), [(10, "a fit needs over 30"), (200, "all at about one distance")])
def test_readings_that_show_no_law_get_no_fit(city, tmp_path, count, message):
    turns = np.linspace(0, 6, count)
    ring_m = 500 * np.column_stack([np.cos(turns), np.sin(turns)])
    with pytest.raises(ss.InputError, match=message):
        ss.tune(city, write(tmp_path / "drive.csv", {"a": np.sin(turns) - 90}, ring_m))
