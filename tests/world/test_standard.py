"""The standard level, its states and its clusters."""

import math

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import scenario_sim as ss
from tests.builders import (
    C,
    assert_mean,
    assert_same_tables,
    by_link,
    column,
    error_db,
    scenario,
    simulate,
    stand,
    station,
    walk,
)
from tests.channel.test_fast import assert_kernels_agree
from tests.replay import replay

pytestmark = pytest.mark.filterwarnings("ignore:.*holds from")
QUICK = {"preset": "urban-micro", "multipath": False, "shadow_fading": False}
BLOCK = [[0, 20], [20, 20], [20, 50], [0, 50]]


def umi_db(flat_m, los, f=3.5):
    d3 = np.hypot(flat_m, 8.5)
    return 32.4 + 21 * np.log10(d3) + 20 * np.log10(f) if los else 22.4 + 35.3 * np.log10(d3) + 21.3 * np.log10(f)


def links(*arguments, **options):
    return simulate(*arguments, tables=["links"], **options).table("links")


@pytest.mark.parametrize(
    "environment",
    [
        {"preset": "urban-micro"},
        {"preset": "urban-macro", "mpc_regions": True, "segment_length_m": 0.5},
        {"preset": "outdoor-vla-los", "large_scale": "urban-micro"},
        {"preset": "indoor-hall-5ghz", "large_scale": "indoor-office"},
        {"preset": "rural-macro", "multipath": False},
    ],
)
def test_the_paths_only_share_out_the_level_and_both_kernels_agree(environment):
    route, radio = walk((10, 30), (90, 30), speed_mps=20), {"carrier_hz": 3.5e9, "subcarriers": 6}
    table = links(environment, [route], [station(elements=20)], radio=radio)
    level_db = column(table, "shadow_fading_db") - column(table, "path_loss_db")
    np.testing.assert_allclose(column(table, "gain_db"), level_db, atol=1e-4)
    array = {"elements": 9, "pattern": "sector", "polarisation": "slant", "subarray": {"rows": 4, "tilt_deg": 9}}
    assert_kernels_agree(environment, [station(**array)], {"polarisation": "dual"}, radio, route)


def test_a_co_polar_pair_gets_the_whole_level():
    table = links(QUICK, [stand(0, 60)], [station(polarisation="vertical")], user_array={"polarisation": "vertical"})
    assert column(table, "gain_db") == pytest.approx(-column(table, "path_loss_db"), abs=1e-4)


def test_the_k_factor_has_the_standards_law():
    stations = [station(f"bs{k}") for k in range(300)]
    paths = simulate({"preset": "urban-micro", "los": "always"}, [stand(0, 150)], stations, ["paths"]).table("paths")
    power, los = column(paths, "gain_re") ** 2 + column(paths, "gain_im") ** 2, np.isnan(column(paths, "mpc_id"))
    site = np.unique(column(paths, "base_station"), return_inverse=True)[1]
    k_db = 10 * np.log10(np.bincount(site, power * los) / np.bincount(site, power * ~los))
    assert_mean(k_db, 9)
    assert_mean((k_db - 9) ** 2, 25)


def test_a_corner_costs_the_difference_of_the_two_states_at_its_exact_time():
    run = simulate(
        QUICK, [walk((-20, 70), (20, 70))], tables=["events", "links"], rate_hz=0.1, buildings={"footprints_m": [BLOCK]}
    )
    assert column(run.table("events"), "time_s") == pytest.approx([0, 20], abs=1e-12)
    expected_db = [umi_db(np.hypot(x, 70), x < 0) for x in (-20, -10, 0, 10, 20)]
    np.testing.assert_allclose(column(run.table("links"), "path_loss_db"), expected_db, atol=1e-6)


