import itertools

import numpy as np
import pytest

from scenario_sim.network.phy import nr
from scenario_sim.network.phy import sinr as air
from scenario_sim.network.phy.cell_free import as_streams, centralised_mmse, local_mmse
from scenario_sim.network.phy.codebook import BeamGrid, type_one_report, type_two_report
from scenario_sim.validation.network import capacity
from tests.network.cases import columns, drive, gains, run, standing

RANDOM = np.random.default_rng(0)
NOISE_MW = 10 ** (-17.4) * 18e6  # in 100 PRBs at 15 kHz


def rayleigh(*shape):
    return RANDOM.normal(size=shape) + 1j * RANDOM.normal(size=shape)


@pytest.mark.parametrize(
    ("table", "mcs", "elements", "bits"),
    [(1, 0, 132, 24), (1, 9, 132 * 10, 1800), (1, 2, 132 * 100, 5000), (2, 27, 156 * 273 * 4, 1_277_992)],
)
def test_block_sizes_are_those_of_ts_38_214(table, mcs, elements, bits):
    """Worked through 5.1.3.2 by hand. The last is the largest block of four layers in 100 MHz."""
    assert nr.block_bits(nr.mcs_table(table), mcs, elements) == bits


def test_eesm_and_the_error_rate_at_the_threshold():
    table, count = nr.mcs_table(1), 20_000
    sinr = np.array([[[3.0], [9.0], [500.0]]])
    one = np.ones(count, np.int64)
    effective_db, _ = nr.decode(table, sinr, np.array([[1, 3, 0]]), one, 10 * one, 2000 * one, one, 0)
    assert 10 ** (effective_db[0] / 10) == pytest.approx(
        -3.97 * np.log((np.exp(-3 / 3.97) + 3 * np.exp(-9 / 3.97)) / 4)
    )
    flat = np.full((count, 1, 1), 10 ** (nr.threshold_db(table, 2000)[10] / 10))
    _, ok = nr.decode(table, flat, one[:, None].copy(), one, 10 * one, 1976 * one, np.arange(count), 0)
    assert 1 - ok.mean() == pytest.approx(0.1, abs=4 * 0.3 / count**0.5)


def test_the_sinr_kernels_match_plain_matrix_algebra():
    """Three users of two ports, and two cells that both carry every stream. A third cell is only a gain."""
    h, weights, rows = rayleigh(3, 2, 1, 2, 4).astype(np.complex64), rayleigh(1, 3, 3, 4), np.arange(3)
    links = air.LinkChannels(h, np.tile([0, 1], (3, 1)), np.tile([0, 0, 0.3], (3, 1)))
    streams, power = as_streams(weights, rows), (np.abs(weights[0, :, 2]) ** 2).sum()
    g = np.einsum("ucnm,kcm->ukn", h[:, :, 0], weights[0, :, :2])
    for user, found in enumerate(air.downlink_sinr(links, streams, rows, np.ones((3, 1), bool), 5.0, 1)):
        others = np.delete(g[user], user, axis=0)
        covariance = others.T @ others.conj() + (0.2 + 0.3 * power) * np.eye(2)
        assert found[0, 0] == pytest.approx(
            (g[user, user].conj() @ np.linalg.solve(covariance, g[user, user])).real, rel=1e-5
        )
    sent = rayleigh(3, 1, 1, 2)
    coupling = np.abs(np.einsum("un,ukn->ku", sent[:, 0, 0], g)) ** 2
    noise = (np.abs(weights[0]) ** 2).sum(axis=2) @ [1, 1, 1 + 0.3 * (np.abs(sent) ** 2).sum()]
    expected = np.diag(coupling) / (coupling.sum(axis=1) - np.diag(coupling) + noise)
    np.testing.assert_allclose(air.uplink_sinr(links, streams, rows, sent)[:, 0, 0], expected, rtol=1e-5)


def test_mmse_combiners_are_the_textbook_ones():
    h, noise = rayleigh(1, 3, 2, 4), np.array([[1.5, 4.0]])
    flat, own = h.reshape(3, 8), h[0, :, 1]
    joint = np.linalg.solve(flat.conj().T @ flat + np.diag(np.repeat(noise, 4)), flat.conj().T).T
    np.testing.assert_allclose(centralised_mmse(h, noise, np.ones((3, 2), bool)).reshape(3, 8), joint)
    local = np.linalg.solve(own[1:].conj().T @ own[1:] + 4 * np.eye(4), own[0].conj())
    np.testing.assert_allclose(local_mmse(h, noise)[0, 0, 1], local)


