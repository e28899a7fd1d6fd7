import json
import os
import pty
import runpy
import subprocess
import sys
import tomllib

import pytest

import scenario_sim as ss
from scenario_sim.cli import COMMANDS
from scenario_sim.scenario.presets import catalogue
from tests.builders import ROOT, scenario, small


@pytest.mark.parametrize("name", [command.__name__ for command in COMMANDS])
def test_every_help_has_an_example(cli, name):
    assert f"Example:\n    scenario-sim {name}" in cli(name, "--help").out


@pytest.mark.parametrize(
    ("module", "libraries"),
    [
        ("cli", {"numpy", "numba", "pyarrow", "matplotlib", "rich"}),
        ("runner.execute", {"networkx", "matplotlib", "pandas"}),
    ],
)
def test_help_and_runs_import_no_heavy_library_that_they_do_not_need(module, libraries):
    code = f"import sys, scenario_sim.{module}; print({libraries} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_version(cli):
    assert cli("--version").out == f"scenario-sim {ss.__version__}\n"


@pytest.mark.parametrize("name", sorted(path.stem for path in ROOT.glob("scenarios/*.toml")))
def test_every_example_is_written_with_its_files_and_runs_without_warnings(cli, name):
    assert name in cli("init").out
    cli("init", name, "--out", "new")
    duration_s = {"trace": 5, "cell-free-hall": 0.2}.get(name, 0.01 if "imt" in name else 1)
    fewer = ["--set", "groups.0.count=5" if "csinet" in name else f"duration_s={duration_s}"]
    fewer += ["--set", "network.warm_up_s=0", "--set", "hexagonal.sites=1"] * ("imt" in name)
    assert "warning" not in cli("run", f"new/{name}.toml", "--out", "run", *fewer).err
    facts = json.loads(cli("info", "run", "--json").out)
    assert facts["complete"]
    empty = {key for key, table in facts["tables"].items() if not table["rows"]}
    assert empty == (
        {"packets"} if name in ("train-handover", "video-client") or "imt" in name else set()
    )  # None, or full buffers.


def test_init_keeps_an_edited_file(cli, tmp_path):
    (tmp_path / "trace.toml").write_text("mine")
    assert "--overwrite" in cli("init", "trace", status=2).err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_reroute_script_turns_its_walker_back_at_the_shadow(capsys):
    runpy.run_path(str(ROOT / "scenarios" / "reroute.py"))
    assert (
        capsys.readouterr().out
        == "walker lost the LOS at 10.00 s, at x = 0.00 m, and turns back\nLOS in 300 of 301 snapshots\n"
    )


@pytest.mark.parametrize("name", catalogue())
def test_a_preset_is_listed_and_prints_as_a_valid_table(cli, name):
    assert name in cli("presets").out
    assert scenario(tomllib.loads(cli("presets", name).out)["environment"]).environment == scenario(name).environment


def test_seed_and_set_reach_the_manifest(cli, tmp_path):
    small(tmp_path)
    cli(
        "run",
        "small.toml",
        "--out",
        "run",
        "--seed",
        9,
        "--set",
        "radio.subcarriers=3",
        "--set",
        "users[0].name=a b",
        "--set",
        "radio.kernel=direct",
    )
    run = ss.open_run("run")
    assert (run.scenario.seed, run.scenario.radio.kernel, run.channel("a b").shape) == (9, "direct", (31, 1, 4, 3))


def test_names_are_printed_as_text(cli, tmp_path):
    ss.simulate(small(tmp_path, users__0__name="[/bold]\x1b[2J"), "run")
    for command in ("info", "analyze"):
        assert r"[/bold]\x1b[2J" in cli(command, "run").out


def test_a_terminal_gets_a_progress_bar(tmp_path):
    reader, terminal = pty.openpty()
    command = [sys.executable, "-m", "scenario_sim", "run", small(tmp_path).source, "--out", tmp_path / "run"]
    shown = b""
    with subprocess.Popen(command, stderr=terminal, stdout=terminal, env=os.environ | {"TERM": "xterm"}):
        while b"Finished" not in shown and b"rror" not in shown:
            shown += os.read(reader, 4096)
    os.close(reader)
    os.close(terminal)
    assert b"Simulating" in shown


@pytest.mark.parametrize(
    "line",
    [
        "run gone.toml --out new",
        "run . --out new",
        "run small.toml --out new --set seed",
        "run small.toml --out new --set users.5.name=x",
        "run small.toml --out new --workers 0",
        "run small.toml --out small.toml/new",
        "run small.toml --out nothing://new",
        "run small.toml --out run --overwrite --resume",
        "sweep small.toml --out new --seeds 5-2",
        "sweep small.toml --out run",
        "info gone",
        "info small.toml",
        "verify .",
        "analyze run --user nobody",
        "analyze run --min-length -1",
        "analyze run --plot x.doc",
        "fit gone.csv --window 0 1",
        "fit small.toml --window 0 1",
        "fit small.toml --law gamma",
        "calibrate",
        "calibrate --birth-rate-per-m -1 --mean-lifetime-m 1",
        "calibrate --birth-rate-per-m 9 --mean-lifetime-m 1 --preset hall",
        "reproduce --only nothing",
        "schedule run --precoder mmse",
        "schedule run --policy best",
        "schedule run --policy json:loads",
        "schedule run --max-users 0",
        "schedule run --csi-delay-s 99",
        "handover run --hysteresis-db much",
        "handover run --hysteresis-db -1",
        "handover run --quantity rssi",
        "export run --out h.txt",
        "export run --out h.mat --format csinet",
        "export run --out h.npz --time-s 8 9",
        "report run --out small.toml",
        "report run --base-station none",
        "routes gone.csv",
        "routes small.toml --set speed=1",
        "presets outside",
        "init nothing",
        "preview small.toml --out small.toml/x.png",
    ],
)
def test_a_mistake_gets_status_2_and_one_line(cli, tmp_path, line):
    ss.simulate(small(tmp_path, duration_s=0.1), "run")
    (message,) = cli(*line.split(), status=2).err.splitlines()
    assert message.startswith("error: ")