def test_a_footprint_is_indoors_and_costs_the_wall_and_half_a_db_a_metre():
    stations, losses_db = [station()], []
    for seed in range(60):
        options = {"rate_hz": 0.2, "seed": seed, "buildings": {"footprints_m": [BLOCK]}}
        run = simulate(
            QUICK | {"high_loss_share": 0}, [walk((10, 10), (10, 60))], stations, ["events", "links"], **options
        )
        losses_db.append(column(run.table("links"), "path_loss_db")[5] - umi_db(np.hypot(10, 35), los=True))
    events = [(row["region"], row["action"], row["time_s"]) for row in run.table("events").to_pylist()]
    assert events == [("los", "enter", 0), ("los", "exit", 10), ("indoor", "enter", 10), ("indoor", "exit", 40)]
    assert column(run.table("links"), "indoor").tolist() == [False] * 2 + [True] * 6 + [False] * 3
    assert_mean(losses_db, 5 - 10 * np.log10(0.3 * 10**-0.27 + 0.7 * 10**-1.9) + 0.5 * 10)


@pytest.mark.parametrize(
    ("user", "changes", "mean_db", "variance_db2"),
    [
        ({"in_car": True}, {}, 9, 25),
        # The smaller of two uniforms on 0 to 25 m has a mean of 25/3 and a variance of 625/18.
        ({"indoor": True}, {"high_loss_share": 0}, 12.70 + 25 / 6, 4.4**2 + 625 / 72),
        ({"indoor": True}, {"high_loss_share": 1}, 27.50 + 25 / 6, 6.5**2 + 625 / 72),
        ({"indoor": True}, {"high_loss_share": 1, "coated_glass": "release-16"}, 26.85 + 25 / 6, 6.5**2 + 625 / 72),
    ],
)
def test_penetration_losses_have_their_laws(user, changes, mean_db, variance_db2):
    users = [{"name": f"u{k}", "route": stand(0, 100)} | user for k in range(2000)]
    loss_db = column(links(QUICK | {"los": "never"} | changes, users=users), "path_loss_db") - umi_db(100, los=False)
    assert_mean(loss_db, mean_db)
    assert_mean((loss_db - mean_db) ** 2, variance_db2)


def test_oxygen_takes_15_db_a_kilometre_of_each_path_at_60_ghz():
    environment = {"preset": "urban-micro", "los": "never", "shadow_fading": False}
    run = simulate(environment, [stand(0, 200)], tables=["links", "paths"], radio={"carrier_hz": 60e9})
    paths, basic_db = run.table("paths"), umi_db(200, los=False, f=60)
    assert column(run.table("links"), "path_loss_db") == pytest.approx(basic_db + 0.015 * np.hypot(200, 8.5))
    restored = (column(paths, "gain_re") ** 2 + column(paths, "gain_im") ** 2) * 10 ** (
        0.0015 * C * column(paths, "delay_s")
    )
    assert -10 * np.log10(restored.sum()) == pytest.approx(basic_db)
    assert_kernels_agree(environment, [station(elements=2)], {}, {"carrier_hz": 60e9, "subcarriers": 4})


def hidden(point_m, ring, roof_m):
    """By sampling the line from a mast of 10 m."""
    line_m = np.linspace([0, 0, 10], point_m, 4001)
    return (shapely.contains_xy(shapely.Polygon(ring), *line_m[:, :2].T) & (line_m[:, 2] < roof_m)).any()


@given(
    st.lists(st.tuples(st.floats(-40, 60), st.floats(5, 120), st.floats(0.5, 30)), min_size=2, max_size=3),
    st.sampled_from([3.0, 8.0, 15.0]),
    st.sampled_from([QUICK, {"preset": "semiurban-los", "visible_clusters": 0, "normalise_power": False}]),
)
def test_with_heights_the_los_matches_a_sampled_line_in_three_dimensions(points_m, roof_m, environment):
    route = {"kind": "waypoints", "points_m": points_m, "durations_s": [1] * (len(points_m) - 1)}
    run = simulate(
        environment, [route], tables=["events", "tracks"], buildings={"footprints_m": [BLOCK], "heights_m": [roof_m]}
    )
    events = run.table("events").to_pylist()
    inner, outer = (shapely.Polygon(BLOCK).buffer(by_m, join_style="mitre").exterior.coords for by_m in (-0.1, 0.1))
    for row in run.table("tracks").to_pylist():
        place_m = row["x_m"], row["y_m"], row["z_m"]
        if (dark := hidden(place_m, inner, roof_m - 0.1)) == hidden(place_m, outer, roof_m + 0.1):
            assert (("los", None, None) in replay(events, row["time_s"])) != dark
    assert not replay(events)


