"""Blended levels, drones, and that no key of `[environment]` is ignored in silence."""

import warnings

import numpy as np
import pytest

import scenario_sim as ss
from scenario_sim.scenario.environment import Environment
from scenario_sim.validation.reference import Reference
from scenario_sim.validation.standard.drives import steps
from tests.builders import column, simulate, stand, station, walk


def test_a_blended_level_has_the_steps_of_drive_tests_and_the_standards_mean():
    assert all(each.agrees for each in steps(0, 1, Reference()).findings)


@pytest.mark.parametrize(("height_m", "los_share"), [(110, 1.0), (50, 0.0815 + 0.9185 * np.exp(-1000 / 3505.6))])
def test_a_drone_follows_tr_36_777(height_m, los_share):
    stations = [station(f"bs{k}", (0, 0, 25)) for k in range(500)]
    environment = {"preset": "urban-macro", "multipath": False}
    links = simulate(environment, [stand(1000, 0, height_m)], stations, ["links"], duration_s=0).table("links")
    los = column(links, "los")
    assert los.mean() == pytest.approx(los_share, abs=0.06 * (los_share < 1))
    expected_db = 28 + 22 * np.log10(np.hypot(1000, height_m - 25)) + 20 * np.log10(3.5)
    assert np.median(column(links, "path_loss_db")[los]) == pytest.approx(expected_db, abs=0.01)
    assert column(links, "shadow_fading_db")[los].std() == pytest.approx(4.64 * np.exp(-0.0066 * height_m), rel=0.15)


CHANGES = {
    "large_scale": "rural-macro",
    "los": "never",
    "wall_model": "20-db",
    "coated_glass": "release-16",
    "spreads": "release-16",
    "office": "mixed",
    "segment_shape": "disc",
    "correlation": {"delay_bs_azimuth": 0.21, "shadowing_delay": 0.05},
    "segment_length_m": 0.3,
    "effective_mpcs": 3,
    "cutoff_delay_s": 1e-8,
    "los_radius_m": 20.0,
    "building_height_m": 12.0,
    "common_cluster_share": 0.5,
}


def changed(key, value):
    if key in CHANGES or isinstance(value, bool):
        return CHANGES.get(key, not value)
    if isinstance(value, tuple):
        return [1.5 * each or 0.7 for each in value]
    return value + 1 if isinstance(value, int) else 0.7 * (value or 1.0)


@pytest.mark.parametrize(
    "environment",
    [{"preset": "urban-micro"}, {"preset": "semiurban-los"}, {"preset": "semiurban-los", "large_scale": "urban-micro"}],
    ids=str,
)
def test_every_key_changes_the_result_or_is_warned_of(environment):
    def result(given):
        stations = [station("a", elements=2, spacing_m=0.5)]
        routes = [walk((5, 10), (335, 10), speed_mps=330)]
        run = simulate(given, routes, stations, ["snapshots"], rate_hz=60, radio={"subcarriers": 2})
        return run.channel()

    usual = result(environment)
    settings = Environment.model_validate(environment)
    silent = []
    for key in Environment.model_fields.keys() - {"preset", "world", "tuned"}:
        with warnings.catch_warnings(record=True, action="always") as said:
            try:
                same = np.array_equal(result(environment | {key: changed(key, getattr(settings, key))}), usual)
            except ss.InputError:
                continue
        if same and not any(key in str(each.message) for each in said):
            silent.append(key)
    assert not silent


def test_release_16_has_its_wider_azimuth_spread_indoors():
    """Table 7.5-6: the median is 10^1.25 degrees, where Release 19 has 10^0.58."""
    sites = [station(f"bs{k}", (200 * np.cos(k), 200 * np.sin(k), 25)) for k in range(300)]
    user = {"name": "u", "indoor": True, "route": stand(0, 0)}
    environment = {"preset": "urban-macro", "spreads": "release-16"}
    paths = simulate(environment, users=[user], stations=sites, tables=["paths"], duration_s=0).to_pandas("paths")
    power = paths.gain_re**2 + paths.gain_im**2
    mean = (power * np.exp(1j * np.radians(paths.bs_azimuth_deg))).groupby(paths.base_station).sum()
    spread_deg = np.degrees(np.sqrt(-2 * np.log(np.abs(mean) / power.groupby(paths.base_station).sum())))
    assert np.log10(np.median(spread_deg)) == pytest.approx(1.25, abs=0.15)


@pytest.mark.parametrize(
    ("preset", "distance_m", "share"),
    [
        ("urban-micro", 50, 0.520),
        ("urban-macro", 100, 0.348),
        ("rural-macro", 700, 0.502),
        ("indoor-office", 40, 0.610),
    ],
)
def test_the_share_of_links_in_los_is_that_of_table_7_4_2_1(preset, distance_m, share):
    sites = [station(f"bs{k}") for k in range(1500)]
    environment = {"preset": preset, "multipath": False}
    links = simulate(environment, [stand(distance_m, 0)], sites, ["links"], duration_s=0).table("links")
    assert column(links, "los").mean() == pytest.approx(share, abs=4 * 0.5 / 1500**0.5)
