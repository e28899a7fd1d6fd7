"""Damage is noticed, runs can move, and outputs go where and how their names say."""

import json
import logging
import os
import random
import shutil
import subprocess
import sys

import numpy as np
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from pyarrow import fs

import scenario_sim as ss
from scenario_sim.exports import export, sionna_items
from scenario_sim.store.reader import verify
from tests.builders import ROOT, assert_same_tables, error_db, explicit, scenario, small, stand, station
from tests.inputs.readers import FILES

OLD = ROOT / "tests/store/format-1"


def flip(path, at):
    with path.open("r+b") as file:
        file.seek(at)
        byte = file.read(1)[0]
        file.seek(at)
        file.write(bytes([byte ^ 0x40]))


def test_a_flipped_bit_anywhere_is_noticed_by_every_reader(cli, tmp_path):
    ss.simulate(small(tmp_path, radio__subcarriers=4096, output={"users_per_shard": 1}), "run")
    part = tmp_path / "run/snapshots/part-0000001-00000.parquet"
    size, chance = part.stat().st_size, random.Random(0)
    assert size > 3 * 2**20
    message = rf"snapshots/{part.name} is damaged.*--resume"
    for at in (0, 5, size - 1, size - 6, size - 300, *(chance.randrange(size) for _ in range(6))):
        flip(part, at)
        for read in (
            lambda run: run.channel("u1"),
            lambda run: run.table("snapshots"),
            lambda run: list(run.snapshots()),
        ):
            with pytest.raises(ss.InputError, match=message):
                read(ss.open_run("run"))
        assert ss.open_run("run").channel("u0").any()
        flip(part, at)
    flip(part, size // 2)
    assert "--resume" in cli("export", "run", "--out", "h.npz", status=2).err
    os.truncate(part, size - 1)
    assert "DAMAGED" in cli("info", "run", status=1).out
    assert json.loads(cli("info", "run", "--json", status=1).out)["complete"] is False


def test_a_damaged_run_of_format_1_is_noticed_and_mended_in_its_own_world(tmp_path):
    folder = shutil.copytree(OLD, tmp_path / "run")
    flip(folder / "snapshots/part-0000000-00000.parquet", 300)
    with pytest.raises(ss.InputError, match="is damaged"):
        ss.open_run(folder).channel("u0")
    with pytest.warns(ss.ScenarioWarning, match="written again"):
        mended = ss.simulate(
            ss.load_scenario(json.loads((OLD / "manifest.json").read_text())["scenario"]), folder, resume=True
        )
    assert (mended.manifest["format_version"], verify(mended)) == (1, {})
    assert error_db(mended.channel("u0"), ss.open_run(OLD).channel("u0")) < -90
    assert pq.read_table(folder / "links").schema.names == pq.read_table(OLD / "links").schema.names


@pytest.mark.parametrize("version", [1, 2])
def test_a_moved_project_is_redrawn(cli, tmp_path, version):
    (project := tmp_path / "a" / "project").mkdir(parents=True)
    mast = station(pattern_file=shutil.copy(FILES / "maps/pattern.msi", project))
    run = ss.simulate(scenario(explicit(project / "world", [{}]), [stand(0, 30)], [mast]), project / "runs" / "x")
    (a, _), manifest = next(sionna_items(run)), run.manifest
    if version == 1:
        shutil.rmtree(project / "runs/x/inputs")
        del manifest["units"]["inputs"]
        (project / "runs/x/manifest.json").write_text(json.dumps(manifest | {"format_version": 1}))
    moved = project.rename(tmp_path / "a" / "moved")
    assert np.array_equal(next(sionna_items(ss.open_run(moved / "runs/x")))[0], a)
    (moved / "runs/x").rename(tmp_path / "alone")
    if version == 1:
        assert "--inputs" in cli("export", "alone", "--format", "sionna", "--out", "a.npz", status=2).err
    else:
        shutil.rmtree(moved)
    cli("export", "alone", "--format", "sionna", "--out", "a.npz", "--inputs", moved)
    cli("report", "alone", "--inputs", moved)
    assert np.array_equal(np.load("a.npz")["a_0"], a)


def test_selections_are_checked_at_once_and_take_action_and_cause(tmp_path):
    run = ss.simulate(small(tmp_path))
    everything, ends = run.table("events").to_pylist(), {"action": "exit", "cause": ["end", "cluster"]}
    expected = [row for row in everything if row["action"] == "exit" and row["cause"] in ("end", "cluster")]
    assert run.table("events", **ends).to_pylist() == expected
    assert sum(map(len, run.batches("events", **ends, columns="time_s"))) == len(expected) > 0
    for keys, message in [
        ({"columns": ["tim_s"]}, "Did you mean 'time_s'"),
        ({"action": "leave"}, "no action 'leave'"),
        ({"time_s": (2, 1)}, "a start and then an end"),
        ({"time_s": 1.5}, "a start and then an end"),
        ({"user": 0}, "no user 0"),
    ]:
        for read in (run.table, run.batches):
            with pytest.raises(ss.InputError, match=message):
                read("events", **keys)
    with pytest.raises(ss.InputError, match="links cannot be selected by cause"):
        run.batches("links", cause="end")


def test_every_out_follows_its_suffix_or_refuses_it(cli, tmp_path):
    ss.simulate(small(tmp_path, users__0__name="=1+1"), "run")
    cli("handover", "run", "--out", "log.csv", "--time-to-trigger-s", 0)
    assert pyarrow.csv.read_csv("log.csv")["user"].to_pylist() == ["'=1+1", "u1"]
    cli("coverage", "small.toml", "--out", "map.csv", "--spacing-m", 5)
    assert "sinr_db" in pyarrow.csv.read_csv("map.csv").column_names
    before = set(tmp_path.iterdir())
    for command in (
        "schedule run",
        "report run",
        "coverage small.toml",
        "preview small.toml",
        "run small.toml",
        "init trace",
    ):
        assert "x.npz" in cli(*command.split(), "--out", "x.npz", status=2).err
    assert set(tmp_path.iterdir()) == before


WRITE_ALL = """
import resource, sys
from scenario_sim.cli import main
import matplotlib.pyplot
resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))
for command in sys.argv[1:]:
    try:
        main(command.split())
    except SystemExit as ended:
        assert ended.code
"""


def test_a_full_disk_gives_one_line_from_every_writer(cli, tmp_path):
    ss.simulate(small(tmp_path, radio__subcarriers=32), "run")
    commands = [f"export run --out out/h.{suffix}" for suffix in ("npz", "h5", "mat")]
    commands += [
        "export run --format deepmimo --out out/d",
        "export run --format sionna --out out/s.npz",
        "report run --out out/r.html",
    ]
    commands += [f"schedule run --out out/log.{suffix}" for suffix in ("csv", "parquet")] + [
        "preview small.toml --out out/p.png"
    ]
    done = subprocess.run([sys.executable, "-B", "-c", WRITE_ALL, *commands], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    errors = [line for line in done.stderr.splitlines() if not line.startswith(("Compiling", "warning"))]
    assert [line.partition(": cannot be written: ")[2] for line in errors] == [
        "File too large. Give another place."
    ] * len(commands)
    assert not list((tmp_path / "out").iterdir())


SECRET = "hush-hush"


@pytest.fixture
def bucket(monkeypatch):
    """Makes URIs into a mock of S3 on loopback."""
    from moto.server import ThreadedMotoServer

    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    (server := ThreadedMotoServer("127.0.0.1", 0, verbose=False)).start()
    options = f"endpoint_override=127.0.0.1:{server.get_host_and_port()[1]}&scheme=http&region=us-east-1"
    fs.FileSystem.from_uri(f"s3://key:{SECRET}@runs?{options}&allow_bucket_creation=true")[0].create_dir("runs")
    yield lambda name: f"s3://key:{SECRET}@{name}?{options}"
    server.stop()


def test_runs_and_exports_go_to_a_uri_whose_secret_is_never_shown(cli, tmp_path, bucket):
    expected, run = (
        ss.simulate(small(tmp_path, duration_s=0.5)),
        ["run", "small.toml", "--set", "duration_s=0.5", "--out"],
    )
    outcomes = [
        cli(*run, bucket("runs/a"), "--seed", 9),
        cli(*run, bucket("runs/a"), status=2),
        cli(*run, bucket("runs/a"), "--overwrite"),
        cli("export", bucket("runs/a"), "--out", bucket("runs/h.npz")),
        cli("export", bucket("runs/a"), "--out", bucket("runs/h.npz"), status=2),
        cli("export", bucket("runs/a"), "--out", bucket("absent/h.npz"), status=2),
        cli("handover", bucket("runs/a")),
        cli("verify", bucket("runs/a")),
        cli("info", bucket("runs/none"), status=2),
        cli("info", "x", bucket("runs/a"), status=2),
        cli("info", f"unknown://key:{SECRET}/{SECRET}@runs/a?token={SECRET}", status=2),
    ]
    stored, (store, _) = ss.open_run(bucket("runs/a")), fs.FileSystem.from_uri(bucket("runs"))
    assert_same_tables(stored, expected)
    with store.open_input_file("runs/h.npz") as file:
        assert np.array_equal(np.load(file)["H"][0, 0], expected.channel("u0"))
    assert SECRET not in repr([outcomes, stored, stored.folder, stored.manifest])
    assert "s3://***@runs/a" in outcomes[0].out
    assert [path.name for path in tmp_path.iterdir()] == ["small.toml"]


def test_an_export_too_large_for_a_copy_goes_straight_to_its_name(tmp_path, bucket, monkeypatch):
    run = ss.simulate(small(tmp_path, duration_s=0.1))
    monkeypatch.setattr("scenario_sim.store.files._S3_COPY_BYTES", 100)
    monkeypatch.setattr("scenario_sim.store.folder.Folder.publish", lambda *_: pytest.fail("It was copied."))
    export(run, bucket("runs/large.npz"))
    store, path = fs.FileSystem.from_uri(bucket("runs/large.npz"))
    with store.open_input_file(path) as file:
        assert np.array_equal(np.load(file)["H"][0, 0], run.channel("u0"))
    monkeypatch.setattr("scenario_sim.store.files._S3_UPLOAD_BYTES", 100)
    with pytest.raises(ss.InputError, match="one upload to S3 holds"):
        export(run, bucket("runs/larger.npz"))
