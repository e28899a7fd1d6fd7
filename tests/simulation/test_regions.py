"""Regions as Shapely shapes."""

import itertools
from collections import Counter

import geopandas
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import scenario_sim as ss
from tests.builders import assert_same_tables, column, error_db, explicit, scenario, simulate, stand, station, walk

POINTS_M = [(-12, -3), (11, 4), (3, 13), (-6, -11)]
ROUTE = shapely.LineString(POINTS_M)


def lengths_m(run, region):
    """From the event log, by cluster and MPC."""
    lengths = Counter()
    for row in run.table("events", region=region).to_pylist():
        lengths[row["cluster_id"], row["mpc_id"]] += row["distance_m"] * (1 if row["action"] == "exit" else -1)
    return lengths


def inside_m(shape):
    """Leg by leg, since the route crosses itself."""
    return sum(shapely.LineString(leg).intersection(shape).length for leg in itertools.pairwise(POINTS_M))


def with_shapes(folder, shapes, **columns):
    world = explicit(folder, [{}] * len(shapes), vr_transition_m=1.0)
    rows = {"cluster_id": range(len(shapes)), "base_station": ["bs0"] * len(shapes), "geometry": shapely.to_wkb(shapes)}
    pq.write_table(pa.table(rows | columns), folder / "regions.parquet")
    return world


def test_a_route_spends_as_long_in_each_disc_as_shapely_says():
    world = {"preset": "indoor-los", "mpcs_per_cluster": 10, "mpc_radius_mean_db": 2, "mpc_radius_sigma_db": 2}
    run = simulate(world, [ROUTE])
    clusters, discs = run.regions("cluster"), run.regions("mpc")
    outlines = dict(zip(clusters.cluster_id, clusters.geometry, strict=True))
    assert {(key, None): inside_m(shape) for key, shape in outlines.items()} == pytest.approx(
        lengths_m(run, "cluster"), abs=5e-3
    )
    pairs = zip(discs.cluster_id, discs.mpc_id, discs.geometry, strict=True)
    found = {(cluster, mpc): inside_m(shape & outlines[cluster]) for cluster, mpc, shape in pairs}
    assert found == pytest.approx(lengths_m(run, "mpc"), abs=5e-3)
    assert set(ss.Simulation(run.scenario).regions("cluster", ROUTE).cluster_id) == set(outlines)


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_a_route_spends_as_long_in_each_polygon_as_shapely_says(tmp_path_factory, seed):
    random = np.random.default_rng(seed)
    scribbles = [shapely.make_valid(shapely.Polygon(random.uniform(-14, 14, (9, 2)))) for _ in range(4)]
    shapes = [each.buffer(0.3, 1) - shapely.Point(random.uniform(-5, 5, 2)).buffer(2, 2) for each in scribbles]
    world = with_shapes(tmp_path_factory.mktemp("world"), shapes)
    fast, direct = (simulate(world, [ROUTE], radio={"kernel": kernel}, rate_hz=2) for kernel in ("fast", "direct"))
    lengths = lengths_m(fast, "cluster")
    assert [lengths[number, None] for number in range(4)] == pytest.approx(list(map(inside_m, shapes)), abs=1e-9)
    assert error_db(fast.channel(), direct.channel()) < -70
    assert shapely.equals(fast.regions("cluster").geometry, shapes).all()


def test_a_polygon_has_the_rim_of_a_disc(tmp_path):
    routes = [walk((0, 0), (9.9, 0))]
    disc = simulate(explicit(tmp_path / "disc", [{}], vr_radius_m=10, vr_transition_m=1.0), routes)
    polygon = simulate(with_shapes(tmp_path / "polygon", [shapely.Point(0, 0).buffer(10, 512)]), routes)
    gain_db = column(disc.table("links"), "gain_db")
    assert gain_db[0] - gain_db[-1] > 20
    np.testing.assert_allclose(column(polygon.table("links"), "gain_db"), gain_db, atol=0.01)


