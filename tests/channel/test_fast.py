import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scenario_sim as ss
from scenario_sim.channel import fast
from scenario_sim.engine.sampling import first_at_or_after
from tests.builders import C, column, error_db, explicit, scenario, simulate, stand, station, walk


def assert_kernels_agree(environment, stations, user_array, radio, route=None):
    route = route or walk((3, 20), (4, 21), speed_mps=2**0.5)
    quick, exact = (
        simulate(
            environment, [route], stations, ["links", "snapshots"], 1, user_array, radio=radio | {"kernel": kernel}
        )
        for kernel in ("fast", "direct")
    )
    for name in quick.base_stations:
        assert error_db(quick.channel("u0", name), exact.channel("u0", name)) < -70
    np.testing.assert_allclose(
        column(quick.table("links"), "gain_db"), column(exact.table("links"), "gain_db"), atol=1e-3
    )
    np.testing.assert_allclose(*(column(run.table("links"), "delay_spread_s") for run in (quick, exact)), rtol=1e-3)


@pytest.mark.parametrize(
    ("elements", "user_elements", "subcarriers"),
    [
        (1, 1, 1),
        (1, 1, 4096),
        (2, 3, 2),
        (32, 1, 1),
        (4, 64, 3),
        (17, 2, 100),
        (128, 1, 257),
        (1024, 1, 16),
        (7, 1, 3276),
        (16, 5, 131),
    ],
)
def test_the_kernel_equals_the_direct_sum_for_any_shape(elements, user_elements, subcarriers):
    few = {"preset": "outdoor-vla-los", "mpcs_per_cluster": 4, "normalise_power": False}
    assert_kernels_agree(
        few,
        [station(elements=elements)],
        {"elements": user_elements},
        {"bandwidth_hz": 100e6, "subcarriers": subcarriers},
    )


def test_the_largest_shape_equals_the_direct_sum(tmp_path):
    world = explicit(tmp_path, [{"mpcs": [{"bs_m": (90, 40, 5)}, {"bs_m": (-70, 9, 2)}]}])
    assert_kernels_agree(
        world, [station(elements=1024)], {}, {"bandwidth_hz": 400e6, "subcarriers": 4096}, stand(3, 20)
    )


@pytest.mark.parametrize(
    "radio", [{"subcarrier_spacing_hz": 5e6, "subcarriers": 64}, {"bandwidth_hz": 1e9, "subcarriers": 9}]
)
def test_delays_may_exceed_the_inverse_subcarrier_spacing(radio):
    twins = {"preset": "outdoor-vla-los", "decay_db_per_us": 0, "mpcs_per_cluster": 4, "normalise_power": False}
    assert_kernels_agree(twins, [station(elements=40, spacing_m=0.3)], {"elements": 2}, radio)


@pytest.mark.parametrize(
    ("array", "user_array"),
    [
        (
            {"kind": "cylinder", "columns": 5, "rows": 2, "pattern": "patch", "polarisation": "dual"},
            {"polarisation": "vertical"},
        ),
        ({"kind": "planar", "columns": 3, "rows": 2, "pattern": "sector", "tilt_deg": 12}, {"pattern": "dipole"}),
        (
            {"elements": 3, "pattern": "dipole", "polarisation": "slant"},
            {"elements": 2, "pattern": "patch", "polarisation": "dual", "follow_heading": True, "azimuth_deg": 180},
        ),
        (
            {
                "kind": "free",
                "positions_m": [[0, 0, 0], [0.3, 0.1, -0.2]],
                "roll_deg": 30,
                "polarisation": "horizontal",
            },
            {},
        ),
    ],
)
def test_patterns_and_polarisation_run_on_the_kernel(array, user_array):
    assert_kernels_agree(
        {"preset": "semiurban-los", "normalise_power": False}, [station(**array)], user_array, {"subcarriers": 12}
    )


@pytest.mark.parametrize(
    "last", [{}, {"pattern": "patch"}, {"pattern": "ceiling"}, {"polarisation": "slant"}, {"elements": 12}]
)
def test_sectors_keep_their_own_channels_whether_or_not_they_share_lanes(last):
    arrays = [{"elements": 1, "azimuth_deg": 30}, {"elements": 4, "azimuth_deg": 150}, {"elements": 3} | last]
    sectors = [station(f"s{k}", **{"pattern": "sector"} | array) | {"site": "mast"} for k, array in enumerate(arrays)]
    environment = {"preset": "outdoor-vla-los", "normalise_power": False}
    assert_kernels_agree(environment, sectors, {"elements": 2}, {"subcarriers": 12})


@given(st.sets(st.integers(0, 60)), st.lists(st.floats(allow_nan=False) | st.integers(-1, 61).map(lambda k: k / 7)))
def test_snapshots_are_found_as_by_bisection(numbers, times_s):
    snapshots_s, times_s = np.array(sorted(numbers)) / 7, np.array(times_s, float)
    found = first_at_or_after(snapshots_s, np.array([0, len(numbers)]), np.zeros(len(times_s), int), times_s)
    np.testing.assert_array_equal(found, np.searchsorted(snapshots_s, times_s))


