"""Installs the package into clean environments, and runs the examples.

One has the wheel and the lowest versions that it declares. The other has the git URL and the newest versions.
"""

import json
import subprocess
import sys
import tempfile
import tomllib
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def output(*command, cwd):
    return subprocess.run(command, cwd=cwd, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def lowest_versions():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    return [each.replace(">=", "==").partition(",")[0] for each in declared]


def check(requirement, home, pins=(), extras=""):
    venv.create(home / "env", with_pip=True)
    python, program = home / "env/bin/python", home / "env/bin/scenario-sim"
    output(
        python,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--disable-pip-version-check",
        f"scenario-sim{extras} @ {requirement}",
        *pins,
        cwd=home,
    )

    package = Path(output(python, "-c", "import scenario_sim; print(*scenario_sim.__path__)", cwd=home))
    assert package.is_relative_to(home), package
    assert (package / "py.typed").is_file()
    assert "environment" in json.loads(output(program, "schema", cwd=home))["properties"]
    version = output(python, "-c", "import importlib.metadata as m; print(m.version('scenario-sim'))", cwd=home)
    assert output(program, "--version", cwd=home) == f"scenario-sim {version}"

    for name in sorted(path.stem for path in ROOT.glob("scenarios/*.toml")):
        output(program, "init", name, cwd=home)
        if "[sumo]" in (home / f"{name}.toml").read_text("utf-8") and not extras:
            assert (
                b"scenario-sim[sumo]"
                in subprocess.run([program, "run", f"{name}.toml", "--out", name], cwd=home, capture_output=True).stderr
            )
            continue
        has_network = "[network]" in (home / f"{name}.toml").read_text("utf-8")
        short = ["--set", f"duration_s={0.02 if 'imt' in name else 0.5}", "--set", "network.warm_up_s=0"] * has_network
        output(program, "run", f"{name}.toml", "--out", name, *short, cwd=home)
        output(program, "verify", name, cwd=home)
    assert subprocess.run([program, "run", "trace.toml"], cwd=home, capture_output=True).returncode == 2
    assert "10.0" in output(program, "routes", ROOT / "tests/inputs/files/tables/track.xlsx", cwd=home)
    assert "turns back" in output(python, "reroute.py", cwd=home)
    output(program, "report", "trace", "--out", "trace.html", cwd=home)
    print(f"{requirement}: installed, and every example ran")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary).resolve()
        output(sys.executable, "-m", "build", "--outdir", scratch, ROOT, cwd=scratch)
        (wheel,) = scratch.glob("*.whl")
        # Older pips refuse an address without a host after a name.
        address = "git+" + ROOT.as_uri().replace("://", "://localhost", 1)
        with ThreadPoolExecutor() as pool:
            checks = [
                pool.submit(check, wheel.as_uri(), scratch / "from-wheel", lowest_versions()),
                pool.submit(check, address, scratch / "from-git", extras="[sumo]"),
            ]
        for each in checks:
            each.result()
