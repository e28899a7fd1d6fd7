"""A run is never lost, replaced by accident, or taken for complete."""

import contextlib
import errno
import itertools
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import time

import pyarrow.parquet as pq
import pytest

import scenario_sim as ss
from scenario_sim.runner import execute
from scenario_sim.store.folder import Folder
from scenario_sim.store.reader import verify
from tests.builders import assert_same_tables, small

pytestmark = pytest.mark.filterwarnings("ignore:.*incomplete")
PIECES = {"checkpoint_s": 0.5, "users_per_shard": 1}


def units(folder):
    try:
        return json.loads((folder / "manifest.json").read_text())["units"]
    except FileNotFoundError:
        return {}


@pytest.fixture
def computed(monkeypatch):
    names, compute = [], execute._compute
    monkeypatch.setattr(
        execute, "_compute", lambda deployment, unit, *rest: names.append(unit.name) or compute(deployment, unit, *rest)
    )
    return names


def assert_resumes(scenario, folder, computed):
    cut = ss.open_run(folder)
    assert not cut.complete
    for name in cut.tables:
        assert len(cut.table(name)) == cut.rows(name)
    resumed = ss.simulate(scenario, folder, resume=True)
    assert sorted([*computed, *cut.manifest["units"]]) == list(resumed.manifest["units"])
    assert_same_tables(resumed, ss.simulate(scenario))
    assert len(pq.read_table(folder / "events")) == resumed.rows("events")
    assert not list(folder.rglob("*.partial"))


@pytest.mark.parametrize(
    ("seed", "how", "workers"),
    [
        (1, signal.SIGKILL, 1),
        (2, signal.SIGKILL, 1),
        (3, signal.SIGKILL, 2),
        (4, signal.SIGINT, 1),
        (5, signal.SIGTERM, 2),
    ],
)
def test_a_killed_run_opens_and_resumes_to_the_same_tables(tmp_path, computed, seed, how, workers):
    scenario, folder, chance = small(tmp_path, output={"checkpoint_s": 0.06}), tmp_path / "run", random.Random(seed)
    ss.simulate(small(tmp_path, duration_s=0))  # Compiles the kernels, if no test has yet.
    command = [
        sys.executable,
        "-m",
        "scenario_sim",
        "run",
        scenario.source,
        "--out",
        folder,
        "--set",
        "output.checkpoint_s=0.06",
        "--workers",
        str(workers),
    ]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        enough = chance.randint(1, 15)
        while len(units(folder)) < enough and process.poll() is None:
            time.sleep(0.002)
        time.sleep(chance.random() * 0.02)
        process.send_signal(how)
        message = process.communicate()[1]
    assert "Traceback" not in message
    # On a busy machine the run may be complete before the signal comes.
    assert (
        how == signal.SIGKILL
        or ss.open_run(folder).complete
        or (process.returncode, "--resume" in message) == (130, True)
    )
    computed.clear()
    assert_resumes(scenario, folder, computed)


@pytest.mark.parametrize(
    ("owner", "method"), [(pq.ParquetWriter, "write_table"), (Folder, "publish"), (Folder, "draft")]
)
@pytest.mark.parametrize("seed", range(2))
def test_a_full_disk_keeps_what_was_committed(tmp_path, monkeypatch, computed, owner, method, seed):
    scenario = small(tmp_path, output=PIECES)
    with monkeypatch.context() as patch:
        failing_after(patch, owner, method, random.Random(seed).randint(3, 40))
        with pytest.raises(ss.RunError, match=r"No space left.*--resume"):
            ss.simulate(scenario, tmp_path / "run")
    computed.clear()
    assert_resumes(scenario, tmp_path / "run", computed)


def test_verify_finds_missing_and_damaged_parts_and_resume_mends_them(cli, tmp_path):
    scenario = small(tmp_path, output=PIECES)
    ss.simulate(scenario, "run")
    assert "intact" in cli("verify", "run").out
    gone, flipped = sorted(tmp_path.glob("run/snapshots/*"))[2:4]
    gone.unlink()
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 1
    flipped.write_bytes(content)
    report = cli("verify", "run", status=1).out
    assert f"{gone.name}: missing" in report
    assert f"{flipped.name}: damaged" in report
    with pytest.raises(ss.InputError, match=f"{gone.name} is missing.*verify"):
        ss.open_run("run").table("snapshots")
    with pytest.warns(ss.ScenarioWarning, match="written again"):
        assert_same_tables(ss.simulate(scenario, "run", resume=True), ss.simulate(scenario))


def test_resume_refuses_a_changed_scenario_or_input(tmp_path):
    trace, traces = tmp_path / "t.csv", [{"file": "t.csv"}]
    trace.write_text("id,t,x,y\na,0,5,5\na,1,6,5\n")
    ss.simulate(small(tmp_path, traces=traces), tmp_path / "run")
    with pytest.raises(ss.InputError, match=r"radio\.subcarriers has changed"):
        ss.simulate(small(tmp_path, traces=traces, radio__subcarriers=9), tmp_path / "run", resume=True)
    trace.write_text("id,t,x,y\na,0,5,5\na,1,7,5\n")
    with pytest.raises(ss.InputError, match=r"t\.csv has changed"):
        ss.simulate(small(tmp_path, traces=traces), tmp_path / "run", resume=True)
    assert ss.open_run(tmp_path / "run").complete