def test_a_mast_sees_over_a_shed_from_the_distance_that_similar_triangles_give():
    buildings = {"footprints_m": [BLOCK], "height_m": 4}
    events = simulate(QUICK, [walk((10, 55), (10, 100))], tables=["events"], buildings=buildings).table("events")
    assert column(events, "y_m")[0] == pytest.approx(50 * (10 - 1.5) / (10 - 4))


def test_heights_come_from_tags_levels_or_the_default(tmp_path):
    tags = ['"height": "12 m"', '"building:levels": 2', '"height": "30 ft"', '"name": "shed"']
    ring = "[[[{0}, 20], [{0}, 25], [{0}.5, 25], [{0}, 20]]]"
    features = [
        f'{{"type": "Feature", "properties": {{{tag}}}, '
        f'"geometry": {{"type": "Polygon", "coordinates": {ring.format(k)}}}}}'
        for k, tag in enumerate(tags)
    ]
    (tmp_path / "b.geojson").write_text(f'{{"type": "FeatureCollection", "features": [{",".join(features)}]}}')
    buildings = {"file": str(tmp_path / "b.geojson"), "coordinates": "metres", "height_m": 5}
    heights_m = simulate(QUICK, [stand(9, 9)], buildings=buildings).manifest["building_heights_m"]
    assert heights_m == pytest.approx([12, 6, 9.144, 5])


def test_drawn_states_and_their_clusters_are_logged_the_same_at_any_rate_and_in_any_pieces():
    environment, routes = (
        {"preset": "urban-micro", "effective_mpcs": 1},
        [walk((-200, 40), (0, 45), (200, 30), speed_mps=10)],
    )
    run = simulate(environment, routes, tables=["events", "links"], rate_hz=5)
    other = simulate(environment, routes, tables=["events"], rate_hz=1, output={"checkpoint_s": 0.9})
    assert run.table("events").equals(other.table("events"))
    events = run.table("events").to_pylist()
    assert sum(row["region"] == "los" for row in events) > 4
    for row in run.table("links").to_pylist():
        active = replay(events, row["time_s"])
        assert (row["los"], row["mpcs"]) == (("los", None, None) in active, sum(key[0] == "mpc" for key in active))


def test_a_run_with_buildings_floors_and_cars_replays_from_its_world(tmp_path):
    users = [
        {"name": "a", "route": walk((10, 15), (10, 30), speed_mps=9), "in_car": True},
        {"name": "b", "route": stand(-30, 9, 7.5), "indoor": True},
    ]
    options = {"users": users, "tables": ["events", "links", "snapshots"], "buildings": {"footprints_m": [BLOCK]}}
    run = simulate("urban-micro", out=tmp_path / "run", seed=3, **options | {"tables": [*options["tables"], "world"]})
    assert_same_tables(simulate({"preset": "urban-micro", "world": str(tmp_path / "run/world")}, **options), run)


@pytest.mark.parametrize(("sites", "shift"), [(1, (1, 0)), (7, (2.5, 0.75**0.5)), (19, (4, 3**0.5))])
def test_a_wrapped_layout_repeats_and_each_link_takes_the_nearest_image(sites, shift):
    grid, far_m = {"sites": sites, "site_distance_m": 200, "height_m": 10, "wrap_around": True}, 600 * np.array(shift)
    run = simulate("urban-micro", [stand(37, 61), stand(*(far_m + np.array([37, 61])))], [], hexagonal=grid)
    for name in run.base_stations[::4]:
        assert error_db(run.channel("u1", name), run.channel("u0", name)) < -70
    route = walk((-31, 17), (1500, 900), speed_mps=100)
    run = simulate(
        QUICK | {"los": "never"}, [route], [], ["events", "links", "tracks"], hexagonal=grid | {"sectors": 1}
    )
    turns = np.arange(-12, 13)[:, None] + np.arange(-12, 13) * np.exp(1j * np.pi / 3)
    places = column(run.table("tracks"), "x_m") + 1j * column(run.table("tracks"), "y_m")
    for entry in run.manifest["base_stations"]:
        images = (complex(*entry["position_m"][:2]) + 200 * complex(*shift) * turns).ravel()
        nearest = np.abs(places[:, None] - images).argmin(axis=1)
        table, flat_m = run.table("links", base_station=entry["name"]), np.abs(places - images[nearest])
        np.testing.assert_allclose(column(table, "path_loss_db"), umi_db(flat_m, los=False))
        events = run.table("events", base_station=entry["name"], region="link")
        assert len(events) >= 2 + 2 * np.count_nonzero(np.diff(nearest))
        assert not replay(events.to_pylist())


