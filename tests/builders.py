"""Small scenarios and hand-made worlds."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import scenario_sim as ss

ROOT = Path(__file__).parents[1]
C = 299_792_458.0
ALL_TABLES = ["events", "tracks", "links", "snapshots", "paths", "world"]
SMALL = """\
seed = 4
[environment]
preset = "indoor-los"
mpcs_per_cluster = 100
normalise_power = false
[radio]
subcarriers = 8
[[base_stations]]
name = "bs0"
position_m = [0, 0, 3]
array = { kind = "ula", elements = 4 }
[[users]]
name = "u0"
route = { kind = "waypoints", points_m = [[0, 8, 1.5], [6, 8, 1.5]], speed_mps = 2 }
[[users]]
name = "u1"
route = { kind = "waypoints", points_m = [[3, 5, 1.5], [3, 11, 1.5]], speed_mps = 2 }
"""


def walk(*points_m, speed_mps=1.0):
    return {"kind": "waypoints", "points_m": points_m, "speed_mps": speed_mps}


def stand(*position_m):
    return {"kind": "static", "position_m": position_m}


def station(name="bs0", position_m=(0, 0, 10), **array):
    return {"name": name, "position_m": position_m, "array": array}


def scenario(
    environment="outdoor-vla-nlos", routes=(), stations=None, tables=None, rate_hz=10, user_array=None, **rest
):
    """Users are u0, u1, …"""
    users = [{"name": f"u{number}", "route": route, "array": user_array or {}} for number, route in enumerate(routes)]
    given = {
        "environment": {"preset": environment} if isinstance(environment, str) else environment,
        "base_stations": [station()] if stations is None else stations,
        "users": users,
        "output": {"snapshot_rate_hz": rate_hz} | ({"tables": tables} if tables else {}) | rest.pop("output", {}),
    }
    return ss.load_scenario(given | rest)


def simulate(*arguments, out=None, **options):
    return ss.simulate(scenario(*arguments, **options), out)


def small(folder, **overrides):
    """SMALL, with dots in its keys written as double underscores."""
    (folder / "small.toml").write_text(SMALL)
    return ss.load_scenario(folder / "small.toml", {key.replace("__", "."): value for key, value in overrides.items()})


def explicit(folder, clusters, **environment):
    """An environment without loss, decay or LOS. Each cluster is a dict of columns, with `at` and `mpcs`."""
    tables = {"regions": [], "clusters": [], "mpcs": []}
    for number, given in enumerate(clusters):
        given = dict(given)
        x, y = given.pop("at", (0, 0))
        mpcs = [
            {"amplitude_re": 1.0, "amplitude_im": 0.0, "offset_x_m": 0.0, "offset_y_m": 0.0, "radius_m": None} | mpc
            for mpc in given.pop("mpcs", [{}])
        ]
        for mpc_id, mpc in enumerate(mpcs):
            bs_m = mpc.pop("bs_m", (30.0, 40.0, 5.0))
            ends = zip(("bs", "ms"), (bs_m, mpc.pop("ms_m", bs_m)), strict=True)
            place = {f"{side}_{axis}_m": float(v) for side, point in ends for axis, v in zip("xyz", point, strict=True)}
            tables["mpcs"].append({"cluster_id": number, "mpc_id": mpc_id} | place | mpc)
        plain = {
            "link_delay_s": 0.0,
            "shadowing_db": 0.0,
            "segment_start_m": None,
            "segment_end_m": None,
            "slope_db_per_m": 0.0,
        }
        tables["clusters"].append({"cluster_id": number} | place | plain | given)
        tables["regions"].append({"cluster_id": number, "base_station": "bs0", "x_m": float(x), "y_m": float(y)})
    folder.mkdir(exist_ok=True)
    for name, rows in tables.items():
        pq.write_table(pa.Table.from_pylist(rows), folder / f"{name}.parquet")
    bare = {"path_loss_exponent": 0, "decay_db_per_us": 0, "vr_radius_m": 1000, "vr_transition_m": 0, "los_radius_m": 0}
    return {"preset": "indoor-los", "world": str(folder)} | bare | environment


def error_db(h, reference):
    assert h.shape == reference.shape
    return 10 * np.log10(np.sum(np.abs(h - reference) ** 2) / np.sum(np.abs(reference) ** 2) + 1e-30)


def column(table, name):
    return np.asarray(table[name])


def by_link(table):
    """The order within a link is the log's own; that of the links depends on how the work was divided."""
    keys = [(name, "ascending") for name in ("user", "base_station") if name in table.column_names]
    return table.sort_by(keys) if keys else table


def assert_same_tables(run, other, **selection):
    for name in run.tables:
        for each in [f"world/{part}" for part in ("regions", "clusters", "mpcs")] if name == "world" else [name]:
            assert len(run.table(each, **selection))
            assert by_link(run.table(each, **selection)).equals(by_link(other.table(each, **selection))), each


def assert_within(value, expected, standard_error, errors=4):
    assert np.all(np.abs(np.subtract(value, expected)) <= errors * np.asarray(standard_error)), (
        value,
        expected,
        standard_error,
    )


def assert_mean(samples, expected):
    assert_within(np.mean(samples), expected, np.std(samples) / np.sqrt(len(samples)))
