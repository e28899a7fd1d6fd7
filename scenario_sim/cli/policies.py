"""schedule and handover."""

import dataclasses
import itertools
import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from scenario_sim.cli.options import Json, Overwrite, RunFolder, number_list
from scenario_sim.cli.printing import print_json, print_line, print_table, say
from scenario_sim.errors import warn

if TYPE_CHECKING:
    from scenario_sim.store.reader import Run
    from scenario_sim.studies import Result

Log = Annotated[
    str | None,
    Option(metavar="FILE", help="The log: .parquet or .csv. Default: in DIR/studies, where `report` finds it."),
]
Power = Annotated[float | None, Option(help="Of each base station.")]
NoiseFigure = Annotated[float | None, Option(help="Of each user.")]
Bandwidth = Annotated[float | None, Option(help="Default: the scenario's.")]


def _over(usual: Any, **given: Any) -> Any:
    """A dataclass of settings, with the options that were given."""
    return dataclasses.replace(usual, **{key: value for key, value in given.items() if value is not None})


def _tell_settings(run: "Run", *settings: Any) -> None:
    values = {
        key: value for each in settings for key, value in vars(each).items() if isinstance(value, str | int | float)
    }
    origin = "the run's network" if run.scenario.network else "the study, as the run has no network"
    say(f"Settings, with the defaults of {origin}: {', '.join(f'{key} = {value}' for key, value in values.items())}")


def _study(
    run: "Run", name: str, out: str | None, overwrite: bool, compute: Callable[[str], "Result"]
) -> list[dict[str, Any]]:
    from scenario_sim.scenario.plugins import blaming_policy
    from scenario_sim.store.files import check_vacant, replacing, with_suffix, within
    from scenario_sim.store.manifest import STUDIES

    assert run.folder
    log = out or within(run.folder.location, f"{STUDIES}/{name}.parquet")
    check_vacant(log, overwrite or out is None)
    with blaming_policy():
        summaries = compute(log).summaries
    if out is None:
        with replacing(with_suffix(log, ".json"), True) as draft:
            draft.write_text(json.dumps(summaries, indent=1), "utf-8")
    say(f"The log is in {log}")
    return summaries


def schedule(
    folder: RunFolder,
    policy: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="round-robin, proportional-fair, semi-orthogonal, greedy-zf, visibility, or your own as "
            "module:name. May be repeated. Default: those five.",
        ),
    ] = None,
    precoder: Annotated[str | None, Option(metavar="NAME", help="mrt, zf or rzf.")] = None,
    max_users: Annotated[int | None, Option(help="Per base station and sub-band.")] = None,
    subbands: Annotated[int | None, Option(help="Scheduled apart.")] = None,
    csi_delay_s: Annotated[float | None, Option(help="The age of the CSI.")] = None,
    csi_snr_db: Annotated[float | None, Option(help="Channel power over CSI error.")] = None,
    power_dbm: Power = None,
    noise_figure_db: NoiseFigure = None,
    bandwidth_hz: Bandwidth = None,
    out: Log = None,
    as_json: Json = False,
    overwrite: Overwrite = False,
) -> None:
    """Compare multiuser MIMO schedulers on a run.

    The defaults are those of the run's network, if it has one, and are printed.

    Example:
      scenario-sim schedule runs/campus --policy greedy-zf --policy mine:Strongest --csi-delay-s 0.01
    """
    from scenario_sim import studies
    from scenario_sim.errors import known
    from scenario_sim.network.mac.schedulers import NETWORK_SCHEDULERS
    from scenario_sim.runner.replay import policy_folder
    from scenario_sim.scenario.plugins import load_policy
    from scenario_sim.store.reader import open_run

    run = open_run(folder)
    network = run.scenario.network
    baselines = NETWORK_SCHEDULERS if network else studies.SCHEDULERS
    if not network:
        run.require("links", "snapshots")
    chosen = {
        name: load_policy(name, "select", folder=None if policy else policy_folder(run))
        if ":" in name
        else baselines[known("scheduler", name, list(baselines), "--policy")]
        for name in policy or [network.scheduler if network else "round-robin", *studies.SCHEDULERS]
    }
    if not (policy or network) and "events" not in run.tables:
        warn(f'{run}: the visibility scheduler is left out. It needs "events" in output.tables.')
        del chosen["visibility"]
    csi = {"csi_delay_s": csi_delay_s, "csi_snr_db": csi_snr_db}
    transmission = _over(
        studies.Transmission.of(run.scenario), precoder=precoder, max_users=max_users, subbands=subbands, **csi
    )
    budget = _over(studies.LinkBudget.of(run.scenario, power_dbm, noise_figure_db), bandwidth_hz=bandwidth_hz)
    summaries = _study(
        run, "schedule", out, overwrite, lambda log: studies.schedule(run, chosen, transmission, budget, out=log)
    )
    _tell_settings(run, transmission, budget)
    if as_json:
        print_json(summaries)
        return
    header = ["scheduler", "sum rate (Mbit/s)", "5th percentile (Mbit/s)", "Jain's index", "streams"]
    print_table(
        header,
        (
            [s["scheduler"], s["sum_rate_bps"] / 1e6, s["p5_rate_bps"] / 1e6, s["jain_index"], s["mean_streams"]]
            for s in summaries
        ),
    )


