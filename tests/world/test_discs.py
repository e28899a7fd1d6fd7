import numpy as np
import pytest

import scenario_sim as ss
from scenario_sim import analysis
from scenario_sim.network.mac.schedulers import VisibilityGrouping
from scenario_sim.network.policies import Slot
from tests.builders import assert_within, column, error_db, explicit, scenario, simulate, stand, station, walk

DISCS = {"preset": "outdoor-vla-nlos", "segment_shape": "disc", "mpcs_per_cluster": 3, "normalise_power": False}
PLANE = [station(kind="planar", columns=9, rows=5, spacing_m=0.4, tilt_deg=10)]
ROUTE = [walk((0, 60), (12, 60), speed_mps=6)]
STANDARD = {"preset": "urban-micro", "segment_shape": "disc", "segment_length_m": 1.5, "segment_slope_db_per_m": [0, 2]}


@pytest.mark.parametrize("environment", [DISCS, STANDARD])
def test_both_kernels_and_the_world_tables_give_one_channel(tmp_path, environment):
    tables = ["snapshots", "world"]
    run = simulate(environment, ROUTE, PLANE, tables, 2, radio={"subcarriers": 4}, out=tmp_path)
    exact = simulate(environment, ROUTE, PLANE, tables, 2, radio={"subcarriers": 4, "kernel": "direct"})
    again = simulate(
        environment | {"world": str(tmp_path / "world")}, ROUTE, PLANE, tables, 2, radio={"subcarriers": 4}
    )
    assert max(error_db(run.channel(), other.channel()) for other in (exact, again)) < -70


def test_a_disc_lights_its_ports_with_a_slope_along_its_direction(tmp_path):
    disc = {"segment_start_m": -0.9, "segment_end_m": 1.7, "segment_bottom_m": -0.5, "segment_top_m": 0.9}
    world = explicit(tmp_path, [disc | {"slope_db_per_m": 3.0, "slope_direction_deg": 60.0}], segment_shape="disc")
    run = simulate(world, [stand(0, 20)], PLANE)
    along_m, up_m = np.meshgrid(0.4 * np.arange(-4, 5) - 0.4, 0.4 * np.arange(-2, 3) - 0.2, indexing="ij")
    inside = (along_m / 1.3) ** 2 + (up_m / 0.7) ** 2 <= 1
    gain = np.abs(run.channel()).reshape(9, 5) / 10 ** (3 * np.abs(along_m / 2 + up_m * 0.75**0.5) / 20)
    np.testing.assert_allclose(gain / gain.max(), inside, atol=1e-5)
    np.testing.assert_array_equal(analysis.visibility_masks(run)[1], [inside.ravel()])
    assert set(column(run.table("events", region="cluster"), "elements")) == {inside.sum()}


@pytest.mark.parametrize("environment", [DISCS, STANDARD, {"preset": "outdoor-vla-nlos", "mpcs_per_cluster": 1}])
def test_the_masks_agree_with_the_log(environment):
    layout = {"sites": 1, "site_distance_m": 100, "sectors": 1, "wrap_around": True, "array": PLANE[0]["array"]}
    run = simulate(environment, [walk((20, 10), (90, 10), speed_mps=50)], [], ["events"], hexagonal=layout)
    (ids, masks), events = analysis.visibility_masks(run), run.table("events", region="cluster")
    masks = masks[np.searchsorted(ids, column(events, "cluster_id"))]
    assert (
        np.where(masks.any(axis=1), masks.argmax(axis=1), -1).tolist()
        == events["first_element"].fill_null(-1).to_pylist()
    )


def test_a_vertical_scale_stretches_the_columns_alone():
    environment = DISCS | {"segment_vertical_scale": 0.5, "vr_transition_m": 0, "mpcs_per_cluster": 1}
    routes = [stand(25 * (k % 15), 25 + 25 * (k // 15)) for k in range(150)]
    run = simulate(environment, routes, [station(kind="planar", columns=40, rows=40, spacing_m=0.05)], ["events"])
    for along, scale in (("rows", 1), ("columns", 0.5)):
        fit = analysis.fit_exponential(analysis.array_intervals(run, along=along))
        assert_within(list(fit.estimates.values()), [2.9 / scale, 3.2 * scale], list(fit.standard_errors.values()))
    summary = analysis.analyze(run).summary["array"]
    assert summary["segment_length_m"] == pytest.approx(2 * summary["columns"]["segment_length_m"], rel=0.2)


def test_stored_and_live_snapshots_count_each_cluster_s_elements():
    given = scenario(DISCS, ROUTE, PLANE, rate_hz=1)
    run = ss.simulate(given)
    counts = dict(
        zip(*(each if each.ndim == 1 else each.sum(axis=1) for each in analysis.visibility_masks(run)), strict=True)
    )
    for live, stored in zip(ss.iter_snapshots(given, clusters=True), run.snapshots(clusters=True), strict=True):
        np.testing.assert_array_equal(seen := live.clusters["u0", "bs0"], stored.clusters["u0", "bs0"])
        assert seen[:, 3].tolist() == [counts[each] for each in seen[:, 0]]


def test_the_visibility_scheduler_weighs_a_disc_by_its_elements():
    def together(shared_elements):
        clusters = [np.array([[7, 0, 99, shared_elements], [own, 0, 9, 10]]) for own in (1, 2)]
        return (
            VisibilityGrouping()
            .select(Slot(0, "bs", ["a", "b"], np.ones((1, 2, 100)), 2, np.ones(2), np.ones(2), clusters))
            .all()
        )

    assert together(5) and not together(20)


def test_discs_need_a_length():
    with pytest.raises(ss.InputError, match="needs BS-VRs"):
        scenario({"preset": "urban-micro", "segment_shape": "disc"})
