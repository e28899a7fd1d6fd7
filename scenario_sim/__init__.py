"""A discrete-event mobility and radio channel simulator for COST 2100 and its massive MIMO extensions."""

import importlib
from typing import TYPE_CHECKING, Any

from scenario_sim.errors import InputError, RunError, ScenarioSimError, ScenarioWarning
from scenario_sim.version import __version__

if TYPE_CHECKING:
    from scenario_sim.runner.closed_loop import Simulation
    from scenario_sim.runner.execute import simulate
    from scenario_sim.runner.sweeps import sweep
    from scenario_sim.scenario.loading import load_scenario
    from scenario_sim.scenario.settings import Scenario
    from scenario_sim.simulation.following import Event
    from scenario_sim.simulation.live import iter_snapshots
    from scenario_sim.store.reader import Run, open_run
    from scenario_sim.store.snapshots import Snapshot
    from scenario_sim.tuning import tune

__all__ = [
    "Event",
    "InputError",
    "Run",
    "RunError",
    "Scenario",
    "ScenarioSimError",
    "ScenarioWarning",
    "Simulation",
    "Snapshot",
    "__version__",
    "iter_snapshots",
    "load_scenario",
    "open_run",
    "simulate",
    "sweep",
    "tune",
]

# Loaded on first use, so that `scenario-sim --help` imports neither NumPy nor Numba.
_HOMES = {
    "runner.execute": ["simulate"],
    "runner.closed_loop": ["Simulation"],
    "simulation.following": ["Event"],
    "simulation.live": ["iter_snapshots"],
    "runner.sweeps": ["sweep"],
    "scenario.loading": ["load_scenario"],
    "scenario.settings": ["Scenario"],
    "store.reader": ["Run", "open_run"],
    "store.snapshots": ["Snapshot"],
    "tuning": ["tune"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