def _several(text: str) -> Any:
    return Option(metavar="LIST", help=text)


def handover(
    folder: RunFolder,
    hysteresis_db: Annotated[list[str] | None, _several("Of A3.")] = None,
    time_to_trigger_s: Annotated[list[str] | None, _several("Of A3.")] = None,
    offset_db: Annotated[list[str] | None, _several("Of A3.")] = None,
    quantity: Annotated[list[str] | None, _several("rsrp, rsrq or sinr.")] = None,
    filter_coefficient: Annotated[list[str] | None, _several("k of the layer-3 filter. 0 is none.")] = None,
    interruption_s: Annotated[list[str] | None, _several("Of each handover.")] = None,
    policy: Annotated[
        list[str] | None, Option(metavar="NAME", help="a3, or your own as module:name. May be repeated.")
    ] = None,
    preparation_s: Annotated[float | None, Option(help="From the decision to the command.")] = None,
    lose_commands: Annotated[
        bool | None, Option("--lose-commands/--keep-commands", help="Lose a command that is sent while T310 runs.")
    ] = None,
    q_out_db: Annotated[float | None, Option(help="Under this SINR, T310 starts.")] = None,
    q_in_db: Annotated[float | None, Option(help="Over this SINR, T310 stops.")] = None,
    t310_s: Annotated[float | None, Option(help="Until a radio-link failure.")] = None,
    reestablishment_s: Annotated[float | None, Option(help="After a failure.")] = None,
    ping_pong_s: Annotated[float | None, Option(help="A return within this time is a ping-pong.")] = None,
    power_dbm: Power = None,
    noise_figure_db: NoiseFigure = None,
    bandwidth_hz: Bandwidth = None,
    out: Log = None,
    as_json: Json = False,
    overwrite: Overwrite = False,
) -> None:
    """Count handovers, ping-pongs and failures on a run.

    The defaults are those of the run's network, if it has one, and are printed.
    Lists such as 0,1,3 sweep a grid. --json then prints a list of cases, and otherwise the one case.

    Example:
      scenario-sim handover runs/city --hysteresis-db 0,3 --time-to-trigger-s 0.32 --json
    """
    from scenario_sim import studies
    from scenario_sim.network.rrc.events import events_of
    from scenario_sim.runner.replay import policy_folder
    from scenario_sim.scenario.plugins import load_policy
    from scenario_sim.store.reader import open_run

    run = open_run(folder)
    network = run.scenario.network
    a3 = events_of(network.handover) if network else studies.A3()
    usual = _over(
        studies.Procedure.of(network.handover) if network else studies.Procedure(),
        q_out_db=q_out_db,
        q_in_db=q_in_db,
        t310_s=t310_s,
        reestablishment_s=reestablishment_s,
        ping_pong_s=ping_pong_s,
        preparation_s=preparation_s,
        lose_commands=lose_commands,
    )
    grid = itertools.product(
        number_list("--hysteresis-db", hysteresis_db, a3.hysteresis_db),
        number_list("--time-to-trigger-s", time_to_trigger_s, a3.time_to_trigger_s),
        number_list("--offset-db", offset_db, a3.offset_db),
        ",".join(quantity or [a3.quantity]).lower().split(","),
    )
    keys = ("hysteresis_db", "time_to_trigger_s", "offset_db", "quantity")
    baselines = [_over(a3, **dict(zip(keys, values, strict=True))) for values in grid]
    if (
        network
        and ":" in network.handover.kind
        and not (policy or hysteresis_db or time_to_trigger_s or offset_db or quantity)
    ):
        baselines = [
            load_policy(network.handover.kind, "decide", folder=policy_folder(run), options=network.handover.options)
        ]
    rules = [
        rule
        for name in policy or ["a3"]
        for rule in (baselines if name.lower() == "a3" else [load_policy(name, "decide")])
    ]
    procedures = [
        _over(usual, filter_coefficient=k, interruption_s=gap_s)
        for k in number_list("--filter-coefficient", filter_coefficient, usual.filter_coefficient)
        for gap_s in number_list("--interruption-s", interruption_s, usual.interruption_s)
    ]
    budget = _over(studies.LinkBudget.of(run.scenario, power_dbm, noise_figure_db), bandwidth_hz=bandwidth_hz)
    summaries = _study(
        run, "handover", out, overwrite, lambda log: studies.handover(run, rules, procedures, budget, out=log)
    )
    _tell_settings(run, rules[0] if isinstance(rules[0], studies.A3) else a3, procedures[0], budget)
    if as_json:
        print_json(summaries if len(summaries) > 1 else summaries[0])
        return
    from scenario_sim.studies.handovers import OUTCOMES, case_labels

    header = ["case", "handovers", "ping-pongs", "failures", "mean stay (s)", "outage (s)", "TR 36.839's count"]
    print_table(
        header,
        (
            [label, *(each[key] for key in OUTCOMES[:5]), [each[key] for key in OUTCOMES[6:9]]]
            for label, each in zip(case_labels(summaries), summaries, strict=True)
        ),
    )
    print_line(f"\nOver {summaries[0]['user_time_s']:,.1f} s of users' time. Failures drop the connection.")
    print_line("TR 36.839's evaluation count: T310 running at the command / link lost before it / target too weak.")
