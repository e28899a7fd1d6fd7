import json

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from scenario_sim import analysis
from scenario_sim.analysis import Exponential, Lognormal, draw_intervals, fit_exponential, observe
from tests.builders import assert_mean, assert_within

OUTDOOR, MEASURED = Exponential(2.6, 2.9), Lognormal(171.6, -16.92, 94.6)
FITS = [fit_exponential, analysis.fit_moments, analysis.fit_lognormal, analysis.fit_truncated_lognormal]


def births(random, rate_per_m, lifetimes, window_m, min_length_m, lead_m):
    """The process itself, started long before the window."""
    start_m = random.uniform(-lead_m, window_m, random.poisson(rate_per_m * (lead_m + window_m)))
    return observe(start_m, start_m + lifetimes(len(start_m)), (0, window_m), min_length_m)


def outdoor(random):
    return births(random, 2.6, lambda count: random.exponential(2.9, count), 7.5, 0.23, 60)


def test_the_mle_comes_close_to_its_bound_and_beats_the_moments():
    random = np.random.default_rng(0)
    samples = [outdoor(random) for _ in range(3000)]
    mle, moments = (
        np.array([list(fit(each).estimates.values()) for each in samples]) / [2.6, 2.9] - 1 for fit in FITS[:2]
    )
    np.testing.assert_allclose(np.sqrt((mle**2).mean(axis=0)), 0.22, atol=0.015)
    np.testing.assert_allclose(np.divide(analysis.cramer_rao_bounds(OUTDOOR, 7.5, 0.23), [2.6, 2.9]), 0.21, atol=0.008)
    assert (moments[:, 1] ** 2).mean() > (mle[:, 1] ** 2).mean()


def test_the_closed_form_is_the_numerical_maximum_whatever_the_sign_of_b():
    random, signs = np.random.default_rng(0), set()
    for intervals in [*(outdoor(random) for _ in range(25)), draw_intervals(OUTDOOR, [1, 3, 7.5, 20], 0.23, random)]:
        signs.add(intervals.usable_m.mean() * (intervals.cut_ends - 1).sum() + (intervals.length_m - 0.23).sum() < 0)
        best = optimize.minimize(
            lambda p, own=intervals: -analysis.log_likelihood(Exponential(*np.exp(p)), own),
            [0, 0],
            method="Nelder-Mead",
            tol=1e-9,
        )
        np.testing.assert_allclose(list(fit_exponential(intervals).estimates.values()), np.exp(best.x), rtol=1e-5)
    assert signs == {True, False}


@pytest.mark.parametrize(
    ("law", "lifetime"),
    [(OUTDOOR, stats.expon(scale=2.9)), (Lognormal(2.6, 2, 16), stats.lognorm(0.4 * np.log(10), scale=10**0.2))],
)
def test_the_likelihood_is_that_of_a_censored_poisson_process(law, lifetime):
    intervals = observe([1, -1, 6, -1], [3, 0.5, 9, 9], (0, 7.5), 0.23)
    shown = [lifetime.pdf(2), lifetime.sf(0.5), lifetime.sf(1.5), integrate.quad(lifetime.sf, 7.5, np.inf)[0]]
    expected = 2.6 * integrate.quad(lambda y: (7.5 + y - 2 * 0.23) * lifetime.pdf(y), 0.23, np.inf)[0]
    assert analysis.log_likelihood(law, intervals) == pytest.approx(np.log(2.6 * np.array(shown)).sum() - expected)


def test_fisher_information_is_the_covariance_of_the_score():
    random, steps = np.random.default_rng(0), 1e-5 * np.eye(2)
    scores = np.array(
        [
            [
                (
                    analysis.log_likelihood(Exponential(*np.add([2.6, 2.9], step)), each)
                    - analysis.log_likelihood(OUTDOOR, each)
                )
                / 1e-5
                for step in steps
            ]
            for each in (outdoor(random) for _ in range(1500))
        ]
    )
    for (row, other), value in np.ndenumerate(analysis.fisher_information(OUTDOOR, 7.5, 0.23)):
        assert_mean(scores[:, row] * scores[:, other], value)