@pytest.mark.parametrize("kernel", ["fast", "direct"])
def test_one_path_follows_the_formula(tmp_path, kernel):
    bs_m, ms_m, user_m = np.array([30.0, 40, 5]), np.array([-9.0, 25, 2]), np.array([1.0, 27, 1.5])
    mpc = {"bs_m": bs_m, "ms_m": ms_m, "amplitude_re": 0.6, "amplitude_im": -0.3, "offset_y_m": 6.0, "radius_m": 2.0}
    cluster = {"at": (0, 20), "mpcs": [mpc], "link_delay_s": 1e-7, "shadowing_db": 4.0}
    cluster |= {"segment_start_m": -0.6, "segment_end_m": 3.0, "slope_db_per_m": 2.0}
    world = explicit(
        tmp_path,
        [cluster],
        path_loss_exponent=2.6,
        decay_db_per_us=20,
        cutoff_delay_s=False,
        vr_radius_m=10,
        vr_transition_m=3,
    )
    run = simulate(
        world, [stand(*user_m)], [station(elements=4, spacing_m=1.0)], radio={"subcarriers": 5, "kernel": kernel}
    )
    wavelength_m, s_m = C / 2.6e9, np.array([-1.5, -0.5, 0.5, 1.5])
    elements_m = np.column_stack([s_m, 0 * s_m, 10 + 0 * s_m])
    direct_m = np.linalg.norm(elements_m - user_m, axis=1)
    delay_s = (np.linalg.norm(elements_m - bs_m, axis=1) + np.linalg.norm(ms_m - user_m)) / C + 1e-7
    edge = 0.5 - np.arctan(2 * 2**0.5 * (50**0.5 - 10 + 3) / (wavelength_m * 3) ** 0.5) / np.pi
    level_db = 2 * np.abs(s_m - 1.2) + 4 - 20e6 * (delay_s - direct_m / C)
    gain = (
        wavelength_m
        / (4 * np.pi)
        * direct_m**-1.3
        * edge
        * 10 ** (level_db / 20)
        * np.exp(-2 / 8)
        * (0.6 - 0.3j)
        * (s_m > -0.6)
    )
    expected = gain[:, None] * np.exp(-2j * np.pi * delay_s[:, None] * np.linspace(2.59e9, 2.61e9, 5))
    assert error_db(run.channel()[0, 0], expected) < -90
    assert run.table("links")["gain_db"][0].as_py() == pytest.approx(
        10 * np.log10(np.mean(np.abs(gain) ** 2)), abs=1e-4
    )


@pytest.mark.parametrize("toward", [1, -1])
def test_doppler_is_positive_on_approach_and_equals_speed_over_wavelength(tmp_path, toward):
    world = explicit(tmp_path, [{"mpcs": [{"bs_m": (500, 20, 1.5)}]}])
    run = simulate(world, [walk((0, 20), (0.3 * toward, 20), speed_mps=3)], tables=["snapshots", "paths"], rate_hz=1000)
    h, expected_hz = run.channel().ravel(), toward * 3 * 2.6e9 / C
    np.testing.assert_allclose(np.angle(h[1:] / h[:-1]) * 1000 / (2 * np.pi), expected_hz, rtol=1e-4)
    np.testing.assert_allclose(column(run.table("paths"), "doppler_hz")[:-1], expected_hz)


def test_no_visible_cluster_is_an_outage(tmp_path):
    run = simulate(explicit(tmp_path, [{}], vr_radius_m=5), [stand(0, 50)], radio={"subcarriers": 4})
    assert not run.channel().any()
    assert run.table("links").select(["gain_db", "mpcs", "delay_spread_s"]).to_pylist() == [
        {"gain_db": -np.inf, "mpcs": 0, "delay_spread_s": 0}
    ]


def test_los_alone_has_the_free_share_of_the_path_loss(tmp_path):
    world = explicit(
        tmp_path, [{}], vr_radius_m=5, path_loss_exponent=2, los_radius_m=100, los_k_mean_db=3, los_k_sigma_db=0
    )
    distance_m, k = np.hypot(50, 8.5), 10**0.3
    expected = (
        C / 2.6e9 / (4 * np.pi * distance_m) * np.sqrt(k / (1 + k)) * np.exp(-2j * np.pi * 2.6e9 * distance_m / C)
    )
    assert simulate(world, [stand(0, 50)]).channel().item() == pytest.approx(expected, rel=1e-5)


def test_the_paths_table_sums_to_the_channel():
    run = simulate(
        "semiurban-los", [walk((3, 20), (4, 20))], tables=["paths", "snapshots"], rate_hz=1, radio={"subcarriers": 7}
    )
    paths = run.table("paths", time_s=(1, 1))
    gains = column(paths, "gain_re") + 1j * column(paths, "gain_im")
    assert (
        error_db(
            run.channel()[1, 0, 0],
            gains @ np.exp(-2j * np.pi * np.outer(column(paths, "delay_s"), run.frequencies_hz - 2.6e9)),
        )
        < -70
    )
    (los,) = (row for row in paths.to_pylist() if row["mpc_id"] is None)
    assert (los["bs_azimuth_deg"], los["user_elevation_deg"]) == pytest.approx(
        np.degrees([np.arctan2(20, 4), np.arctan2(8.5, np.hypot(4, 20))])
    )


def test_events_and_links_need_no_synthesis(monkeypatch):
    calls, respond = [], fast.respond
    monkeypatch.setattr(
        fast, "respond", lambda *arguments: calls.append(len(arguments[2].values) > 0) or respond(*arguments)
    )
    ss.simulate(scenario(routes=[walk((0, 60), (1, 60))], tables=["events"]))
    assert calls == []
    ss.simulate(scenario(routes=[walk((0, 60), (1, 60))], tables=["links"]))
    assert set(calls) == {False}


@pytest.mark.parametrize("distance_m", [700, 6e3, 5e4])
def test_twins_far_from_the_site_stay_within_the_range_of_single_precision(distance_m):
    route = walk((0, distance_m), (1, distance_m))
    assert_kernels_agree("outdoor-vla-los", [station(elements=3)], {}, {"subcarriers": 4}, route)