def test_only_a_run_is_replaced_and_only_with_overwrite(cli, tmp_path):
    small(tmp_path)
    cli("run", "small.toml", "--out", "run", "--set", "output.checkpoint_s=1")
    (tmp_path / "run" / "notes.txt").write_text("mine")
    assert "--overwrite" in cli("run", "small.toml", "--out", "run", status=2).err
    cli("run", "small.toml", "--out", "run", "--overwrite", "--set", "output.tables=[tracks]")
    assert sorted(path.name for path in tmp_path.glob("run/**/*.*") if path.name != ".lock") == [
        "manifest.json",
        "notes.txt",
        "part-0000000-00000.parquet",
    ]
    for out in (".", "small.toml"):
        cli("run", "small.toml", "--out", out, "--overwrite", status=2)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run", "small.toml"]


def test_two_runs_cannot_write_one_folder(cli, tmp_path):
    first = ss.Simulation(small(tmp_path), "run")
    assert "another run is writing" in cli("run", "small.toml", "--out", "run", "--overwrite", status=2).err
    assert "INCOMPLETE" in cli("info", "run").out
    assert "incomplete" in cli("analyze", "run", status=2).err
    assert first.run().complete


@pytest.mark.parametrize("cache", ["absent", "damaged"])
def test_kernels_run_without_a_usable_cache(tmp_path, cache):
    (tmp_path / "file").touch()
    home = tmp_path / ("file" if cache == "absent" else "folder") / "cache"
    code = "from scenario_sim.streams import children; print(len(set(children(1, 50))))"
    for _ in range(1 + (cache == "damaged")):
        done = subprocess.run(
            [sys.executable, "-B", "-c", code],
            env=os.environ | {"NUMBA_CACHE_DIR": str(home)},
            capture_output=True,
            text=True,
        )
        assert (done.stdout, done.stderr) == ("50\n", "")
        for path in tmp_path.glob("folder/**/*.nb?"):
            path.write_bytes(b"cut")


WITH_NETWORK = {"network": {"slot_s": 0.001, "traffic": {"kind": "ftp", "rate_per_s": 20}}, "duration_s": 0.3}
WITH_NETWORK["output"] = {"tables": ["tracks", "events", "packets", "transmissions"], "checkpoint_s": 0.1}


def failing_after(patch, owner, method, calls):
    real, left = getattr(owner, method), [calls]

    def failing(*arguments):
        left[0] -= 1
        if left[0] < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(*arguments)

    patch.setattr(owner, method, failing)


def test_wherever_an_overwrite_fails_one_run_is_whole_and_the_new_one_can_be_resumed(tmp_path, monkeypatch):
    scenarios = [small(tmp_path, seed=seed, **WITH_NETWORK) for seed in (1, 2)]
    expected, seeds = [ss.simulate(scenarios[0], tmp_path / "old"), ss.simulate(scenarios[1])], []
    for calls in itertools.count(1, 4):
        folder = shutil.copytree(tmp_path / "old", tmp_path / f"run{calls}")
        with monkeypatch.context() as patch, contextlib.suppress(ss.RunError):
            failing_after(patch, Folder, "make_room", calls)
            ss.simulate(scenarios[1], folder, overwrite=True)
            break
        left = ss.open_run(folder)
        seeds.append(left.scenario.seed)
        assert left.complete
        assert_same_tables(left, expected[seeds[-1] - 1])
        resumed = ss.simulate(scenarios[1], folder, resume=True)
        assert_same_tables(resumed, expected[1])
        assert (resumed.network, verify(resumed), (folder / ".next").exists()) == (expected[1].network, {}, False)
    assert seeds == sorted(seeds)
    assert set(seeds) == {1, 2}


@pytest.mark.parametrize("replaces", [False, True])
def test_a_network_that_is_killed_resumes_and_spares_the_old_run(tmp_path, replaces):
    longer, folder = WITH_NETWORK | {"duration_s": 1.2}, tmp_path / "run"
    old = ss.simulate(small(tmp_path, **WITH_NETWORK), folder if replaces else None)
    code = (
        "import json, os, sys, scenario_sim as ss; ss.simulate(ss.load_scenario(sys.argv[1], json.loads(sys.argv[2])), "
    )
    code += "sys.argv[3], overwrite=True, progress=lambda share: share > 0.6 and os.kill(os.getpid(), 9))"
    assert (
        subprocess.run([sys.executable, "-c", code, tmp_path / "small.toml", json.dumps(longer), folder]).returncode
        == -9
    )
    assert (ss.open_run(folder).complete, ss.open_run(folder).network) == (replaces, old.network if replaces else None)
    assert not verify(ss.open_run(folder))
    assert_same_tables(
        ss.simulate(small(tmp_path, **longer), folder, resume=True), ss.simulate(small(tmp_path, **longer))
    )


def test_a_sweep_that_is_overwritten_by_halves_is_finished_by_resume(tmp_path):
    source, options = small(tmp_path).source, {"seeds": [1, 2], "overrides": {"duration_s": 0.2}}
    ss.sweep(source, tmp_path / "grid", **options)
    options["overrides"]["radio.subcarriers"] = 3
    with pytest.raises(ZeroDivisionError):
        ss.sweep(source, tmp_path / "grid", **options, overwrite=True, progress=lambda _: 1 / 0)
    assert [run.scenario.radio.subcarriers for run in ss.sweep(source, tmp_path / "grid", **options, resume=True)] == [
        3,
        3,
    ]


def test_parts_that_never_arrive_leave_the_run_incomplete(tmp_path):
    def lose_parts(_):
        for part in tmp_path.glob("run/links/part*"):
            part.unlink()

    with pytest.raises(ss.RunError, match="were written and are not there"):
        ss.simulate(small(tmp_path, output=PIECES), tmp_path / "run", progress=lose_parts)
    assert not ss.open_run(tmp_path / "run").complete
