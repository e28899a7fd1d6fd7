"""Handover rules side by side: in a run's network, or else on its stored gains."""

import dataclasses
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from scenario_sim.errors import InputError, warn
from scenario_sim.network.network import RadioNetwork
from scenario_sim.network.policies import HandoverRule
from scenario_sim.network.radio.budget import LinkBudget
from scenario_sim.network.rrc.connections import Connections
from scenario_sim.network.rrc.events import A3, CarrierEvents, rule_of
from scenario_sim.network.rrc.procedure import FAILURE_KINDS, Change, Procedure, connection_figures
from scenario_sim.network.state import TIME_SLACK_S, UserRows
from scenario_sim.runner.replay import policy_folder
from scenario_sim.scenario.policies import PolicyObject
from scenario_sim.scenario.settings import Scenario
from scenario_sim.store.reader import Run
from scenario_sim.studies.reruns import run_networks, with_budget
from scenario_sim.studies.results import Log, Result, Source, cell_budgets, check_source, logging_to, with_first

_SCHEMA = pa.schema(
    {"case": pa.int32(), "time_s": pa.float64()}
    | dict.fromkeys(("user", "event", "source", "target"), pa.string())
    | {"stay_s": pa.float64(), "ping_pong": pa.bool_(), "cause": pa.string()}
)
Case = tuple[HandoverRule, Procedure]
OUTCOMES = (
    *("handovers", "ping_pongs", "failures", "mean_time_of_stay_s", "outage_s", "user_time_s"),
    *(*FAILURE_KINDS.values(), "handover_failures", "handover_failure_rate", "preparations", "lost_commands"),
    *(f"{name}_per_user_minute" for name in ("handovers", "ping_pongs", "failures", "lost_commands")),
)


def _summary(number: int, case: Case, figures: Mapping[str, Any]) -> dict[str, Any]:
    rule, procedure = case
    own: dict[str, Any] = getattr(rule, "__dict__", {}) if dataclasses.is_dataclass(rule) else {}
    settings = {key: value for key, value in own.items() if isinstance(value, str | int | float)}
    name = "A3" if type(rule) is CarrierEvents else type(rule).__name__
    return {"case": number, "rule": name} | settings | vars(procedure) | {key: figures[key] for key in OUTCOMES}


def usual_case(scenario: Scenario) -> Case:
    """The rule and the procedure of a scenario's network, or else the study's own."""
    if not scenario.network:
        return A3(), Procedure()
    return rule_of(scenario, scenario.network.handover), Procedure.of(scenario.network.handover)


def _logger(case: int, users: UserRows, cells: list[str], log: Log) -> Callable[[Change], None]:
    def note(change: Change) -> None:
        source, target = (cells[cell] if cell >= 0 else None for cell in (change.source, change.target))
        event = change.time_s, users.names[change.row], change.event, source, target
        log([[value] for value in (case, *event, change.stay_s, change.ping_pong, change.cause)])

    return note


def case_labels(summaries: Sequence[dict[str, Any]]) -> list[str]:
    """Each case's rule, with the settings that differ between cases."""
    keys = dict.fromkeys(key for each in summaries for key in each if key not in ("case", "rule", *OUTCOMES))
    varied = [key for key in keys if len({each[key] for each in summaries if key in each}) > 1]
    return [" ".join([each["rule"], *(f"{key}={each[key]}" for key in varied if key in each)]) for each in summaries]


def _in_network(source: Source, cases: list[Case], budget: LinkBudget | None, log: Log) -> list[dict[str, Any]]:
    assert source.scenario.network
    usual = with_budget(source.scenario.network, budget)
    settings = [
        usual.model_copy(
            update={"handover": usual.handover.model_copy(update=vars(procedure) | {"kind": PolicyObject.of(rule)})}
        )
        for rule, procedure in cases
    ]

    def watch(number: int, network: RadioNetwork) -> None:
        network.mobility.watchers.append(_logger(number, network.users, network.cells, log))

    return run_networks(source, settings, watch)


