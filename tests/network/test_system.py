import json

import numpy as np
import pytest

import scenario_sim as ss
from scenario_sim.analysis import comparison
from scenario_sim.network.mac.schedulers import NETWORK_SCHEDULERS
from tests.network.cases import TABLES, columns, drive, run, standing

FTP = {"kind": "ftp", "file_bytes": 60_000, "rate_per_s": 25}
CASES = {
    "overload": {"traffic": FTP | {"rate_per_s": 80}, "queue_bytes": 200_000, "harq_attempts": 1},
    "xr": {"traffic": {"kind": "xr", "rate_bps": 8e6}, "scheduler": "deadline", "handover": "ltm"},
    "uplink": {"traffic": FTP, "direction": "uplink", "handover": "conditional"},
    "beams": {"traffic": {"kind": "periodic"}, "precoder": "beam"},
    "cell-free": {"traffic": FTP, "serving_cells": 2, "pilots": 3},
}


@pytest.mark.parametrize("case", CASES)
def test_every_byte_is_accounted_for_and_only_serving_cells_send(case):
    result = run(drive(**CASES[case]))
    packets, sent, summary = columns(result, "packets"), columns(result, "transmissions"), result.network
    delivered = ~np.isnan(packets["delivered_s"])
    fates = {"delivered": delivered, "dropped": packets["dropped"], "queued": ~delivered & ~packets["dropped"]}
    assert {fate: packets["bytes"][own].sum() for fate, own in fates.items()} == {
        f: summary[f"{f}_bytes"] for f in fates
    }
    assert sum(summary[f"{fate}_bytes"] for fate in fates) == summary["offered_bytes"]
    delays_s = (packets["delivered_s"] - packets["time_s"])[delivered]
    assert (delays_s.mean(), np.quantile(delays_s, 0.5, method="inverted_cdf")) == pytest.approx(
        (summary["mean_delay_s"], summary["p50_delay_s"]), rel=1e-3
    )
    assert delays_s.min() >= 0.001 - 1e-9
    assert summary["handovers"] > 0
    for user in result.users:
        own, log = sent["user"] == user, columns(result, "handovers", user=user)
        # No packet is there before the air has carried as many bits.
        done = delivered & (packets["user"] == user)
        for time_s in packets["delivered_s"][done][::20]:
            carried = sent["bits"][own & sent["ok"] & (sent["time_s"] < time_s)].sum()
            assert 8 * packets["bytes"][done & (packets["delivered_s"] <= time_s)].sum() <= carried
        moves = ~np.isin(log["event"], ["lost-command", "beam-failure"])
        last = np.searchsorted(log["time_s"][moves], sent["time_s"][own], side="right") - 1
        assert (sent["base_station"][own] == log["target"][moves][last]).all()
        for start_s, end_s in zip(log["time_s"], np.nan_to_num(log["resumed_s"], nan=np.inf), strict=True):
            assert not ((start_s <= sent["time_s"][own]) & (sent["time_s"][own] < end_s)).any()
    assert sent["time_s"][sent["user"] == "u1"].min() > 0.3
    assert sent["time_s"][sent["user"] == "u2"].max() < 1.2002
    assert (summary["drops_queue_full"] > 0, summary["drops_deadline"] > 0) == (case == "overload", case == "xr")


def test_periodic_packets_all_arrive_and_xr_frames_follow_their_law():
    packets = columns(run(standing([(50, 0)], duration_s=1.0, traffic={"kind": "periodic"})), "packets")
    assert len(packets["time_s"]) == 250
    np.testing.assert_allclose(np.diff(packets["time_s"]), 0.004)
    frames = columns(
        run(standing([(50, 0)], duration_s=8.0, csi_period_s=1.0, traffic={"kind": "xr", "rate_bps": 1e6})), "packets"
    )
    assert (frames["bytes"].mean(), frames["bytes"].std()) == pytest.approx((1e6 / 480, 0.105e6 / 480), rel=0.1)
    jitter_s = frames["time_s"] - np.arange(len(frames["time_s"])) / 60
    assert np.ptp(jitter_s) <= 0.008
    assert jitter_s.std() == pytest.approx(0.88 * 0.002, rel=0.1)  # of a normal that is cut at 2σ


