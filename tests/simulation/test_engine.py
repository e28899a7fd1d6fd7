"""The engine as SimPy users meet it."""

from collections import Counter

import pytest
import shapely
import simpy

import scenario_sim as ss
from tests.builders import assert_same_tables, scenario, small, stand, station, walk
from tests.network.cases import TABLES, drive, standing
from tests.replay import replay

WORLD = {"preset": "indoor-los", "mpcs_per_cluster": 30, "mpc_radius_mean_db": 0, "mpc_radius_sigma_db": 3}


def walkers(**keys):
    routes = [walk((0, 0), (14, 9), (40, 0), speed_mps=12), stand(-9, 4)]
    stations = [station("a", (0, -20, 10), elements=3), station("b", (30, 25, 10))]
    return scenario(WORLD, routes, stations, ["events", "tracks", "links", "snapshots", "paths"], duration_s=4, **keys)


def test_stored_live_and_outside_runs_have_the_same_tables(tmp_path):
    env = simpy.Environment()
    ss.Simulation(walkers(), tmp_path / "outside", env=env)
    env.run()
    stored = ss.simulate(walkers(), tmp_path / "stored")
    assert_same_tables(stored, ss.open_run(tmp_path / "outside"))
    assert_same_tables(stored, ss.Simulation(walkers()).run())
    stopped = ss.Simulation(walkers(), env=simpy.Environment())
    stopped.env.run(until=4)
    assert_same_tables(stored, stopped.close())


def test_two_networks_share_an_outside_environment():
    given = ss.load_scenario(drive(0.3, traffic="xr"))
    env = simpy.Environment()
    both = [ss.Simulation(given, env=env) for _ in range(2)]
    env.run()
    stored = ss.simulate(given)
    assert all(sim.close().table(name).equals(stored.table(name)) for sim in both for name in TABLES)
    with pytest.raises(ss.InputError, match="at time 0"):
        ss.Simulation(given, env=env)


def test_closing_early_gives_a_shorter_run_with_a_balanced_log(tmp_path):
    with ss.Simulation(walkers(), tmp_path / "run") as sim:
        sim.env.run(until=1.25)
    run = ss.open_run(tmp_path / "run")
    assert (run.complete, run.duration_s, run.times_s("u0", "a")[-1]) == (True, 1.25, 1.2)
    assert not replay(run.table("events", user="u0", base_station="a").to_pylist())


def test_a_subscriber_hears_every_event_at_its_time_under_steering():
    sim, heard, few = ss.Simulation(walkers()), [], []
    sim.subscribe(lambda event: heard.append((sim.now, event)))
    brief = sim.subscribe(few.append, user="u0", region="cluster")

    def steer():
        yield sim.env.timeout(1)
        brief.cancel()
        sim.reroute("u0", shapely.LineString([(5, 5), (0, 9)]))
        sim.add_user("new", walk((3, 3), (20, 3), speed_mps=9))
        yield sim.env.timeout(1)
        sim.remove_user("u1")

    sim.env.process(steer())
    logged = [ss.Event(**row) for row in sim.run().table("events").to_pylist()]
    assert all(now_s == event.time_s for now_s, event in heard)
    assert Counter(event for _, event in heard) == Counter(logged)
    assert set(few) == {each for each in logged if (each.user, each.region) == ("u0", "cluster") and each.time_s < 1}


def test_the_active_set_is_the_replayed_log_and_what_the_kernel_summed():
    sim = ss.Simulation(walkers())
    seen = {each.time_s: sim.active("u0", "a") for each in sim.snapshots(channels=False)}
    run = sim.run()
    events = run.table("events", user="u0", base_station="a").to_pylist()
    for row in run.table("links", user="u0", base_station="a").to_pylist():
        active, time_s = seen[row["time_s"]], row["time_s"]
        paths = run.table("paths", user="u0", base_station="a", time_s=(time_s, time_s)).drop_null().to_pydict()
        assert active.mpcs == set(zip(paths["cluster_id"], paths["mpc_id"], strict=True))
        assert active.mpcs == {key[1:] for key in replay(events, time_s) if key[0] == "mpc"}
        assert (len(active.clusters), len(active.mpcs)) == (row["clusters"], row["mpcs"])
    assert len({frozenset(each.mpcs) for each in seen.values()}) > 20


def test_a_callback_that_raises_is_named_and_the_rows_are_kept(tmp_path):
    env = simpy.Environment()
    sim = ss.Simulation(small(tmp_path), tmp_path / "run", env=env)

    def fussy(event):
        assert event.time_s < 1

    sim.subscribe(fussy)
    with pytest.raises(ss.InputError, match=r"callback 'fussy' raised AssertionError(.|\n)* at 1\.\d+ s"):
        env.run()
    with pytest.warns(ss.ScenarioWarning, match="incomplete"):
        assert ss.open_run(tmp_path / "run").times_s("u0")[-1] >= 1


def test_a_process_plays_an_application_and_steers_the_network():
    given = standing([(90, 0)], [(0, 0, 10), (200, 0, 10)], 0.5, traffic="none", direction="tdd")
    given["network"]["handover"] = {"offset_db": 30}
    sim, seen = ss.Simulation(ss.load_scenario(given)), []

    def application():
        yield sim.env.timeout(0.1)
        for direction in ("uplink", "downlink"):
            seen.append((yield sim.network.send("u0", 1500, direction=direction)))
            assert sim.now == seen[-1].delivered_s
        asked_s = sim.now
        assert sim.network.hand_over("u0", "bs1")
        (row,) = yield sim.network.wait_for(event="handover", user="u0")
        assert (sim.now, row.time_s, row.source) == (pytest.approx(asked_s + 0.05), sim.now, "bs0")
        seen.append(sim.network.serving_cell("u0"))

    sim.env.process(application())
    assert [tuple(row.values()) for row in sim.run().table("packets").to_pylist()] + ["bs1"] == seen
