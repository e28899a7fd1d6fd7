"""Checkpoints, policies, sweeps, and the studies on a run with a network."""

import json
import sys

import pytest

import scenario_sim as ss
from scenario_sim import analysis, studies
from tests.network.cases import TABLES, drive, run, standing

FTP = {"kind": "ftp", "file_bytes": 60_000, "rate_per_s": 25}
CASES = {
    "tdd": {"direction": "tdd", "traffic": "xr", "uplink_traffic": FTP, "warm_up_s": 0.1, "energy": {"sleep": "load"}},
    "beams": {"traffic": FTP, "precoder": "beam", "handover": "conditional", "link_adaptation": "cqi"},
    "cell-free": {"serving_cells": 2, "direction": "uplink"},
    "no traffic": {"traffic": "none", "handover": {"time_to_trigger_s": 0.033}},
}
POLICY = """
class Turns:
    count = 0
    def select(self, slot):
        self.count += 1
        return [user == slot.users[self.count % len(slot.users)] for user in slot.users]

class Saving(Turns):
    def get_state(self):
        return {"count": self.count}
    def set_state(self, state):
        self.count = state["count"]
"""


def cut_short(given, out, share=0.7):
    def progress(done):
        if done > share:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(given, out, progress=progress)


def checkpointed(speed_mps=25, **network):
    given = drive(0.8, {"elements": 2}, **network)
    given["users"][0]["route"]["speed_mps"] = speed_mps
    given["output"]["checkpoint_s"] = 0.17
    return given


def assert_same(one, other):
    assert one.network == other.network
    assert all(one.table(name).equals(other.table(name)) for name in TABLES)


@pytest.mark.parametrize("case", CASES)
def test_a_resumed_network_has_the_same_tables_and_summary(case, tmp_path, caplog):
    given = checkpointed(speed_mps=0.5, **CASES[case])
    cut_short(given, tmp_path / "run")
    with pytest.warns(ss.ScenarioWarning, match="incomplete"):
        assert len(ss.open_run(tmp_path / "run").table("measurements"))
    with caplog.at_level("INFO", "scenario_sim"):
        assert_same(run(given, tmp_path / "run", resume=True), run(given))
    assert "goes on from its checkpoint" in caplog.text
    assert not list((tmp_path / "run").rglob("*.npz"))


def test_a_policy_is_resumed_by_its_state_or_else_starts_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(POLICY)
    saving, plain = (checkpointed(scheduler=f"own:{name}") for name in ("Saving", "Turns"))
    cut_short(saving, "saving")
    cut_short(plain, "plain")
    with pytest.warns(ss.ScenarioWarning, match="starts again from 0 s, as own:Turns has no get_state"):
        assert_same(run(plain, "plain", resume=True), run(saving, "saving", resume=True))


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda slot: sys.exit(), "SystemExit"),
        (lambda slot: slot.room.fill(0), "read-only"),
        (lambda slot: slot.csi.fill(0), "read-only"),
        (lambda slot: slot.users.sort(), "read-only"),
    ],
)
def test_a_policy_that_exits_or_writes_fails_the_run_which_keeps_its_rows(act, message, tmp_path):
    class Meddler:
        def select(self, slot):
            if slot.time_s >= 0.1:
                act(slot)
            return [True] * len(slot.users)

    with pytest.raises(ss.InputError, match=rf"Meddler' raised .*{message}.* at 0.1 s"):
        run(standing([(40, 0)], scheduler=Meddler()), tmp_path / "run")
    with pytest.warns(ss.ScenarioWarning, match="incomplete"):
        assert max(ss.open_run(tmp_path / "run").table("transmissions")["time_s"].to_pylist()) == 0.099


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"network.handover": "a33"}, "Did you mean 'a3'"),
        ({"network.scheduler": "nowhere:Mine"}, "No module named"),
        (
            {
                "groups": [{"name": "u", "count": 400_000, "model": {"kind": "static"}}],
                "radio.subcarriers": 100,
                "base_stations.0.array.elements": 64,
            },
            "its state would take",
        ),
        ({"network.warm_up_s": 0.2}, "warm_up_s: it leaves nothing"),
    ],
)
def test_names_and_limits_are_checked_on_loading(keys, message):
    with pytest.raises(ss.InputError, match=message):
        ss.load_scenario(standing([(40, 0)]), keys)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_refused_sweep_changes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "helper.py").write_text(POLICY)
    (tmp_path / "own.py").write_text("from helper import Turns")
    given = ss.load_scenario(standing([(40, 0)], duration_s=0.02, scheduler="own:Turns"))
    with pytest.raises(ss.InputError, match="273 PRBs take"):
        ss.sweep(given, "grid", grid={"network.prbs": [20, 273]})
    assert not (tmp_path / "grid").exists()
    ss.sweep(given, "grid", seeds=range(2))
    before = contents(tmp_path / "grid")
    with pytest.raises(ss.InputError, match=r"network.traffic.\w+ has changed"):
        ss.sweep(given, "grid", seeds=range(3), overrides={"network.traffic": "xr"}, resume=True)
    (tmp_path / "helper.py").write_text(POLICY.replace("+= 1", "+= 2"))
    with pytest.raises(ss.InputError, match=r"helper.py has changed"):
        ss.sweep(given, "grid", seeds=range(3), resume=True)
    assert contents(tmp_path / "grid") == before


def test_edits_and_damage_are_found(cli, tmp_path):
    given = standing([(40, 0)], duration_s=0.02)
    options = {"seeds": [1, 2], "grid": {"network.max_users": [1, 2]}}
    runs = ss.sweep(given, "grid", **options)
    index = tmp_path / "grid/sweep.json"
    for damaged in (index.read_text()[:50], index.read_text().replace("network.max_users", "network.max_layers")):
        index.write_text(damaged)
        assert "sweep.json is damaged" in cli("compare", "grid", status=2).err
        with pytest.warns(ss.ScenarioWarning, match="is written again"):
            ss.sweep(given, "grid", resume=True, **options)
    other = ss.load_scenario(given, {"seed": 2, "network.max_users": 2, "network.traffic": "xr"})
    ss.simulate(other, runs[-1].folder.local, overwrite=True)
    with pytest.raises(ss.InputError, match=r"in network.traffic.\w+, which is no key of the grid"):
        analysis.compare("grid")
    manifest = runs[0].folder.local / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"handovers": 0', '"handovers": 7'))
    assert "its checksum differs" in cli("verify", manifest.parent, status=2).err


def test_the_studies_agree_with_a_runs_network(cli):
    stored = run(drive(1.0, traffic=FTP, handover={"hysteresis_db": 0.5, "time_to_trigger_s": 0.04}), "run")
    outcome = cli("handover", "run", "--json")
    case = json.loads(outcome.out)
    assert "the run's network: hysteresis_db = 0.5" in outcome.err
    assert case["handovers"] > 0
    assert all(case[key] == stored.network[key] for key in ("handovers", "ping_pongs", "failures", "outage_s"))
    assert studies.handover(stored).summaries == [case]
    (fair,) = studies.schedule(stored, ["proportional-fair"]).summaries
    assert fair["user_rates_bps"] == stored.network["user_throughput_bps"]