def test_all_schedulers_meet_the_same_traffic_and_carry_it():
    arrivals = set()
    for name in NETWORK_SCHEDULERS:
        result = run(drive(0.4, scheduler=name, traffic=FTP | {"file_bytes": 3000}))
        arrivals.add(tuple(columns(result, "packets")["time_s"]))
        assert result.network["delivered_packets"] > 0.8 * result.network["offered_packets"], name
        assert result.network["mean_load"] < 0.5, name
    assert len(arrivals) == 1


def test_the_deadline_scheduler_meets_more_deadlines_under_overload():
    places_m, traffic = [(40 + 150 * k, 0) for k in range(8)], {"kind": "xr", "rate_bps": 13e6}
    fair, aware = (
        run(standing(places_m, duration_s=1.0, traffic=traffic, scheduler=name)).network["on_time_share"]
        for name in ("proportional-fair", "deadline")
    )
    assert fair + 0.05 < aware < 1


def test_a_closed_loop_gives_the_stored_run_and_follows_new_routes(tmp_path):
    given = drive(0.5, traffic=FTP)
    stored, live = run(given, tmp_path / "run"), ss.Simulation(ss.load_scenario(given)).run()
    assert live.network == stored.network == ss.open_run(tmp_path / "run").network
    assert all(live.table(name).equals(stored.table(name)) for name in TABLES)
    sim = ss.Simulation(ss.load_scenario(standing([(40, 0)], [(0, 0, 10), (200, 0, 10)], 1.0)))

    def steer():
        yield sim.env.timeout(0.2)
        sim.reroute("u0", {"kind": "waypoints", "points_m": [[160, 0]], "speed_mps": 400})
        sim.add_user("new", {"kind": "static", "position_m": [30, 5]})
        yield sim.env.timeout(0.3)
        sim.remove_user("new")

    sim.env.process(steer())
    sent = columns(sim.run(), "transmissions")
    assert sent["base_station"][[0, -1]].tolist() == ["bs0", "bs1"]
    assert (sent["time_s"][sent["user"] == "new"][[0, -1]]) == pytest.approx([0.21, 0.5], abs=0.015)


OWN = """
import numpy as np

class First:
    def select(self, slot):
        return [user == min(slot.users) for user in slot.users]

class Half:
    def precode(self, csi):
        return np.full(csi.swapaxes(1, 2).shape, 0.5**0.5)

class Always:
    def __init__(self, cell):
        self.cell = cell
    def decide(self, report):
        return self.cell

class Twice:
    def arrivals(self, user, start_s, random):
        return [(0.05, 1000), (0.1, 2000)]

class Bad:
    def select(self, slot):
        return 1 / (slot.time_s < 0.02) and [True] * len(slot.users)
    def precode(self, csi):
        return csi.swapaxes(1, 2) * np.nan
    def decide(self, report):
        return "north"
    def arrivals(self, user, start_s, random):
        yield 0.03, 100
        yield 0.01, 100
"""