def test_a_subarray_has_the_gain_of_its_closed_form():
    flat_m, array = np.array([20.0, 40, 100, 300]), {"subarray": {"rows": 10, "tilt_deg": 12}}
    table = by_link(links(QUICK, [stand(0, each) for each in flat_m], [station(**array)]))
    x = np.pi / 2 * (-8.5 / np.hypot(flat_m, 8.5) - math.cos(math.radians(102)))
    expected_db = 10 * np.log10(np.sin(10 * x) ** 2 / (10 * np.sin(x) ** 2))
    np.testing.assert_allclose(column(table, "gain_db") + column(table, "path_loss_db"), expected_db, atol=1e-3)


def test_a_drop_fills_the_cells_keeps_its_distance_and_draws_floors():
    group = {"name": "g", "count": 3000, "indoor_share": 0.8, "model": {"kind": "static", "min_distance_m": 35}}
    run = simulate(QUICK, [], [], ["tracks"], hexagonal={"site_distance_m": 200, "height_m": 10}, groups=[group])
    tracks, sites_m = (
        run.table("tracks"),
        np.array([each["position_m"][:2] for each in run.manifest["base_stations"][::3]]),
    )
    distances_m = np.linalg.norm(np.column_stack([tracks["x_m"], tracks["y_m"]])[:, None] - sites_m, axis=2)
    assert 35 <= distances_m.min() < 36
    assert 110 < distances_m.min(axis=1).max() <= 200 / 3**0.5
    assert_mean(distances_m.argmin(axis=1) == 0, 1 / 7)
    assert_mean([user["indoor"] for user in run.manifest["users"]], 0.8)
    assert_mean(column(tracks, "z_m"), 1.5 + 0.8 * 3 * (6 - 1) / 2)


@pytest.mark.filterwarnings("default:.*holds from")
@pytest.mark.parametrize(
    ("environment", "options", "message"),
    [
        ("semiurban-los", {"routes": [stand(0, 900)]}, "links are up to 900 m long.*'urban-micro'"),
        ("urban-micro", {"stations": [station(position_m=(0, 0, 25))]}, "25 m high.*Use preset 'urban-macro'"),
        ("indoor-office", {"routes": [stand(0, 400)], "stations": [station(position_m=(0, 0, 3))]}, "'urban-micro'"),
        ("rural-macro", {"radio": {"carrier_hz": 60e9}}, "0.5 to 30 GHz. Use preset 'urban-macro'"),
        ("urban-micro", {"routes": [stand(0, 90, 400)]}, "users are up to 400 m high"),
        (
            "semiurban-los",
            {"hexagonal": {"sites": 1, "site_distance_m": 200}, "stations": []},
            "wrong sector.*'urban-macro'",
        ),
    ],
)
def test_a_preset_beyond_its_range_gets_a_warning_that_names_another(environment, options, message):
    with pytest.warns(ss.ScenarioWarning, match=message):
        simulate(environment, tables=["tracks"], **{"routes": [stand(0, 60)]} | options)


@pytest.mark.parametrize(
    ("environment", "options", "message"),
    [
        ({"preset": "urban-micro", "path_loss_exponent": 3}, {}, "belongs to the COST presets"),
        ({"preset": "indoor-los", "multipath": False}, {}, "needs a standard level"),
        ("indoor-los", {"users": [{"name": "u", "route": stand(0, 9), "indoor": True}]}, r"users\[0\].indoor"),
        ({"preset": "urban-micro", "los": "buildings"}, {}, r"needs a \[buildings\]"),
        ("urban-micro", {"hexagonal": {"sites": 4, "site_distance_m": 9, "wrap_around": True}}, "1, 7 or 19"),
    ],
)
def test_a_key_that_would_do_nothing_is_refused(environment, options, message):
    with pytest.raises(ss.InputError, match=message):
        scenario(environment, **options)