def test_the_type_1_codebook_finds_the_precoder_that_a_channel_is_matched_to():
    grid = BeamGrid(4, 2, 2, 4)
    column, row = np.array(list(itertools.product(range(4), range(2)))).T
    v, w = (np.exp(2j * np.pi * (across * column / 16 + 3 * row / 8)) for across in (5, 9))
    first, second = np.outer(v, [1, 1j]).ravel() / 4, np.outer(w, [1, -1j]).ravel() / 4
    h = np.array([[[first.conj(), 0 * first]], [[1.1 * first.conj(), second.conj()]]])
    report = type_one_report(grid, h, np.full((2, 1), 100.0), np.array([2, 2]))
    assert (report.beam.tolist(), report.rank.tolist()) == ([5 * 8 + 3] * 2, [1, 2])
    np.testing.assert_allclose([report.weights[0, 0, 0], *report.weights[1, 0]], [first, first, second], atol=1e-12)


def test_other_cells_interfere_only_while_they_send(tmp_path):
    (tmp_path / "packets.csv").write_text("time_s,user,bytes\n0.02,u0,900000\n0.06,u1,100000\n")
    traffic = {"kind": "file", "file": str(tmp_path / "packets.csv")}
    result = run(standing([(40, 0), (160, 0)], [(0, 0, 10), (200, 0, 10)], traffic=traffic, power_dbm=0))
    sent, (own, other) = columns(result, "transmissions"), gains(result)[0] / (NOISE_MW * 10**0.9)
    first = (sent["user"] == "u0") & (sent["attempt"] == 1)
    # A block on some of the PRBs disturbs by that share.
    shares = dict(zip(sent["time_s"][sent["user"] == "u1"], sent["prbs"][sent["user"] == "u1"] / 100, strict=True))
    together = np.array([shares.get(time_s, 0) for time_s in sent["time_s"][first]])
    assert 0 < together.sum() < len(together)
    np.testing.assert_allclose(sent["sinr_db"][first], 10 * np.log10(own / (1 + other * together)), atol=1e-3)


