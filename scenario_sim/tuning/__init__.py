"""A world that agrees with a drive test. docs/tuning.md has the method."""

from scenario_sim.tuning.tuning import Tuning, tune

__all__ = ["Tuning", "tune"]
