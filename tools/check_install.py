"""Installs the package from a wheel and from a git URL, each into a clean environment, and runs the examples."""

import json
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def output(*command, cwd):
    return subprocess.run(command, cwd=cwd, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def check(requirement, home):
    venv.create(home / "env", with_pip=True)
    python, program = home / "env/bin/python", home / "env/bin/scenario-sim"
    output(python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", requirement, cwd=home)

    package = Path(output(python, "-c", "import scenario_sim; print(*scenario_sim.__path__)", cwd=home))
    assert package.is_relative_to(home), package
    assert (package / "py.typed").is_file()
    assert "environment" in json.loads(output(program, "schema", cwd=home))["properties"]
    version = output(python, "-c", "import importlib.metadata as m; print(m.version('scenario-sim'))", cwd=home)
    assert output(program, "--version", cwd=home) == f"scenario-sim {version}"

    for name in sorted(path.stem for path in ROOT.glob("scenarios/*.toml")):
        output(program, "init", name, cwd=home)
        output(program, "run", f"{name}.toml", "--out", name, cwd=home)
        output(program, "verify", name, cwd=home)
    assert "turns back" in output(python, "reroute.py", cwd=home)
    output(program, "report", "trace", "--out", "trace.html", cwd=home)
    print(f"{requirement}: installed, and every example ran")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary).resolve()
        output(sys.executable, "-m", "build", "--outdir", scratch, ROOT, cwd=scratch)
        (wheel,) = scratch.glob("*.whl")
        check(str(wheel), scratch / "from-wheel")
        check(f"git+{ROOT.as_uri()}", scratch / "from-git")
