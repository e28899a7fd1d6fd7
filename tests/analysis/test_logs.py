import json

import numpy as np
import pytest

import scenario_sim as ss
from scenario_sim import analysis
from tests.builders import assert_mean, assert_within, column, explicit, simulate, stand, station, walk


@pytest.fixture
def run(tmp_path):
    """u0 goes from x = 0 to 30 in 15 s, past VRs of radius 5 at 2, 15 and 28. u1 stands at 15."""
    clusters = [{"at": (2, 0)}, {"at": (15, 0), "segment_start_m": -1.2, "segment_end_m": 0.7}, {"at": (28, 0)}]
    world = explicit(tmp_path / "world", clusters, vr_radius_m=5)
    return simulate(
        world,
        [walk((0, 0), (30, 0), speed_mps=2), stand(15, 0)],
        [station(elements=6, spacing_m=1)],
        out=tmp_path / "run",
    )


def test_lifetimes_have_their_lengths_and_censoring(run):
    lives = analysis.lifetimes(run).to_pydict()
    assert lives["censoring"] == ["start", "none", "end", "both"]
    assert (lives["lifetime_m"], lives["lifetime_s"]) == (
        pytest.approx([7, 10, 7, 0]),
        pytest.approx([3.5, 5, 3.5, 15]),
    )


def test_counts_sharing_and_array_intervals(run):
    counts = analysis.active_counts(run, "cluster", "u0")
    np.testing.assert_allclose(
        [column(counts, "distance_m"), column(counts, "count")], [[0, 7, 10, 20, 23, 30], [1, 0, 1, 0, 1, 1]]
    )
    assert analysis.shared(run, ["u0", "u1"]) == [
        {"users": ["u0", "u1"], "met": [3, 1], "met_by_both": 1, "mean_at_once": pytest.approx(1 / 3)}
    ]
    along = analysis.array_intervals(run)
    assert (along.start_m.tolist(), along.length_m.tolist(), along.cut_ends.tolist()) == ([0, 2], [6, 2], [2, 0])


def test_analyze_summarises_and_plots(cli, run, tmp_path):
    summary = json.loads(cli("analyze", "run", "--json", "--user", "u0", "--plot", "plots.svg").out)["cluster"]
    assert [summary[key] for key in ("birth_rate_per_m", "birth_rate_per_s", "mean_active")] == pytest.approx(
        [2 / 30, 2 / 15, 24 / 30]
    )
    assert "observed lifetime (m)" in (tmp_path / "plots.svg").read_text()
    assert "u0 / u1" in cli("analyze", "run").out


def test_a_link_that_comes_back_is_a_new_window(tmp_path):
    run = simulate(
        explicit(tmp_path, [{}]), [walk((-9, 0), (9, 0), (0, 0))], tables=["events"], radio={"max_link_distance_m": 4}
    )
    intervals = analysis.route_intervals(run)
    assert (intervals.windows_m, intervals.window.tolist(), intervals.cut_ends.tolist()) == (
        pytest.approx([8, 4]),
        [0, 1],
        [2, 2],
    )


def test_clusters_of_a_run_have_the_rate_and_autocorrelation_of_discs():
    environment = {"preset": "indoor-los", "mpc_regions": False, "effective_mpcs": 1, "normalise_power": False}
    run = simulate(environment, [walk((0, 20 * k + 10), (300, 20 * k + 10)) for k in range(12)], tables=["events"])
    each = [analysis.route_intervals(run, "cluster", user=user) for user in run.users]
    assert_mean([(own.start_m > 0).sum() / 300 for own in each], 15 / (np.pi * 4.5**2) * 10)
    for lag_m in (2, 5, 8):
        assert_mean([analysis.overlap_acf(own, [lag_m])[0] for own in each], analysis.circular_acf(lag_m, 5))


def test_autocorrelations_in_theory_and_from_counts():
    assert analysis.circular_acf([0, 1.04, 2], 1) == pytest.approx([1, np.exp(-1), 0], abs=0.002)
    assert analysis.mixed_acf(2, [1, 2], [3, 1]) == pytest.approx(4 / 7 * (2 / 3 - 3**0.5 / (2 * np.pi)))
    assert analysis.fading_acf(1, 0.5j, 1) == pytest.approx(0.5j * (2 / 3 - 3**0.5 / (2 * np.pi)))
    intervals = analysis.draw_intervals(analysis.Exponential(2.6, 2.9), [30] * 1000, 0, np.random.default_rng(0))
    assert_within(analysis.count_acf(intervals, 1, 6), analysis.array_acf(np.arange(6), 2.9), (2 * 2.9 / 30_000) ** 0.5)


def test_channel_metrics_of_known_channels(tmp_path):
    a, b = np.array([1, 0]).reshape(1, 1, 2, 1), 100 * np.array([0.6, 0.8j]).reshape(1, 1, 2, 1)
    assert analysis.condition_number_db([a, b]).item() == pytest.approx(10 * np.log10(1.6 / 0.4))
    assert analysis.user_correlation([a, b])[0, 1] == pytest.approx(0.6)
    assert analysis.array_power_db(b).ravel() == pytest.approx(20 * np.log10([60, 80]))
    world = explicit(tmp_path, [{"mpcs": [{"bs_m": (150, 0, 10)}]}])
    run = simulate(
        world,
        [walk((30, 0, 10), (31, 0, 10), speed_mps=2)],
        rate_hz=200,
        radio={"subcarriers": 101, "bandwidth_hz": 50e6},
    )
    delays_s, by_delay_db = analysis.delay_spectrum(run.channel(), run.frequencies_hz)
    shifts_hz, by_shift_db = analysis.doppler_spectrum(run.channel(), 200)
    assert delays_s[by_delay_db[0].argmax()] == pytest.approx(270 / 3e8, abs=10e-9)
    assert shifts_hz[by_shift_db.argmax()] == pytest.approx(2 / 0.1153, abs=1)
    assert (10 ** (by_shift_db / 10)).sum() == pytest.approx((0.1153 / (4 * np.pi)) ** 2, rel=1e-3)
    assert np.angle(analysis.channel_acf(run.channel(), 2)[1]) == pytest.approx(2 * np.pi * 2 / 0.1153 / 200, rel=1e-3)
    with pytest.raises(ss.InputError, match="share their times"):
        analysis.condition_number_db([a, run.channel()])
