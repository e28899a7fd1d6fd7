"""Measurements, timers and the counts of failures."""

import numpy as np
import pytest

import scenario_sim as ss
from scenario_sim.studies import A3
from tests.network.cases import columns, drive, gains, run, standing

ELEMENT_DBM = 44 - 10 * np.log10(1200)  # of 100 PRBs


def crossing(duration_s=3.0, **network):
    given = standing([(0, 20)], [(0, 0, 10), (200, 0, 10)], duration_s, traffic="none", **network)
    given["users"][0]["route"] = {"kind": "waypoints", "points_m": [[80, 20], [200, 20]], "speed_mps": 30}
    return given


def test_a_cell_is_measured_on_its_best_beam_and_the_users_best_port():
    array = {"elements": 64, "polarisation": "vertical"}
    given = standing([(0, 900)], array=array, user_array={"polarisation": "dual"}, traffic="none")
    result = run(given)
    # The user stands on the boresight, and its horizontal port hears nothing.
    expected_dbm = ELEMENT_DBM + 10 * np.log10(gains(result)[0, 0] * 64 * 2)
    assert columns(result, "measurements")["rsrp_dbm"][0] == pytest.approx(expected_dbm, abs=0.05)


def test_a_far_user_attaches_by_the_arrays_gain():
    given = standing([(0, 900)], array={"elements": 64}, prbs=273, slot_s=0.0005)
    given["environment"]["los"] = "never"
    given["radio"] = {"bandwidth_hz": 100e6}
    assert run(given).network["throughput_bps"] > 50e6
    given["network"]["measurement"]["swept_beams"] = False
    assert run(given).network["throughput_bps"] == 0


@pytest.mark.parametrize("precoder", ["rzf", "beam"])
def test_a_lone_full_cell_has_the_rsrq_of_ts_38_215(precoder):
    seen = []

    class Reader:
        def decide(self, report):
            seen.append(report.rsrq_db[0])

    run(standing([(0, 50)], array={"elements": 64}, traffic="none", precoder=precoder, handover=Reader()))
    assert seen[-1] == pytest.approx(-10 * np.log10(12), abs=0.01)


def test_each_timer_runs_out_at_its_own_time():
    times_s = []
    for trigger_s in (0.0, 0.04, 0.1, 0.16, 0.2):
        handover = {"time_to_trigger_s": trigger_s, "report_period_s": 0.2, "interruption_s": 0.013}
        result = run(crossing(handover=handover, measurement={"period_s": 0.2, "error_db": 0}))
        log = columns(result, "handovers")
        assert (log["resumed_s"][1] - log["time_s"][1], result.network["outage_s"]) == pytest.approx((0.013, 0.013))
        times_s.append(log["time_s"][1] - trigger_s)
    np.testing.assert_allclose(times_s, 0.2 * (times_s[0] // 0.2) + 0.05)


def test_a_users_rule_is_charged_as_a3_is_for_the_same_decisions():
    class Same:
        def decide(self, report):
            return A3(0.0, 2.0, 2.0).decide(report)

    handover = {"q_out_db": -3, "q_in_db": -2, "t310_s": 0.1}
    built_in = run(crossing(handover=handover | {"time_to_trigger_s": 2.0})).network
    with pytest.warns(ss.ScenarioWarning, match="your rule decides without time_to_trigger_s"):
        own = run(crossing(handover=handover | {"kind": Same(), "time_to_trigger_s": 2.0})).network
    assert built_in["failures_while_pending"] == 1
    assert own == built_in


def test_what_happened_is_counted_apart_from_the_evaluation():
    handover = {"q_out_db": -1, "q_in_db": 0, "t310_s": 1.0}
    lost, kept = (run(crossing(handover=handover | {"lose_commands": each})).network for each in (True, False))
    assert (lost["failures_per_user_minute"], kept["failures_per_user_minute"]) == (60 / 3, 0)
    assert kept["handover_failures"] == 1


def test_measurements_are_wideband_whatever_the_subcarriers():
    one, twelve = (
        columns(run(drive(1.0, traffic="none") | {"radio": {"subcarriers": count}}), "measurements")
        for count in (1, 12)
    )
    np.testing.assert_array_equal(one["rsrp_dbm"], twelve["rsrp_dbm"])


def test_the_warm_up_is_left_out_of_every_figure():
    result = run(drive(1.0, traffic={"kind": "xr", "rate_bps": 2e6}, warm_up_s=0.5))
    summary, log = result.network, columns(result, "handovers", time_s=(0.5, 1))
    sent = columns(result, "transmissions", time_s=(0.5, 1))
    assert summary["offered_packets"] == len(result.table("packets", time_s=(0.5, 1)))
    assert summary["handovers"] == (log["event"] == "handover").sum()
    assert summary["first_attempt_error_rate"] == pytest.approx(1 - sent["ok"][sent["attempt"] == 1].mean())
    assert summary["user_time_s"] == pytest.approx(5 * 0.5 + 0.1002)
