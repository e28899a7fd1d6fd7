import tomllib

import numpy as np
import pytest

from scenario_sim import analysis
from scenario_sim.analysis import Exponential, Lognormal
from tests.builders import assert_mean, simulate, walk


def tracks(environment, count=60):
    routes = [walk((40 * (k % 8), 30 * (k // 8) + 9), (40 * (k % 8) + 15, 30 * (k // 8) + 9)) for k in range(count)]
    return analysis.route_intervals(simulate(environment, routes, tables=["events"]), "mpc", 0.075)


def test_chords_follow_their_distribution():
    chords_m = 2 * np.sqrt(4 - np.random.default_rng(0).uniform(-2, 2, 10_000) ** 2)
    for length_m in (1, 3, 3.9):
        assert_mean(chords_m <= length_m, analysis.chord_cdf(length_m, 2))


def test_the_radius_program_solves_the_papers_grid():
    solved = analysis.solve_radii(Lognormal(171.6, -16.92, 94.6))
    assert solved.rmse < 1e-10
    assert (solved.weights.sum(), solved.weights.min()) == pytest.approx((1, 0))
    assert (solved.mean_db, solved.variance_db2, solved.plane_mean_db) == pytest.approx((-19.8, 101.3, -43.1), rel=0.03)


def test_the_sports_hall_shows_the_measured_lifetimes():
    intervals = tracks("sports-hall")
    assert len(intervals) / 60 == pytest.approx(752, rel=0.15)
    assert np.quantile(intervals.length_m, [0.25, 0.5, 0.75]) == pytest.approx([0.125, 0.236, 0.60], rel=0.2)


@pytest.mark.parametrize(
    ("law", "options"),
    [
        (Lognormal(40, -5, 25), ["--mean-db", -5, "--variance-db2", 25]),
        (Exponential(30, 0.6), ["--mean-lifetime-m", 0.6]),
        (Lognormal(60, -9, 40), None),
    ],
)
def test_a_calibrated_environment_gives_its_law_back(cli, tmp_path, law, options):
    wanted = analysis.draw_intervals(law, [15] * 60, 0.075, np.random.default_rng(0))
    rows = np.column_stack([wanted.window, wanted.start_m, wanted.start_m + wanted.length_m])
    np.savetxt(tmp_path / "m.csv", rows, delimiter=",", header="window,start_m,end_m", comments="")
    arguments = ["--birth-rate-per-m", law.birth_rate_per_m, *options] if options else ["m.csv", "--window", 0, 15]
    got = tracks(tomllib.loads(cli("calibrate", *arguments).out)["environment"])
    assert len(got) == pytest.approx(len(wanted), rel=0.1)
    assert np.quantile(got.length_m, [0.25, 0.5, 0.75]) == pytest.approx(
        np.quantile(wanted.length_m, [0.25, 0.5, 0.75]), rel=0.1
    )


def test_array_intervals_calibrate_to_segments(cli):
    block = tomllib.loads(cli("calibrate", "--array", "--birth-rate-per-m", 2, "--mean-lifetime-m", 4).out)[
        "environment"
    ]
    assert block == {"preset": "outdoor-vla-nlos", "segment_length_m": 4, "segment_rate_per_m": 2}