def _on_gains(source: Source, cases: list[Case], budget: LinkBudget | None, log: Log) -> list[dict[str, Any]]:
    """Each snapshot is a measurement, without error, and with all cells at full power."""
    period_s = 1 / source.scenario.output.snapshot_rate_hz
    shortest_s = min(filter(None, (getattr(rule, "time_to_trigger_s", 0) for rule, _ in cases)), default=math.inf)
    if period_s > shortest_s / 2 + TIME_SLACK_S:
        warn(
            f"snapshots are {period_s:g} s apart, too coarse for a time-to-trigger of {shortest_s:g} s. "
            f"Run with output.snapshot_rate_hz = {math.ceil(2 / shortest_s)} or more."
        )
    users = UserRows()
    first, snapshots = with_first(source.snapshots(channels=False))
    names = first.base_stations
    budgets = cell_budgets(source, names, budget)
    # Where the rule is no A3, a handover counts as pending by the first A3 among the rules, or by the default one.
    usual = next((rule for rule, _ in cases if isinstance(rule, A3)), A3())
    every = [
        Connections(
            rule,
            rule if type(rule) is A3 else usual,
            procedure,
            users,
            (names, budgets),
            _logger(number, users, names, log),
        )
        for number, (rule, procedure) in enumerate(cases)
    ]
    totals = [Counter[str]() for _ in cases]

    def release(gone: Iterable[str], time_s: float) -> None:
        for name in sorted(gone):
            for own, connections in zip(totals, every, strict=True):
                own.update(connections.release(users.row_of[name], time_s))
            users.release(name)

    time_s = 0.0
    for snapshot in snapshots:
        release(users.row_of.keys() - snapshot.users, time_s)
        time_s = snapshot.time_s
        rows = np.array(
            [users.row_of[name] if name in users.row_of else users.admit(name) for name in snapshot.users], int
        )
        measured = budgets.measure(snapshot.gain_db)
        for connections in every:
            connections.run_to(time_s - TIME_SLACK_S)
            connections.filter(rows, np.stack(measured, axis=1), period_s)
            connections.step(time_s, rows, measured.rsrp_dbm, measured.sinr_db, measured.sinr_db)
            connections.run_to(time_s + TIME_SLACK_S)
    release(list(users.row_of), time_s)
    return list(map(connection_figures, totals))


def handover(
    source: Source,
    rules: Sequence[HandoverRule] | HandoverRule | None = None,
    procedures: Sequence[Procedure] | Procedure | None = None,
    budget: LinkBudget | None = None,
    *,
    out: str | Path | None = None,
) -> Result:
    """Run every rule under every procedure, on a stored run or a live `Simulation`.

    With a `[network]`, the defaults are that network's, and each case runs it again. Otherwise they are `A3()`,
    `Procedure()` and `LinkBudget()`. out: a .parquet or .csv file for the log, which otherwise stays in memory.
    """
    check_source(source)
    if rules is None:
        if isinstance(source, Run):
            source.scenario._folder = policy_folder(source)
        rules = usual_case(source.scenario)[0]
    rules = list(rules) if isinstance(rules, Iterable) else [rules]
    if not all(hasattr(rule, "decide") and not isinstance(rule, type) for rule in rules):
        raise InputError("a handover rule is an object with decide(report). Give one, such as A3(), or a list of them.")
    if procedures is None:
        procedures = Procedure.of(source.scenario.network.handover) if source.scenario.network else Procedure()
    cases = list(
        itertools.product(
            rules,
            procedures if isinstance(procedures, Iterable) else [procedures],
        )
    )
    result = Result()
    with logging_to(out, _SCHEMA, result) as log:
        figures = (_in_network if source.scenario.network else _on_gains)(source, cases, budget, log)
    result.summaries = [
        _summary(number, case, own) for number, (case, own) in enumerate(zip(cases, figures, strict=True))
    ]
    return result
