"""Stored and live runs read the same blocks."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scenario_sim as ss
from scenario_sim import cores
from scenario_sim.runner.execute import simulate
from scenario_sim.simulation import planning
from tests.builders import SMALL, assert_same_tables, scenario, stand, station, walk

WORLDS = [
    {"preset": "outdoor-vla-los", "mpcs_per_cluster": 3, "normalise_power": False},
    {"preset": "indoor-los", "mpcs_per_cluster": 30, "mpc_radius_mean_db": 0, "mpc_radius_sigma_db": 3},
    {"preset": "urban-micro", "effective_mpcs": 2},
]
STATIONS = [station("a", (0, -20, 10), elements=3), station("b", (30, 25, 10), elements=18, polarisation="vertical")]
point = st.tuples(st.floats(-15, 15), st.floats(-5, 15))
step = st.tuples(
    st.sampled_from([0.0, 0.1, 0.25, 1.0]) | st.floats(0, 1.5),
    st.sampled_from(["reroute", "reroute", "stop", "add", "remove"]),
    st.integers(0, 9),
    point,
)


def steered(world, steps):
    routes = [walk((0, 0), (14, 9), speed_mps=5), stand(-9, 4)]
    options = {"duration_s": 3, "radio": {"subcarriers": 5, "max_link_distance_m": 38}}
    sim = ss.Simulation(
        scenario(world, routes, STATIONS, user_array={"elements": 2, "follow_heading": True}, **options)
    )

    def script():
        for number, (wait_s, action, pick, place_m) in enumerate(steps):
            yield sim.env.timeout(wait_s)
            if action == "add":
                sim.add_user(f"new{number}", walk(place_m, (0, 0), speed_mps=7))
            elif sim.users and action == "remove":
                sim.remove_user(sim.users[pick % len(sim.users)])
            elif sim.users:
                route = {"kind": "static"} if action == "stop" else walk(place_m, speed_mps=11)
                sim.reroute(sim.users[pick % len(sim.users)], route)

    sim.env.process(script())
    return sim


@settings(max_examples=40)
@given(st.sampled_from(WORLDS), st.lists(step, max_size=6))
def test_live_snapshots_equal_stored_ones_under_any_steering(world, steps):
    """One run is read as it goes, from blocks made ahead. The other is only written, from blocks made afterwards."""
    watched, unwatched = steered(world, steps), steered(world, steps).run()
    for live, stored in zip(watched.snapshots(), unwatched.snapshots(), strict=True):
        assert (live.time_s, live.users) == (stored.time_s, stored.users)
        np.testing.assert_equal([live.gain_db, live.channels], [stored.gain_db, stored.channels])
    assert_same_tables(watched.run(), unwatched)


@pytest.fixture
def synthesised(monkeypatch):
    """The blocks that are made."""
    blocks, real = [], planning.Block
    monkeypatch.setattr(planning, "Block", lambda *arguments: blocks.append(real(*arguments)) or blocks[-1])
    return blocks


def test_a_new_route_discards_that_users_block_alone(synthesised):
    sim = steered(WORLDS[0], [(1.05, "reroute", 0, (3, 3))])
    assert len(list(sim.snapshots())) == 31
    sim.run()
    users = [[span.user.name for span in block.spans] for block in synthesised]
    assert users[0] == ["u0", "u1"]
    assert {tuple(each) for each in users[1:]} == {("u0",)}


def test_a_process_that_sums_its_timeouts_reads_blocks_and_the_stored_channel(synthesised):
    sim, seen = steered(WORLDS[0], []), []

    def watch():
        for _ in range(30):
            seen.append(sim.channel("u0", "a"))
            yield sim.env.timeout(0.1)

    sim.env.process(watch())
    np.testing.assert_array_equal(sim.run().channel("u0", "a")[:30], seen)
    assert len(synthesised) == 2  # one for each user


def test_only_the_channels_that_are_asked_for_are_synthesised(synthesised):
    given = scenario(WORLDS[0], [walk((0, 0), (2, 0)), stand(-9, 4)], STATIONS, radio={"subcarriers": 5})
    some = list(ss.iter_snapshots(given, channels=[("u1", "a")]))
    assert sum(block.responses.values.size for block in synthesised) == 21 * 3 * 5 * 2
    run = ss.simulate(given)
    for live, stored, whole in zip(some, run.snapshots(channels=[("u1", "a")]), run.snapshots(), strict=True):
        np.testing.assert_equal([live.channels, stored.channels], [{("u1", "a"): whole.channels["u1", "a"]}] * 2)
        np.testing.assert_array_equal(live.gain_db, whole.gain_db)
    with pytest.raises(ss.InputError, match="no user 'u2'"):
        ss.iter_snapshots(given, channels=[("u2", "a")])


def test_the_size_of_blocks_changes_no_table(monkeypatch):
    routes, tables = (
        [walk((0, 0), (14, 9), (0, 5), speed_mps=9), stand(-9, 4)],
        ["events", "links", "snapshots", "paths"],
    )
    whole = [ss.simulate(scenario(world, routes, STATIONS, tables)) for world in WORLDS]
    monkeypatch.setattr(planning, "_CHANNEL_BYTES", 300)
    monkeypatch.setattr(planning, "_TRAVEL_PER_VR_RADIUS", (0.07, 0.07))
    for run in whole:
        assert_same_tables(run, ss.simulate(run.scenario))


def test_a_run_that_compiles_the_kernels_gives_the_same_bits_as_one_that_loads_them(tmp_path):
    (tmp_path / "s.toml").write_text(
        SMALL.replace("elements = 4", 'elements = 4, pattern = "sector", polarisation = "slant"')
    )
    for out in ("compiled", "loaded"):
        command = [sys.executable, "-m", "scenario_sim", "run", "s.toml", "--out", out]
        subprocess.run(command, cwd=tmp_path, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}, check=True)
    assert_same_tables(ss.open_run(tmp_path / "compiled"), ss.open_run(tmp_path / "loaded"))


@pytest.mark.parametrize("users", [1, 13])
def test_threads_change_no_bit(monkeypatch, users):
    """They share the snapshots of few links, and the links of many."""
    monkeypatch.setattr(cores, "_TERMS_PER_THREAD", 1)
    channels = []
    networks = []
    for threads in (1, 2):
        monkeypatch.setattr(cores, "usable_cores", lambda threads=threads: threads)
        routes = [walk((k, 30), (k + 1, 30)) for k in range(users)]
        given = scenario("urban-micro", routes, [station(elements=20)], radio={"subcarriers": 4})
        network = ss.load_scenario(given, {"duration_s": 0.03, "network": {}, "output.tables": ["transmissions"]})
        channels.append(simulate(given))
        networks.append(simulate(network))
    assert_same_tables(*channels)
    assert_same_tables(*networks)
    one_thread, two_threads = networks
    assert one_thread.network == two_threads.network
    assert one_thread.network["spectral_efficiency_bps_per_hz"] > 0
