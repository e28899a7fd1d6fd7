import json
import shutil

import duckdb
import numpy as np
import pandas
import polars
import pyarrow.parquet as pq
import pytest

import scenario_sim as ss
from scenario_sim.analysis import analyze
from scenario_sim.exports import sionna_items
from scenario_sim.report import write_report
from scenario_sim.store.reader import verify
from scenario_sim.store.schemas import SCHEMAS
from tests.builders import ALL_TABLES, ROOT, assert_same_tables, column, error_db, small

COLUMNS = {
    "events": "time_s user base_station region action cause cluster_id mpc_id "
    "distance_m x_m y_m first_element last_element",
    "tracks": "time_s user x_m y_m z_m",
    "links": "time_s user base_station gain_db path_loss_db clusters mpcs los delay_spread_s",
    "snapshots": "time_s user base_station h",
    "paths": "time_s user base_station cluster_id mpc_id",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("store")
    ss.simulate(small(home, output={"tables": ALL_TABLES, "checkpoint_s": 1, "users_per_shard": 1}), home / "run")
    return home / "run"


@pytest.mark.parametrize("name", COLUMNS)
def test_other_programs_read_the_tables_as_they_are(folder, name):
    table = pq.read_table(folder / name)
    assert " ".join(table.column_names).startswith(COLUMNS[name])
    assert table.equals(ss.open_run(folder).table(name))
    others = (
        pandas.read_parquet(folder / name),
        polars.read_parquet(folder / name),
        duckdb.sql(f"from '{folder / name}/*.parquet'").df(),
    )
    for other in others:
        assert list(other["user"]) == table["user"].to_pylist()


def test_h_is_interleaved_with_its_shape_in_the_metadata(folder):
    part = pq.ParquetFile(min((folder / "snapshots").iterdir()))
    h = (
        np.array(part.read()["h"][3].as_py(), np.float32)
        .view(np.complex64)
        .reshape(json.loads(part.metadata.metadata[b"shape"]))
    )
    assert np.array_equal(h, ss.open_run(folder).channel("u0", "bs0")[3])
    assert b"shape" in pq.read_table(folder / "snapshots").schema.metadata


def test_a_selection_reads_no_other_part(folder, tmp_path):
    whole = ss.open_run(folder).channel("u1")
    shutil.copytree(folder, tmp_path / "copy")
    for part in (tmp_path / "copy" / "snapshots").iterdir():
        if part.name != "part-0000001-00001.parquet":
            part.unlink()
    run = ss.open_run(tmp_path / "copy")
    assert np.array_equal(run.channel("u1", time_s=(1.2, 1.5)), whole[12:16])
    assert run.times_s("u1", time_s=(1.2, 1.5)).tolist() == [1.2, 1.3, 1.4, 1.5]


def test_the_estimate_is_near_the_size(cli, tmp_path):
    outcome = cli(
        "run",
        ROOT / "scenarios" / "nine-walkers.toml",
        "--out",
        "run",
        "--set",
        "duration_s=1",
        "--set",
        "radio.subcarriers=16",
    )
    size_mb = sum(path.stat().st_size for path in tmp_path.glob("run/*/*")) / 1e6
    assert float(outcome.err.split("Estimated output: ")[1].removesuffix(" MB.\n")) == pytest.approx(size_mb, rel=0.15)


def test_mistakes_name_the_mend(folder, tmp_path):
    run = ss.simulate(small(tmp_path, output={"tables": ["links"]}))
    for mistake, message in [
        (lambda: run.channel("u0"), r'output.tables = \["links", "snapshots"\]'),
        (lambda: run.table("link"), "Did you mean 'links'"),
        (lambda: run.table("links", user="u7"), "no user 'u7'"),
        (lambda: ss.open_run(folder).channel(), "2 users. Name one"),
        (lambda: ss.open_run(tmp_path), "not a run folder"),
    ]:
        with pytest.raises(ss.InputError, match=message):
            mistake()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 3', '"format_version": 4', "Upgrade"),
        ('"units"', "units", "damaged"),
        ('"links/part', '"../part', "checksum differs"),
    ],
)
def test_a_later_or_damaged_manifest_is_refused(folder, tmp_path, old, new, message):
    (tmp_path / "manifest.json").write_text((folder / "manifest.json").read_text().replace(old, new))
    with pytest.raises(ss.InputError, match=message):
        ss.open_run(tmp_path)


def test_a_run_of_format_version_1_opens_whole(tmp_path):
    """The folder is what users have stored. It is never written again."""
    folder = ROOT / "tests" / "store" / "format-1"
    run = ss.open_run(folder)
    assert (run.complete, run.users, run.base_stations, run.tables, verify(run)) == (
        True,
        ["u0", "u1"],
        ["bs0"],
        ALL_TABLES,
        {},
    )
    for name in [*COLUMNS, "world/regions", "world/clusters", "world/mpcs"]:
        stored = pq.read_table(folder / (name if name in COLUMNS else f"{name}.parquet"))
        assert run.table(name).select(stored.column_names).equals(stored)
    assert analyze(run).summary["mpc"]["lifetimes"] == len(run.table("events", region="mpc")) / 2
    write_report(run, tmp_path / "report.html")
    # Its world still replays, and is still the one that its seed draws: reports and exports draw it again.
    for overrides in ({}, {"environment.world": str(folder / "world")}):
        again = ss.simulate(ss.load_scenario(run.manifest["scenario"], overrides))
        assert error_db(again.channel("u0"), run.channel("u0")) < -90
        np.testing.assert_allclose(
            column(again.table("events"), "time_s"), column(run.table("events"), "time_s"), atol=1e-9
        )


def test_memory_and_disk_hold_the_same(folder):
    run = ss.open_run(folder)
    assert_same_tables(run, ss.simulate(run.scenario))


def test_a_run_of_format_version_2_opens_whole(tmp_path):
    """With a standard level, discs, bodies and a network. It, too, is never written again."""
    folder = ROOT / "tests" / "store" / "format-2"
    run = ss.open_run(folder)
    assert (run.complete, run.manifest["format_version"], verify(run)) == (True, 2, {})
    assert set(run.tables) == {*SCHEMAS, "world"} and run.network["delivered_packets"] > 0
    for name in SCHEMAS:
        stored = pq.read_table(folder / name)
        assert len(stored) and run.table(name).select(stored.column_names).equals(stored)
    write_report(run, tmp_path / "report.html")
    gains = np.array([a.sum(axis=4).ravel() for a, _ in sionna_items(run, user="u0", base_station="bs0")])
    assert error_db(gains, run.channel("u0", "bs0")[:, 0, :, 1]) < -70
    for overrides in ({}, {"environment.world": str(folder / "world")}):
        again = ss.simulate(ss.load_scenario(run.manifest["scenario"], overrides))
        assert error_db(again.channel("u0", "bs0"), run.channel("u0", "bs0")) < -90
