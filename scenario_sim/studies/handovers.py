"""Handover rules side by side, on the gains of a run."""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from scenario_sim.arrays import Ints
from scenario_sim.errors import warn
from scenario_sim.network.radio.budget import LinkBudget
from scenario_sim.network.rrc.connections import FAILURE_KINDS, Change, Connections, Procedure
from scenario_sim.network.rrc.events import A3, TIME_SLACK_S, HandoverRule
from scenario_sim.network.state import UserRows
from scenario_sim.studies.results import Result, Source, check_source, logging_to

_SCHEMA = pa.schema(
    {"case": pa.int32(), "time_s": pa.float64()}
    | dict.fromkeys(("user", "event", "source", "target"), pa.string())
    | {"stay_s": pa.float64(), "ping_pong": pa.bool_(), "cause": pa.string()}
)
OUTCOMES = (
    *("handovers", "ping_pongs", "failures", "mean_time_of_stay_s", "outage_s", "user_time_s"),
    *(*FAILURE_KINDS.values(), "handover_failures", "handover_failure_rate", "preparations"),
)


def _summary(number: int, case: Connections) -> dict[str, Any]:
    own: dict[str, Any] = getattr(case.rule, "__dict__", {}) if dataclasses.is_dataclass(case.rule) else {}
    settings = {key: value for key, value in own.items() if isinstance(value, str | int | float)}
    return {"case": number, "rule": type(case.rule).__name__} | settings | vars(case.procedure) | case.summary()


def _rows(roster: UserRows, users: list[str]) -> Ints:
    for gone in roster.row_of.keys() - users:
        roster.release(gone)
    return np.array([roster.row_of[user] if user in roster.row_of else roster.admit(user) for user in users], int)


def _row(case: int, change: Change, roster: UserRows, cells: list[str]) -> tuple[Any, ...]:
    source, target = (cells[cell] if cell >= 0 else None for cell in (change.source, change.target))
    event = change.time_s, roster.names[change.row], change.event, source, target
    return case, *event, change.stay_s, change.ping_pong, change.cause


def case_labels(summaries: Sequence[dict[str, Any]]) -> list[str]:
    """Each case's rule, with the settings that differ between cases."""
    keys = dict.fromkeys(key for each in summaries for key in each if key not in ("case", "rule", *OUTCOMES))
    varied = [key for key in keys if len({each[key] for each in summaries if key in each}) > 1]
    return [" ".join([each["rule"], *(f"{key}={each[key]}" for key in varied if key in each)]) for each in summaries]


def handover(
    source: Source,
    rules: Sequence[HandoverRule] = (A3(),),
    procedures: Sequence[Procedure] = (Procedure(),),
    budget: LinkBudget | None = None,
    *,
    out: str | Path | None = None,
) -> Result:
    """Run every rule under every procedure, in one pass over a stored run or a live `Simulation`.

    out: a .parquet or .csv file for the log, which otherwise stays in memory.
    """
    check_source(source)
    period_s, budget, result = 1 / source.scenario.output.snapshot_rate_hz, budget or LinkBudget(), Result()
    shortest_s = min(filter(None, (getattr(rule, "time_to_trigger_s", 0) for rule in rules)), default=math.inf)
    if period_s > shortest_s / 2 + TIME_SLACK_S:
        warn(
            f"snapshots are {period_s:g} s apart, too coarse for a time-to-trigger of {shortest_s:g} s. "
            f"Run with output.snapshot_rate_hz = {math.ceil(2 / shortest_s)} or more."
        )
    roster, cases, changes = UserRows(), list[Connections](), list[Change]()
    with logging_to(out, _SCHEMA, result) as log:
        for snapshot in source.snapshots(channels=False):
            cells = snapshot.base_stations
            cases = cases or [Connections(r, p, roster, cells, changes.append) for r in rules for p in procedures]
            rows = _rows(roster, snapshot.users)
            measured = np.stack(budget.measure(snapshot.gain_db, source.scenario.radio), axis=1)
            for number, case in enumerate(cases):
                case.filter(rows, measured, period_s)
                case.step(snapshot.time_s, period_s, rows, measured[:, 2], measured[:, 2])
                if changes:
                    log(list(map(list, zip(*(_row(number, each, roster, cells) for each in changes), strict=True))))
                    changes.clear()
    result.summaries = [_summary(number, case) for number, case in enumerate(cases)]
    return result