@pytest.mark.parametrize(("distance_m", "mu"), [(100, 0), (100, 2), (3000, 0)])
def test_uplink_power_is_that_of_ts_38_213(distance_m, mu):
    """min(Pmax, P0 + 10 lg(2^μ M) + α PL) on the M PRBs that the user is given."""
    keys = {"direction": "uplink", "p0_dbm": -90, "alpha": 0.8, "power_dbm": 80, "slot_s": 0.001 / 2**mu}
    result = run(standing([(distance_m, 0)], prbs=100 // 2**mu, **keys))
    gain, sent = gains(result)[0, 0], columns(result, "transmissions")
    width = 2**mu * sent["prbs"][0]
    sent_mw = min(width * 1e-9 * gain**-0.8, 10**2.3)
    assert (width < 100) == (distance_m == 3000)
    sinr_db = 10 * np.log10(sent_mw * gain / (NOISE_MW * width / 100 * 10**0.5))
    assert sent["sinr_db"][0] == pytest.approx(sinr_db, abs=1e-3)


def test_harq_waits_its_round_trip_and_adds_up_the_sinr():
    """The loss leaves the lowest MCS needing three attempts."""
    given = standing([(1500, 0)], power_dbm=33, harq_rtt_s=0.005, harq_processes=1)
    snr_db = columns(run(given), "transmissions")["sinr_db"][0]
    given["network"]["implementation_loss_db"] = snr_db + 4 - nr.threshold_db(nr.mcs_table(2), 2000)[0]
    sent = {name: values[:6] for name, values in columns(run(given), "transmissions").items()}
    assert (sent["attempt"].tolist(), sent["ok"].tolist()) == ([1, 2, 3] * 2, [False, False, True] * 2)
    np.testing.assert_allclose(np.diff(sent["time_s"]), 0.005)
    np.testing.assert_allclose(sent["sinr_db"] - snr_db, 10 * np.log10(sent["attempt"]), atol=1e-6)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_two_polarisations_carry_two_layers(direction):
    dual = {"polarisation": "dual"}
    one, two = (
        run(standing([(0, 50)], array=dual, user_array=dual, direction=direction, p0_dbm=-50, max_layers=most)).network
        for most in (1, None)
    )
    assert two["throughput_bps"] / one["throughput_bps"] == pytest.approx(2, rel=0.02)


def test_old_or_noisy_or_quantised_csi_costs_throughput():
    def rate_bps(**keys):
        given = drive(0.3, csi_period_s=0.001, csi_delay_s=0) | {
            "environment": {"preset": "urban-micro", "los": "never"}
        }
        given["network"] |= keys
        return run(given).network["throughput_bps"]

    fresh = rate_bps()
    assert max(rate_bps(csi_delay_s=0.005), rate_bps(csi_snr_db=-5), rate_bps(csi="codebook")) < 0.8 * fresh


@pytest.mark.parametrize(
    ("megahertz", "slot_s", "prbs"), [(100, 0.0005, 273), (20, 0.0005, 51), (10, 0.0005, 24), (17, 0.001, 89)]
)
def test_prbs_are_those_of_ts_38_101_where_it_has_the_band(megahertz, slot_s, prbs):
    given = standing([(30, 0)], duration_s=0.01, prbs=None, slot_s=slot_s) | {
        "radio": {"bandwidth_hz": megahertz * 1e6}
    }
    assert set(columns(run(given), "transmissions")["prbs"]) == {prbs}


def test_a_wider_uplink_is_no_worse_for_a_small_packet():
    traffic = {"kind": "periodic", "packet_bytes": 1000, "period_s": 0.01}
    given = standing(
        [(250, 20)], duration_s=0.5, direction="uplink", slot_s=0.000125, prbs=None, traffic=traffic, csi_snr_db=None
    )
    given["environment"]["los"] = "never"
    narrow, wide = (run(given | {"radio": {"bandwidth_hz": band_hz}}).network for band_hz in (50e6, 400e6))
    assert wide["first_attempt_error_rate"] < 0.15
    assert wide["mean_delay_s"] < 1.1 * narrow["mean_delay_s"] < 0.002


def test_a_user_beyond_the_uplinks_reach_is_in_outage_and_gets_no_grant():
    result = run(standing([(3000, 0)], direction="uplink", power_dbm=80, user_power_dbm=0))
    assert (len(result.table("transmissions")), result.network["outage_s"]) == (0, pytest.approx(0.2, abs=0.011))


@pytest.mark.parametrize("adaptation", ["sinr", "cqi"])
def test_first_attempts_fail_at_the_target_rate(adaptation):
    scenario = capacity.dense_city(0, 1.5, link_adaptation=adaptation, warm_up_s=0.7, slot_s=0.001)
    scenario["hexagonal"] |= {"sites": 1, "site_distance_m": 500, "array": {"elements": 8}}
    scenario["groups"][0] |= {"count": 12, "indoor_share": 0}
    assert run(scenario).network["first_attempt_error_rate"] == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_a_free_rank_carries_as_much_as_the_best_capped_one(direction):
    free, *capped = (
        capacity.one_site(0, 30 / 3.6, 0.16, 4, direction=direction, max_layers=most) for most in (None, 1, 2)
    )
    assert free > 0.95 * max(capped)


def test_interpolating_h_keeps_the_throughput_of_slow_users():
    usual, exact = (
        capacity.one_site(0, 0.25, 0.2, 1, csi_period_s=0.005, refresh_wavelengths=step) for step in (0.1, 0)
    )
    assert usual == pytest.approx(exact, rel=0.03)


def test_the_type_2_codebook_keeps_a_sum_of_four_beams():
    grid = BeamGrid(8, 2, 2, 4)
    beams = grid.weights(np.array([9, 41, 77, 205]), np.array([1, 1j, -1, -1j]))
    layer = (np.array([1, 0.5j, -0.5, 2**-0.5]) @ beams).conj()
    beam, weights = type_two_report(grid, layer[None, None, None])
    assert beam.tolist() == [9]
    assert abs(layer @ weights[0, 0, 0]) == pytest.approx(np.linalg.norm(layer), rel=0.01)