def test_own_classes_take_part(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(OWN)
    places_m, sites_m = [(95, 0), (90, 5)], [(0, 0, 10), (200, 0, 10)]
    plain, halved = (
        columns(run(standing(places_m, scheduler="own:First", **keys)), "transmissions")
        for keys in ({}, {"precoder": "own:Half"})
    )
    assert set(plain["user"]) == {"u0"}
    assert plain["sinr_db"][0] - halved["sinr_db"][0] == pytest.approx(3.0103, abs=1e-3)
    result = run(
        standing(places_m, sites_m, 0.3, handover={"kind": "own:Always", "options": {"cell": 1}}, traffic="own:Twice")
    )
    assert (result.network["handovers"], result.network["delivered_bytes"]) == (2, 6000)
    assert columns(result, "transmissions")["base_station"][-1] == "bs1"


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("scheduler", r"own.py, line 24: scheduler 'own:Bad' raised ZeroDivisionError.* at 0.02 s"),
        ("precoder", r"precoder 'own:Bad' returned a power of nan at 0.002 s"),
        ("handover", r"handover rule 'own:Bad' returned 'north' at 0.01 s"),
        ("traffic", r"traffic source 'own:Bad' returned \(0.01, 100\) at 0.03 s"),
    ],
)
def test_a_bad_class_is_named_with_the_time(key, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(OWN)
    with pytest.raises(ss.InputError, match=message):
        run(standing([(40, 0)], **{key: "own:Bad"}))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scheduler": "proportional"}, "Did you mean 'proportional-fair'"),
        ({"traffic": {"kind": "xr", "file_bytes": 5}}, 'xr traffic has no file_bytes.*kind = "ftp"'),
        ({"traffic": "file"}, "file traffic needs file"),
        ({"slot_s": 0.5}, "network.slot_s: 0.5 is outside"),
        ({"prbs": 500}, "500 PRBs take 90 MHz"),
        ({"serving_cells": 3, "precoder": "zf"}, "cannot zero-force"),
        ({"scheduler": "nowhere:Mine"}, "network.scheduler nowhere:Mine: No module named"),
    ],
)
def test_bad_settings_are_refused_before_the_folder_is_made(keys, message, tmp_path):
    with pytest.raises(ss.InputError, match=message):
        run(standing([(40, 0)], **keys), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_sweep_is_compared_with_paired_intervals(cli, tmp_path):
    from scipy import stats

    given = standing([(300, 0), (900, 0)], duration_s=0.3, traffic=FTP, max_users=1) | {"output": {}}
    grid = {"network.power_dbm": [20, 30], "network.scheduler": ["round-robin", "deadline"]}
    runs = ss.sweep(given, tmp_path / "grid", seeds=[1, 2, 3], grid=grid)
    assert runs[0].tables == ["tracks", "packets", "handovers"]
    assert json.loads(cli("info", runs[0].folder, "--json").out)["network"] == runs[0].network
    cases = json.loads(cli("compare", "grid", "--json").out)["cases"]
    first, second = ([each.network["mean_delay_s"] for each in runs[k : k + 3]] for k in (6, 9))
    assert cases[3]["baseline"] == {"network.power_dbm": 30, "network.scheduler": "round-robin"}
    for found, test in (
        (cases[3]["figures"], stats.ttest_1samp(second, 0)),
        (cases[3]["differences"], stats.ttest_rel(second, first)),
    ):
        assert (found["mean_delay_s"]["low"], found["mean_delay_s"]["high"]) == pytest.approx(
            tuple(test.confidence_interval())
        )
    assert (
        "Paired differences from network.power_dbm = 30"
        in cli("compare", "grid", "--by", "network.power_dbm", "--baseline", 30).out
    )
    assert "not a sweep" in cli("compare", runs[0].folder, status=2).err


def test_every_cell_that_joins_in_carries_load():
    given = standing([(10, 20)], [(0, 0, 10), (60, 0, 10), (900, 0, 10)], serving_cells=2, precoder="mrt")
    load = run(given).network["cell_load"]
    assert load["bs0"] == load["bs1"] > 0.95
    assert load["bs2"] == 0


def test_interference_that_starts_with_the_run_starves_nobody():
    """The first reports come from a silent network. Proportional fairness then gives users equal shares of time."""
    places_m = [(x, y) for x in (-45, -30, -15, 15, 30, 45) for y in (10, 30)]
    given = standing(places_m, [(-40, 0, 10), (40, 0, 10)], 0.4, max_users=1)
    sent = columns(run(given), "transmissions", time_s=(0.1, 0.4))
    shares = np.array([sent["prbs"][sent["user"] == f"u{k}"].sum() for k in range(12)]) / (100 * 300)
    assert shares == pytest.approx(1 / 6, rel=0.5)


def test_the_interval_of_a_count_ends_at_zero():
    """Student's interval of 0, 0 and 3 is 1 ± 4.30."""
    found = comparison._not_negative(comparison.interval([0, 0, 3]))
    assert (found.low, found.high) == pytest.approx((0, 5.303), abs=1e-3)
    assert found.text() == "1 (0 to 5.3)"
