"""What an experiment reports, and the runs that experiments have in common."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scenario_sim.arrays import Floats
from scenario_sim.errors import ScenarioWarning
from scenario_sim.runner.execute import simulate
from scenario_sim.scenario.loading import load_scenario
from scenario_sim.store.reader import Run

STANDARD_ERRORS = 3
# efforts
QUICK = 1
FULL = 5


@dataclass(frozen=True)
class Finding:
    """One of our figures beside the published one."""

    quantity: str
    paper: str
    ours: float
    error: float | None  # one standard error of ours
    agrees: bool
    remark: str = ""


def against(
    quantity: str, paper: float, ours: float, error: float | None, paper_error: float = 0.0, remark: str = ""
) -> Finding:
    """paper_error: the standard error that the paper's own data or rounding leave."""
    agrees = abs(ours - paper) <= STANDARD_ERRORS * np.hypot(error or 0.0, paper_error)
    return Finding(
        quantity, f"{paper:.4g}" + (f" ± {paper_error:.2g}" if paper_error else ""), ours, error, bool(agrees), remark
    )


def positive(quantity: str, samples: Floats, remark: str = "") -> Finding:
    """For a trend that the paper shows in a figure and not in numbers."""
    mean, error = mean_and_error(samples)
    return Finding(quantity, "> 0", mean, error, mean > STANDARD_ERRORS * error, remark)


def at_most(quantity: str, ours: float, limit: float, remark: str = "") -> Finding:
    return Finding(quantity, f"≤ {limit:g}", float(ours), None, bool(ours <= limit), remark)


def near(quantity: str, theirs: float, samples: Sequence[float], share: float, remark: str = "") -> Finding:
    """The mean of some seeds, which may differ from theirs by a share."""
    ours, error = mean_and_error(np.array(samples)) if len(samples) > 1 else (float(samples[0]), None)
    remark = ", ".join(filter(None, [f"{ours / theirs - 1:+.0%}", remark]))
    return Finding(quantity, f"{theirs:g} ± {share:.0%}", ours, error, abs(ours / theirs - 1) <= share, remark)


def noted(quantity: str, ours: float, remark: str = "") -> Finding:
    """A figure without a target."""
    return Finding(quantity, "none", ours, None, True, remark)


def at_least(quantity: str, limit: float, samples: Sequence[float], remark: str = "") -> Finding:
    ours, error = mean_and_error(np.array(samples)) if len(samples) > 1 else (float(samples[0]), None)
    return Finding(quantity, f"≥ {limit:g}", ours, error, ours >= limit, remark)


def mean_and_error(samples: Floats) -> tuple[float, float]:
    return float(np.mean(samples)), float(np.std(samples, ddof=1) / np.sqrt(len(samples)))


@dataclass(frozen=True)
class Series:
    """One curve of a figure."""

    label: str
    x: Any
    y: Any
    style: str = "-"  # a Matplotlib format
    colour: int = 0


def ecdf(label: str, values: Floats, style: str = "-", colour: int = 0) -> Series:
    shares = np.linspace(0.001, 0.999, 500)
    return Series(label, np.quantile(values, shares), shares, style, colour)


@dataclass(frozen=True)
class Panel:
    """One plot of a figure."""

    x_label: str
    y_label: str
    series: list[Series] = field(default_factory=list)
    title: str = ""
    log_x: bool = False


@dataclass(frozen=True)
class Outcome:
    """An experiment's findings and its figure."""

    findings: list[Finding]
    panels: list[Panel]


def walk(start_m: Any, step_m: Any = (0.0, 0.0)) -> dict[str, Any]:
    """A straight route that takes one second."""
    return {"kind": "waypoints", "points_m": [list(start_m), list(np.add(start_m, step_m))], "durations_s": [1.0]}


def spaced(count: int, spacing_m: float, step_m: Any = (0.0, 0.0)) -> list[dict[str, Any]]:
    """Routes so far apart that each is an independent experiment."""
    side = int(np.ceil(np.sqrt(count)))
    return [walk(spacing_m * (np.array(divmod(number, side)) + 1.0), step_m) for number in range(count)]


def quietly(scenario: dict[str, Any], overrides: Mapping[str, Any] | None = None) -> Run:
    """Experiments go beyond a preset's range on purpose."""
    with warnings.catch_warnings(action="ignore", category=ScenarioWarning):
        return simulate(load_scenario(scenario, overrides))


def run(
    seed: int,
    environment: dict[str, Any],
    station: dict[str, Any],
    routes: list[dict[str, Any]],
    array: dict[str, Any] | None = None,
    **rest: Any,
) -> Run:
    scenario = {
        "seed": seed,
        "environment": {"normalise_power": False} | environment,
        "base_stations": [{"name": "bs", "position_m": [0, 0, 10]} | station],
        "users": [{"name": f"u{number}", "route": route, "array": array or {}} for number, route in enumerate(routes)],
        "output": {"tables": ["events"]},
    }
    return quietly(scenario | rest)
