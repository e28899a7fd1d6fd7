import json

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from tests.builders import column, explicit, simulate, stand, station, walk
from tests.replay import replay

BLOCK = [[0, 20], [20, 20], [20, 30], [0, 30]]
FOOTPRINTS = [BLOCK, [[-30, -5], [-10, -5], [-10, 15], [-15, 15], [-15, 0], [-30, 0]], [[5, 35], [15, 40], [5, 45]]]
BARE = {"preset": "semiurban-los", "visible_clusters": 0, "normalise_power": False}
point = st.tuples(st.integers(-9, 9), st.integers(-4, 11)).map(lambda p: (5 * p[0], 5 * p[1]))


def test_los_events_come_at_the_shadows_edges():
    run = simulate(
        BARE, [walk((-20, 50), (70, 50), speed_mps=2)], tables=["events"], buildings={"footprints_m": [BLOCK]}
    )
    events = run.table("events", region="los")
    assert column(events, "time_s") == pytest.approx([0, 10, 35, 45], abs=1e-12)
    assert events["cause"].to_pylist() == ["start", "boundary", "boundary", "end"]


@given(st.lists(point, min_size=2, max_size=5))
def test_los_matches_a_brute_force_line_of_sight(points_m):
    route = {"kind": "waypoints", "points_m": points_m, "durations_s": [1] * (len(points_m) - 1)}
    run = simulate(BARE, [route], tables=["events", "tracks"], rate_hz=47, buildings={"footprints_m": FOOTPRINTS})
    events, blocks = (
        run.table("events").to_pylist(),
        shapely.MultiPolygon([shapely.Polygon(ring) for ring in FOOTPRINTS]),
    )
    inner, outer = blocks.buffer(-1e-6), blocks.buffer(1e-6)
    for row in run.table("tracks").to_pylist():
        sight = shapely.LineString([(0, 0), (row["x_m"] + 1e-12, row["y_m"])])
        if sight.intersects(inner) == sight.intersects(outer):
            assert bool(replay(events, row["time_s"])) != sight.intersects(inner)
    assert not replay(events)


def test_a_corner_gives_no_step_in_the_channel():
    def largest_step(transition_m):
        buildings = {"footprints_m": [BLOCK], "transition_m": transition_m}
        level = np.abs(simulate(BARE, [walk((-2, 50), (1, 50))], rate_hz=200, buildings=buildings).channel().ravel())
        assert level[-1] == 0
        return np.abs(np.diff(level)).max() / level[0]

    assert largest_step(0) > 0.99
    assert largest_step(1) == pytest.approx(np.pi / 2 / 200, rel=0.02)  # the steepest slope of sin²


def test_geojson_footprints_are_projected_into_the_frame(tmp_path):
    ring = [[13.0 + x * 1e-4, 55.0 + y * 1e-4] for x, y in ((-1, 2), (1, 2), (1, 3), (-1, 3), (-1, 2))]
    (tmp_path / "b.geojson").write_text(
        json.dumps({"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring]}})
    )
    mast = {"name": "bs0", "latitude_deg": 55.0, "longitude_deg": 13.0, "height_m": 10}
    run = simulate(
        BARE,
        [stand(0, 21), stand(0, 24), stand(30, 50)],
        [mast],
        ["links"],
        buildings={"file": str(tmp_path / "b.geojson")},
    )
    assert run.table("links")["los"].to_pylist() == [True, False, True]  # The wall is 22.3 m north.


@pytest.mark.filterwarnings("ignore::scenario_sim.ScenarioWarning")
def test_an_osm_extract_gives_footprints(shared):
    run = simulate(
        BARE, [stand(5, 5)], tables=["links"], buildings={"file": str(shared / "traces" / "west_oakland.osm")}
    )
    areas_m2 = shapely.area(shapely.from_wkt(run.manifest["footprints"]))
    assert len(areas_m2) == (shared / "traces" / "west_oakland.osm").read_text().count('k="building"')
    assert 50 < np.median(areas_m2) < 5000


def test_buildings_leave_scattering_alone(tmp_path):
    world = explicit(tmp_path, [{}], los_radius_m=100)
    hidden = simulate(world, [stand(10, 50)], [station()], buildings={"footprints_m": [BLOCK]}).channel()
    assert np.array_equal(hidden, simulate(world | {"los_radius_m": 0}, [stand(10, 50)]).channel())
