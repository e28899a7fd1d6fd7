import gc
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from scenario_sim.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "agg")
# The workers share the cores, and have millions of lasting objects that no search for garbage would free.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(100_000)


@pytest.fixture(scope="session")
def lacking():
    """Skips with a reason, which CI takes for a failure."""
    return pytest.fail if os.environ.get("SCENARIO_SIM_NO_SKIPS") else pytest.skip


@pytest.fixture(scope="session")
def shared(lacking):
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "reference").is_dir():
        lacking("the reference data is not in ../shared")
    return folder


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in tmp_path, and checks its status."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, status=0):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        outcome = Outcome(ended.value.code or 0, *capsys.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    return call
