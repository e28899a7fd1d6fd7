import json
from types import SimpleNamespace

import numpy as np
import pytest

import scenario_sim as ss
from scenario_sim.network.rrc.procedure import FAILURE_KINDS
from scenario_sim.studies import A3, LinkBudget, Procedure, handover
from tests.builders import scenario, station, walk

TIMES_S = np.arange(1001) / 100


def scripted(a_db, b_db):
    gains_db = np.column_stack(np.broadcast_arrays(a_db, b_db))
    snapshots = [
        ss.Snapshot(time_s, ["u"], ["a", "b"], gain_db[None], {}, {})
        for time_s, gain_db in zip(TIMES_S.tolist(), gains_db, strict=True)
    ]
    return SimpleNamespace(scenario=scenario(rate_hz=100), snapshots=lambda **_: iter(snapshots))


def log(result):
    return [(row["event"], row["time_s"], row["target"]) for row in result.table.to_pylist()]


def test_the_link_budget():
    measured = LinkBudget(46, 7, 18e6).measure(np.array([-100.0, -110, -np.inf]), scenario().radio)
    own, other, noise = 10 ** (-54 / 10), 10 ** (-64 / 10), 10 ** ((-174 + 7) / 10) * 18e6
    expected = 10 * np.log10([own / 1200, 100 * own / 1200 / (own + other + noise), own / (other + noise)])
    np.testing.assert_allclose(np.array(measured)[:, 0], expected)
    assert np.isneginf(np.array(measured)[:, 2]).all()


@pytest.mark.parametrize(
    ("rule", "time_s"),
    [
        (A3(0, 0), 4.01),
        (A3(2, 0), 6.01),
        (A3(2, 0.32), 6.33),
        (A3(2, 0.32, -1), 5.33),
        (A3(2, 0, 0, "rsrq"), 6.01),
        (A3(2, 0, 0, "sinr"), 5.01),
    ],
)
def test_a3_fires_at_the_hand_computed_instant(rule, time_s):
    """b gains 1 dB a second and passes a at 4.005 s. The gap in SINR is twice that in power."""
    assert log(handover(scripted(-70, -74.005 + TIMES_S), [rule])) == [("attach", 0, "a"), ("handover", time_s, "b")]


def test_the_trigger_starts_again_after_a_dip():
    b_db = np.where((TIMES_S >= 1) & (TIMES_S != 1.2), -66, -75)
    assert log(handover(scripted(-70, b_db), [A3(3, 0.32)]))[1] == ("handover", 1.53, "b")


def test_the_layer_3_filter_halves_a_step_every_200_ms_at_k_4():
    """Of a 10 dB step, 2 dB are left after log2(5) · 0.2 = 0.464 s, which is the 47th sample."""
    result = handover(scripted(-70, np.where(TIMES_S >= 1, -65, -75)), [A3(3, 0)], [Procedure(filter_coefficient=4)])
    assert log(result)[1] == ("handover", 1.46, "b")


def test_ping_pongs_stays_and_interruptions_are_counted():
    b_db = np.where(((TIMES_S >= 1) & (TIMES_S < 1.5)) | (TIMES_S >= 5), -66, -74)
    (summary,) = handover(scripted(-70, b_db), [A3(3, 0)]).summaries
    assert [
        summary[key] for key in ("handovers", "ping_pongs", "failures", "mean_time_of_stay_s", "outage_s")
    ] == pytest.approx([3, 1, 0, 2, 0.15])


def test_a_link_fails_after_t310_and_is_established_again():
    result = handover(scripted(np.where(TIMES_S < 2, -70, -np.inf), -80), [A3(3, 5)])
    assert log(result) == [("attach", 0, "a"), ("failure", 3, None), ("reestablish", 3.2, "b")]
    assert (result.summaries[0]["failures"], result.summaries[0]["outage_s"]) == (1, pytest.approx(1.2))


def drive():
    routes = [walk((0, y), (0, y + 150), speed_mps=10) for y in (-150, 0)]
    return scenario("semiurban-los", routes, [station("a", (-100, 0, 20)), station("b", (100, 0, 20))], ["links"], 10)


def test_hysteresis_cuts_ping_pongs_on_a_real_run(cli, tmp_path):
    ss.simulate(drive(), "run")
    eager, calm = json.loads(cli("handover", "run", "--hysteresis-db", "0,4", "--time-to-trigger-s", 0, "--json").out)
    assert eager["ping_pongs"] > 2 * calm["ping_pongs"]
    assert eager["handovers"] > calm["handovers"] > 0
    single = cli("handover", "run", "--hysteresis-db", 4, "--time-to-trigger-s", 0.1, "--json")
    assert {"handovers", "ping_pongs", "failures"} <= json.loads(single.out).keys()
    assert "snapshot_rate_hz = 20" in single.err
    (tmp_path / "rules.py").write_text(
        "class Best:\n    def decide(self, report):\n        return report.rsrp_dbm.argmax()\n"
    )
    assert (
        json.loads(cli("handover", "run", "--policy", "rules.py:Best", "--json").out)["handovers"] == eager["handovers"]
    )
    assert 'output.tables = ["links", "snapshots"]' in cli("schedule", "run", status=2).err


def test_stored_and_live_give_the_same_result():
    rules = [A3(1, 0.2)]
    stored, live = (handover(source, rules) for source in (ss.simulate(drive()), ss.Simulation(drive())))
    assert stored.summaries == live.summaries
    assert stored.table.equals(live.table)


FADING_DB = np.where(TIMES_S < 2, -70, -90)  # b, at −80 dB, is then 10 dB the stronger


@pytest.mark.parametrize(
    ("rule", "procedure", "events", "kind"),
    [
        (A3(3, 0.3), Procedure(), [("handover", 2.3)], "failures_at_command"),
        (
            A3(3, 0.3),
            Procedure(preparation_s=0.05, lose_commands=True),
            [("lost-command", 2.35), ("failure", 3), ("reestablish", 3.2)],
            "failures_at_command",
        ),
        (A3(3, 5), Procedure(), [("failure", 3), ("reestablish", 3.2)], "failures_while_pending"),
        (A3(30, 0), Procedure(), [("failure", 3), ("reestablish", 3.2)], "failures_outside_handover"),
        (A3(3, 0.3), Procedure(lose_commands=True, preparation_offset_db=-12), [("handover", 2.3)], None),
        (
            A3(3, 5),
            Procedure(preparation_offset_db=-12),
            [("failure", 3), ("reestablish", 3.05)],
            "failures_while_pending",
        ),
        (
            A3(3, 0.3),
            Procedure(preparation_offset_db=-3),
            [("failure", 3), ("reestablish", 3.2)],
            "failures_while_pending",
        ),
    ],
)
def test_failures_are_counted_once_by_their_kind_in_tr_36_839(rule, procedure, events, kind):
    result = handover(scripted(FADING_DB, -80), [rule], [procedure])
    assert [entry[:2] for entry in log(result)[1:]] == events
    assert {key: count for key, count in result.summaries[0].items() if key in FAILURE_KINDS.values() and count} == (
        {kind: 1} if kind else {}
    )


def test_a_target_that_has_faded_on_arrival_is_a_failure():
    (summary,) = handover(scripted(-70, np.where((TIMES_S >= 1) & (TIMES_S < 1.02), -66, -90)), [A3(3, 0)]).summaries
    assert (summary["failures_at_target"], summary["handover_failure_rate"]) == (1, 1)
