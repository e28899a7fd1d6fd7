import functools

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tests.builders import column, explicit, simulate, stand, station, walk
from tests.replay import BruteForce, replay

# Tiles of the first world are 40 m wide, and those of the second 21.76 m.
DRAWN = [
    {
        "preset": "indoor-los",
        "mpcs_per_cluster": 30,
        "visible_clusters": 4,
        "mpc_radius_mean_db": -2,
        "mpc_radius_sigma_db": 4,
    },
    {"preset": "indoor-hall-5ghz", "local_cluster_user": False},
    {"preset": "semiurban-nlos", "mpcs_per_cluster": 5, "visible_clusters": 1},
]
coordinate = st.sampled_from([-40.0, -21.76, 0.0, 21.76, 40.0]) | st.floats(-45, 45)
lattice = st.tuples(st.integers(-6, 11), st.integers(-6, 6))


def timed(points_m):
    return {"kind": "waypoints", "points_m": points_m, "durations_s": [1] * (len(points_m) - 1)}


def check_against_brute_force(run, truth, points_m):
    events = run.table("events").to_pylist()
    event_times_s = np.unique([event["time_s"] for event in events] or [0.0])
    chosen_s = event_times_s[:: len(event_times_s) // 5 + 1]
    for time_s in np.clip(
        [*np.arange(0, len(points_m), 0.5), *chosen_s, *(chosen_s - 1e-4), *(chosen_s + 1e-4)], 0, len(points_m) - 1
    ):
        truth.check(
            events, time_s, [np.interp(time_s, range(len(points_m)), axis) for axis in zip(*points_m, strict=True)]
        )
    assert not replay(events)
    for row in run.table("links").to_pylist():
        regions = [region for region, _, _ in replay(events, row["time_s"])]
        assert (row["clusters"], row["mpcs"], row["los"]) == tuple(map(regions.count, ("cluster", "mpc", "los")))


def run_drawn(world, points_m):
    return simulate(DRAWN[world] | {"normalise_power": False}, [timed(points_m)], tables=["events", "links"], rate_hz=1)


@functools.cache
def truth_of(world):
    return BruteForce(run_drawn(world, [(0, 0)]), 150)


@given(st.sampled_from(range(len(DRAWN))), st.lists(st.tuples(coordinate, coordinate), min_size=1, max_size=4))
@example(0, [(40.0, -40.0), (40.0, 40.0), (40.0, 40.0), (-40.0, 40.0)])
def test_replaying_a_drawn_world_equals_a_distance_check(world, points_m):
    check_against_brute_force(run_drawn(world, points_m), truth_of(world), points_m)


@pytest.fixture(scope="module")
def discs(tmp_path_factory):
    """Radii of 5 around lattice points, so that routes on the lattice touch, start on and turn on their edges."""
    mpcs = [{}, {"radius_m": 5.0, "offset_x_m": 3.0}, {"radius_m": 1.0, "offset_y_m": 4.0}, {"radius_m": 5.0}]
    clusters = [{"at": at, "mpcs": mpcs} for at in ((0, 0), (5, 0), (10, 0))]
    return explicit(
        tmp_path_factory.mktemp("discs"), clusters, vr_radius_m=5, mpc_gain_floor_db=-10 / np.log(10), los_radius_m=5
    )


@given(st.lists(lattice, min_size=1, max_size=6))
@example([(-6, 5), (11, 5)])
@example([(3, 4), (0, 0), (0, 0), (-3, 4), (-6, 6)])
@example([(-5, 0), (-6, 0)])
@example([(0, 0), (0, 5), (0, 0)])
def test_replaying_tangents_edges_and_empty_legs_equals_a_distance_check(discs, points_m):
    run = simulate(discs, [timed(points_m)], tables=["events", "links"], rate_hz=2)
    check_against_brute_force(run, BruteForce(run, 50), points_m)


def test_a_tangent_is_no_crossing(discs):
    assert not len(simulate(discs, [walk((-6, -5), (16, -5))], tables=["events"]).table("events"))


def test_crossings_have_exact_times_places_and_causes(tmp_path):
    mpcs = [{}, {"radius_m": 1.0, "offset_y_m": 3.0}, {"radius_m": 2.0, "offset_x_m": 3.0, "offset_y_m": 3.0}]
    world = explicit(
        tmp_path,
        [{"mpcs": mpcs, "segment_start_m": -0.2, "segment_end_m": 9.0}],
        vr_radius_m=5,
        mpc_gain_floor_db=-10 / np.log(10),
    )
    events = simulate(
        world, [walk((-10, 3), (3, 3), speed_mps=2)], [station(elements=4, spacing_m=1)], ["events"]
    ).table("events")
    assert list(zip(*events.select(["region", "mpc_id", "action", "cause"]).to_pydict().values(), strict=True))[:3] == [
        ("cluster", None, "enter", "boundary"),
        ("mpc", 0, "enter", "cluster"),
        ("mpc", 1, "enter", "boundary"),
    ]
    assert events["cause"].to_pylist()[3:] == ["boundary", "boundary", "end", "end", "end"]
    x_m = np.array([-4, -4, -1, 1, 1, 3, 3, 3])
    np.testing.assert_allclose(
        [column(events, name) for name in ("x_m", "distance_m", "time_s")], [x_m, x_m + 10, (x_m + 10) / 2], atol=1e-12
    )
    assert set(zip(column(events, "first_element"), column(events, "last_element"), strict=True)) == {(2, 3)}


def test_a_user_who_starts_inside_is_censored(discs):
    events = simulate(discs, [stand(-1, 0)], tables=["events"], duration_s=2).table("events")
    assert set(zip(*events.select(["time_s", "action", "cause"]).to_pydict().values(), strict=True)) == {
        (0, "enter", "start"),
        (2, "exit", "end"),
    }


def test_links_begin_and_end_by_distance():
    stations = [station("near"), station("far", (5000, 0, 10))]
    run = simulate(
        "semiurban-los",
        [walk((-100, 30), (100, 30), speed_mps=10)],
        stations,
        radio={"max_link_distance_m": 50},
        rate_hz=0.8,
    )
    assert column(run.table("events", region="link"), "time_s") == pytest.approx([6, 14])
    assert run.times_s("u0", "near").tolist() == [k / 0.8 for k in range(5, 12)]
    assert set(run.table("links")["base_station"].to_pylist()) == {"near"}
    events = run.table("events").to_pylist()
    assert not replay(events)
    assert {
        event["cause"] for event in events if event["time_s"] == events[0]["time_s"] and event["region"] != "link"
    } == {"start"}