def test_a_bad_or_doubtful_geometry_is_named(tmp_path):
    square, bow = shapely.box(0, 0, 5, 5), shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    with pytest.raises(ss.InputError, match=r"row 2: the polygon is not valid: Self-intersection\[1 1\]"):
        simulate(with_shapes(tmp_path, [square, bow]), [ROUTE])
    with pytest.warns(ss.ScenarioWarning, match="a polygon beside x_m"):
        simulate(with_shapes(tmp_path, [square], x_m=[1.0], y_m=[1.0]), [ROUTE])
    with pytest.raises(ss.InputError, match="geometry is not the disc"):
        simulate(with_shapes(tmp_path, [square], x_m=[1.0], y_m=[1.0], shape=["disc"]), [ROUTE])


def test_geopandas_puts_the_world_on_the_map_and_it_reads_back(tmp_path):
    keys = {"origin": {"latitude_deg": 55.7, "longitude_deg": 13.2}, "tables": ["events", "links", "world"]}
    shapes = [shapely.box(0, 0, 5, 5), shapely.box(-9, -9, 0, 2)]
    first = simulate(with_shapes(tmp_path / "given", shapes), [ROUTE], out=tmp_path / "run", **keys)
    regions = geopandas.read_parquet(tmp_path / "run/world/regions.parquet")
    assert regions.area.tolist() == [25, 99]
    assert regions.to_crs(4326).total_bounds == pytest.approx([13.2, 55.7] * 2, abs=2e-4)
    assert geopandas.read_parquet(tmp_path / "run/world/mpcs.parquet").crs == regions.crs
    again = first.scenario.environment.own_keys() | {"world": str(tmp_path / "run/world")}
    assert_same_tables(first, simulate(again, [ROUTE], **keys))


def test_a_bs_vr_lies_on_the_array_and_holds_its_elements():
    run = simulate("outdoor-vla-nlos", [stand(30, 40)], [station("bs0", (5, 7, 10), elements=64, azimuth_deg=0)])
    # Facing +x, the array's axis runs toward −y.
    elements = shapely.points(np.full(64, 5.0), 7 - (np.arange(64) - 31.5) * 299_792_458 / 2.6e9 / 2)
    regions = run.regions("array")
    logged = {row["cluster_id"]: row for row in run.table("events", region="cluster").to_pylist()}
    for cluster, segment in zip(regions.cluster_id, regions.geometry, strict=True):
        held = np.flatnonzero(shapely.dwithin(segment, elements, 1e-9)).tolist() or [None]
        assert (held[0], held[-1]) == (logged[cluster]["first_element"], logged[cluster]["last_element"])
    assert len(regions) > 3


@pytest.mark.parametrize("height_m", [None, 4])
def test_a_route_is_out_of_sight_for_as_long_as_it_is_in_shadows(height_m):
    houses = {"footprints_m": [shapely.box(-3, -20, 2, -16), shapely.box(6, -22, 9, -15)], "height_m": height_m}
    stations = [{"name": "bs0", "position_m": shapely.Point(0, -40, 6)}]
    run = simulate({"preset": "urban-micro", "multipath": False}, [ROUTE], stations, buildings=houses)
    dark_m = inside_m(shapely.union_all(run.regions("shadow").geometry))
    assert 0 < dark_m == pytest.approx(ROUTE.length - lengths_m(run, "los")[None, None], abs=1e-4)


def test_anything_with_a_geo_interface_is_a_place_a_route_or_a_footprint():
    class Feature:
        def __init__(self, shape):
            self.__geo_interface__ = {"type": "Feature", "geometry": shape.__geo_interface__}

    yard = shapely.box(0, 0, 9, 9) - shapely.box(3, 3, 6, 6)
    routes = [Feature(shapely.Point(4, 5)), {"kind": "waypoints", "points_m": Feature(ROUTE), "speed_mps": 2}]
    run = simulate("urban-micro", routes, tables=["tracks"], buildings={"footprints_m": [Feature(yard)]})
    assert (run.scenario.users[0].route.position_m, run.duration_s) == ((4, 5, 1.5), pytest.approx(ROUTE.length / 2))
    assert shapely.from_wkt(run.manifest["footprints"][0]).equals(yard)
    with pytest.raises(ss.InputError, match=r"users\[0\].route: this is a Polygon"):
        scenario(routes=[yard])