def test_the_lognormal_mle_recovers_the_measured_law_and_wins_by_aic():
    random = np.random.default_rng(0)
    intervals = births(
        random, 171.6, lambda count: 10 ** (random.normal(-16.92, 94.6**0.5, count) / 10), 9000, 0.075, 3000
    )
    fit = analysis.fit_lognormal(intervals)
    for name, value in vars(MEASURED).items():
        assert_within(fit.estimates[name], value, fit.standard_errors[name])
        assert fit.standard_errors[name] < 0.02 * abs(value)
    assert fit.aic < fit_exponential(intervals).aic


@pytest.mark.parametrize(("fit", "law"), [(FITS[0], OUTDOOR), (FITS[1], OUTDOOR), (FITS[2], Lognormal(2.6, 2, 16))])
def test_standard_errors_are_the_scatter_over_pooled_windows(fit, law):
    random = np.random.default_rng(0)
    fits = [fit(draw_intervals(law, [4, 7.5, 12] * 12, 0.23, random)) for _ in range(80)]
    for name, value in vars(law).items():
        assert_mean([((each.estimates[name] - value) / each.standard_errors[name]) ** 2 for each in fits], 1)


def test_the_truncated_fit_recovers_a_truncated_lognormal():
    lengths_m = 10 ** (np.random.default_rng(0).normal(-5, 6, 20_000) / 10)
    lengths_m = lengths_m[lengths_m < 15]
    fit = analysis.fit_truncated_lognormal(observe(np.full(len(lengths_m), 1e-3), lengths_m + 1e-3, (0, 15), 0.075))
    for name, value in (("mean_db", -5), ("variance_db2", 36)):
        assert_within(fit.estimates[name], value, fit.standard_errors[name])


def test_kaplan_meier_equals_scipys():
    intervals = draw_intervals(OUTDOOR, [7.5] * 20, 0.23, np.random.default_rng(0))
    born = intervals.start_m > 0
    lengths_m, survival = analysis.kaplan_meier(intervals)
    expected = stats.ecdf(stats.CensoredData.right_censored(intervals.length_m[born], intervals.cut_ends[born] > 0)).sf
    np.testing.assert_allclose(survival, expected.evaluate(lengths_m))


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize(
    ("start_m", "end_m", "note"),
    [([], [], "no intervals"), ([0, 0], [5, 5], "whole window"), ([1], [1.5], "minimum length")],
)
def test_degenerate_data_gets_an_answer_and_no_nan(fit, start_m, end_m, note):
    answer = fit(observe(start_m, end_m, (0, 5), 0.5))
    assert note in answer.note
    assert json.loads(json.dumps(answer.to_dict(), allow_nan=False))["mean_lifetime_m"] is None


def test_the_campaign_rule():
    campaign = analysis.plan_campaign(OUTDOOR, 7.5, 0.23)
    assert campaign.births_per_window == pytest.approx(2.6 * np.exp(-0.23 / 2.9) * 7.27)
    assert (campaign.window_suffices, campaign.least_windows) == (True, 6)


def test_fit_reads_a_spreadsheets_file_and_names_a_wrong_line(cli, tmp_path):
    (tmp_path / "m.csv").write_text("Site A\n\nStart_m;END_M\r\n1,0;3,0\r\n0;0,5\r\n4,0;7,5\r\n", "utf-16")
    result = json.loads(
        cli(
            "fit", "m.csv", "--window", 0, 7.5, "--min-length", 0, "--law", "exponential", "--json", "--plot", "m.png"
        ).out
    )
    mean_m = (-1.5 + np.sqrt(1.5**2 + 4 * 4 * 7.5 * 6)) / 8  # n = 3, ν = −1, Λ = 6
    assert (result["mean_lifetime_m"], result["birth_rate_per_m"]) == pytest.approx((mean_m, 3 / (7.5 + mean_m)))
    assert cli("fit", "m.csv", "--window", 0, 7.5, "--law", "all").out.count("intervals") >= 4
    assert "m.csv, line 6: this interval reaches outside" in cli("fit", "m.csv", "--window", 0, 7, status=2).err
