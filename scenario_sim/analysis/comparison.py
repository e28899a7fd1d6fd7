"""A sweep's network figures over its seeds: means, confidence intervals and paired differences."""

import itertools
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scenario_sim.display import Tabular
from scenario_sim.errors import InputError, known, warn
from scenario_sim.store.figures import cell, flat_figures, key_figures, with_error
from scenario_sim.store.manifest import changed_keys, settings_of
from scenario_sim.store.reader import Run
from scenario_sim.store.sweeps import Point, open_sweep

_POLICY_KEYS = ("scheduler", "handover", "precoder", "csi")


class Interval(NamedTuple):
    """A mean over seeds with Student's confidence interval, which needs two of them."""

    mean: float
    low: float | None
    high: float | None
    seeds: int

    def text(self, factor: float = 1.0) -> str:
        """As mean ± half its width, or with both its ends where the lower is cut off at 0."""
        if self.low is None or self.high is None:
            return cell(self.mean * factor)
        if self.low == 0 < self.high:
            return f"{cell(self.mean * factor)} (0 to {cell(float(f'{self.high * factor:.3g}'))})"
        return with_error(self.mean * factor, (self.high - self.mean) * factor)


def interval(values: Sequence[float], confidence: float = 0.95) -> Interval:
    from scipy.special import stdtrit

    mean = float(np.mean(values))
    count = len(values)
    if count < 2:
        return Interval(mean, None, None, count)
    half = float(stdtrit(count - 1, (1 + confidence) / 2) * np.std(values, ddof=1) / np.sqrt(count))
    return Interval(mean, mean - half, mean + half, count)


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


@dataclass(frozen=True)
class Case:
    """One point of the grid, over all seeds."""

    settings: Point
    figures: dict[str, Interval]
    baseline: Point | None
    """The same settings with the baseline's policy; None for a baseline itself."""
    differences: dict[str, Interval]
    """This case less its baseline, seed by seed."""

    @property
    def label(self) -> str:
        return ", ".join(map(value_text, self.settings.values())) or "all"


@dataclass(frozen=True, repr=False)
class Comparison(Tabular):
    """The means and intervals of a sweep's cases, as `compare` finds them."""

    by: str | None
    """The key whose values are the policies."""
    confidence: float
    seeds: list[int]
    cases: list[Case]
    key_figures: list[str] = field(default_factory=list)
    """Those that are shown first, with the figures of groups and directions under dotted keys."""

    def __repr__(self) -> str:
        by = f" by {self.by}" if self.by else ""
        return f"<Comparison of {len(self.cases)} cases{by}, over {len(self.seeds)} seeds>"

    def records(self) -> list[dict[str, Any]]:
        """A row for each case and figure, with its interval and its paired difference. Key figures come first."""
        keys = dict.fromkeys([*self.key_figures, *(key for case in self.cases for key in case.figures)])
        rows = []
        for key, case in itertools.product(keys, self.cases):
            if own := case.figures.get(key):
                row = {"figure": key, **case.settings, "mean": own.mean, "low": own.low, "high": own.high}
                if less := case.differences.get(key):
                    row |= {"difference": less.mean, "difference_low": less.low, "difference_high": less.high}
                rows.append(row)
        return rows


def _intervals(seeds: list[dict[str, Any]], confidence: float) -> dict[str, Interval]:
    """A seed in which a figure has no value, such as a delay without packets, is left out of that figure."""
    values = {key: [each[key] for each in seeds if isinstance(each.get(key), int | float)] for key in seeds[0]}
    return {key: interval(own, confidence) for key, own in values.items() if own}


def _not_negative(found: Interval) -> Interval:
    """No figure of a network can be below 0, so this part of an interval never holds the truth."""
    return found if found.low is None else found._replace(low=max(found.low, 0.0))


def _less(own: dict[str, Any], other: dict[str, Any]) -> dict[str, float | None]:
    def both(key: str) -> bool:
        return all(isinstance(each.get(key), int | float) for each in (own, other))

    return {key: own[key] - other[key] if both(key) else None for key in own}


def _check_pairs(runs: list[tuple[Point, Run]]) -> None:
    """Runs may differ only in the keys of the grid that differ between them, and in what those imply."""
    mend = "Its runs cannot be compared. Make the sweep again with --overwrite."
    firsts: dict[str, tuple[Point, Run]] = {}
    checksums: dict[str, str] = {}
    for point, run in runs:
        if run.manifest["scenario"]["seed"] != point["seed"]:
            raise InputError(f"{run}: its seed is not {point['seed']}. {mend}")
        for path, digest in run.manifest["inputs"].items():
            if checksums.setdefault(path, digest) != digest:
                raise InputError(f"{run}: {path} had changed when it was made. {mend}")
        other_point, other = firsts.setdefault(json.dumps(point | {"seed": 0}), (point, run))
        other_point, other = runs[0] if other is run else (other_point, other)
        varied = [re.sub(r"\[(\d+)\]", r".\1", key) for key in point if point[key] != other_point[key]]
        allowed = tuple(f"{re.sub(r'[.](kind|preset)$', '', key)}." for key in varied)
        for key in changed_keys(settings_of(other.manifest), settings_of(run.manifest)):
            if not (f"{key}.".startswith(allowed) or any(each.startswith(f"{key}.") for each in allowed)):
                raise InputError(f"{run}: it differs from {other} in {key}, which is no key of the grid. {mend}")


def compare(sweep: str | Path, *, by: str | None = None, baseline: Any = None, confidence: float = 0.95) -> Comparison:
    """Compare the network runs of a sweep. Within a seed they share traffic and channels, so differences are paired.

    by: the key of the grid that holds the policies. baseline: its value to take differences from; by default the first.
    """
    if not 0 < confidence < 1:
        raise InputError(f"the confidence is {confidence:g}. Give a share between 0 and 1, such as 0.95.")
    runs = open_sweep(sweep)
    groups = dict[str, list[dict[str, Any]]]()
    for point, run in runs:
        if not run.network:
            raise InputError(f"{run}: it has no network, and so no figures. Add a [network] table to the scenario.")
        groups.setdefault(json.dumps({k: v for k, v in point.items() if k != "seed"}), []).append(
            flat_figures(run.network)
        )
    keys = [key for key in runs[0][0] if key != "seed"]
    seeds = list(dict.fromkeys(point["seed"] for point, _ in runs))
    _check_pairs(runs)
    if len(seeds) < 2:
        warn(f"{sweep}: one seed gives no intervals. Repeat the sweep with, say, --seeds 1-10 --resume.")
    by = known("key of the grid", by, keys, "--by") if by else None
    by = by or next((key for key in keys if any(word in key for word in _POLICY_KEYS)), keys[-1] if keys else None)
    policies = {value_text(point[by]): point[by] for point, _ in runs} if by else {"": None}
    first = policies[
        next(iter(policies)) if baseline is None else known("value", value_text(baseline), list(policies), "--baseline")
    ]
    cases = []
    for text, own in groups.items():
        settings = json.loads(text)
        base = settings | {by: first} if by and settings[by] != first else None
        paired = base and _intervals(list(map(_less, own, groups[json.dumps(base)])), confidence)
        figures = {key: _not_negative(each) for key, each in _intervals(own, confidence).items()}
        cases.append(Case(settings, figures, base, paired or {}))
    first_shown = dict.fromkeys(key for _, run in runs for key in key_figures(run.network or {}))
    keys = [key for key in first_shown if any(key in case.figures for case in cases)]
    return Comparison(by, confidence, seeds, cases, keys)
