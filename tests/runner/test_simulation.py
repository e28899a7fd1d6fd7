import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scenario_sim as ss
from scenario_sim import analysis, report, studies
from tests.builders import ALL_TABLES, assert_same_tables, column, scenario, small, stand, walk
from tests.replay import BruteForce, replay

WORLD = {
    "preset": "indoor-los",
    "mpcs_per_cluster": 20,
    "visible_clusters": 4,
    "mpc_radius_mean_db": 0,
    "mpc_radius_sigma_db": 3,
    "normalise_power": False,
}
point = st.tuples(st.floats(-30, 30), st.floats(-30, 30))
step = st.tuples(
    st.sampled_from(["event", 0.0, 0.25, 1.0]) | st.floats(0, 2),
    st.sampled_from(["reroute", "stop", "add", "remove"]),
    st.integers(0, 9),
    point,
)


def steered():
    return ss.Simulation(
        scenario(
            WORLD, [walk((0, 0), (40, 9), speed_mps=9)], tables=["events", "tracks", "links"], rate_hz=4, duration_s=4
        )
    )


@functools.cache
def truth():
    return BruteForce(steered().run(), 80)


@given(st.lists(step, max_size=6))
def test_the_log_stays_exact_and_balanced_under_any_steering(steps):
    sim, woken = steered(), []

    def script():
        for number, (wait, action, pick, place_m) in enumerate(steps):
            if wait == "event":
                woken.extend((yield sim.wait_for(region="cluster")))
            else:
                yield sim.env.timeout(wait)
            if action == "add":
                sim.add_user(f"new{number}", walk(place_m, (0, 0), speed_mps=7))
            elif sim.users and action == "remove":
                sim.remove_user(sim.users[pick % len(sim.users)])
            elif sim.users:
                sim.reroute(
                    sim.users[pick % len(sim.users)],
                    {"kind": "static"} if action == "stop" else walk(place_m, speed_mps=11),
                )

    sim.env.process(script())
    run = sim.run()
    for user in run.users:
        events = run.table("events", user=user).to_pylist()
        assert not replay(events)
        for row in run.table("tracks", user=user).to_pylist() + events[:: len(events) // 4 + 1]:
            truth().check(events, row["time_s"], (row["x_m"], row["y_m"]))
        for row in run.table("links", user=user).to_pylist():
            assert row["mpcs"] == sum(key[0] == "mpc" for key in replay(events, row["time_s"]))
    assert set(woken) <= {ss.Event(**row) for row in run.table("events").to_pylist()}


def test_an_unsteered_simulation_equals_the_plain_run(tmp_path):
    given = small(tmp_path, output={"tables": ALL_TABLES, "checkpoint_s": 0.7})
    assert_same_tables(ss.Simulation(given, tmp_path / "live").run(), ss.simulate(given))
    assert ss.open_run(tmp_path / "live").complete


def test_a_process_wakes_at_the_exact_time_of_every_event(tmp_path):
    sim, woken = ss.Simulation(small(tmp_path)), []

    def watch():
        while True:
            events = yield sim.wait_for(user="u1", region="mpc", action="enter")
            woken.extend((sim.now, event.mpc_id) for event in events)
            assert (events[0].cluster_id, events[0].mpc_id) in zip(
                *sim.paths("u1").select(["cluster_id", "mpc_id"]).to_pydict().values(), strict=True
            )

    sim.env.process(watch())
    log = sim.run().table("events", user="u1", region="mpc").to_pylist()
    assert len(woken) > 10
    assert woken == [(row["time_s"], row["mpc_id"]) for row in log if row["action"] == "enter" and row["time_s"] > 0]


def test_live_channels_and_the_iterator_equal_the_stored_ones(tmp_path):
    given = small(tmp_path)
    run, sim = ss.simulate(given), ss.Simulation(given)
    instants = zip(
        run.snapshots(clusters=True),
        ss.iter_snapshots(given, clusters=True),
        sim.snapshots(channels=False),
        strict=True,
    )
    for number, (stored, live, _) in enumerate(instants):
        assert (stored.time_s, stored.users) == (live.time_s, live.users) == (number / 10, ["u0", "u1"])
        np.testing.assert_equal(
            [stored.gain_db, stored.channels, stored.clusters], [live.gain_db, live.channels, live.clusters]
        )
        np.testing.assert_array_equal(sim.channel("u0"), stored.channels["u0", "bs0"])
    assert [path.name for path in tmp_path.iterdir()] == ["small.toml"]


def test_a_new_route_starts_mid_leg_and_distance_goes_on():
    sim = ss.Simulation(scenario(WORLD, [walk((0, 0), (10, 0))], rate_hz=1, duration_s=4))

    def turn():
        yield sim.env.timeout(1.5)
        sim.reroute("u0", walk((1.5, 4), speed_mps=2))

    sim.env.process(turn())
    tracks = sim.run().table("tracks")
    np.testing.assert_allclose(
        [column(tracks, name) for name in ("x_m", "y_m", "distance_m")],
        [[0, 1, 1.5, 1.5, 1.5], [0, 0, 1, 3, 4], [0, 1, 2.5, 4.5, 5.5]],
    )


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda sim: sim.position("u9"), "no user 'u9'"),
        (lambda sim: sim.wait_for(region="mcp"), "Did you mean 'mpc'"),
        (lambda sim: sim.add_user("u0", stand(1, 1)), "name is taken"),
        (lambda sim: sim.reroute("u0", stand(9, 9)), "cannot jump"),
    ],
)
def test_a_mistake_in_steering_is_refused_and_harms_nothing(mistake, message):
    sim = steered()
    with pytest.raises(ss.InputError, match=message):
        mistake(sim)
    assert_same_tables(sim.run(), steered().run())


def test_a_script_that_fails_leaves_an_incomplete_run(tmp_path):
    sim = ss.Simulation(small(tmp_path, output={"checkpoint_s": 1}), tmp_path / "run")

    def failing():
        yield sim.env.timeout(1.5)
        raise KeyError("theirs")

    sim.env.process(failing())
    with pytest.raises(KeyError, match="theirs"):
        sim.run()
    with pytest.warns(ss.ScenarioWarning, match="incomplete"):
        assert ss.open_run(tmp_path / "run").times_s("u0")[-1] == 1.5


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda run: analysis.analyze("runs/first"), "open_run"),
        (lambda run: report.plot_map("runs/first"), "open_run"),
        (lambda run: analysis.fit_exponential([1.0, 2.0]), "observe"),
        (lambda run: analysis.condition_number_db(run), "each user's channel"),
        (lambda run: analysis.compare([run]), "names no folder"),
        (lambda run: studies.handover(run, "a3"), "decide"),
        (lambda run: ss.simulate(run.scenario, workers=None), "1 or more"),
        (lambda run: ss.sweep(run.scenario, "unused", grid=[1]), "mapping"),
    ],
)
def test_an_argument_of_another_kind_gets_advice(tmp_path, call, advice):
    with pytest.raises(ss.InputError, match=advice):
        call(ss.simulate(small(tmp_path, duration_s=0)))
