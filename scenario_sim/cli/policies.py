"""schedule and handover."""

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
Power = Annotated[float, Option(help="Of each base station.")]
NoiseFigure = Annotated[float, Option(help="Of each user.")]
Bandwidth = Annotated[float | None, Option(help="Default: the scenario's.")]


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
    precoder: Annotated[str, Option(metavar="NAME", help="mrt, zf or rzf.")] = "zf",
    max_users: Annotated[int, Option(help="Per base station and sub-band.")] = 4,
    subbands: Annotated[int, Option(help="Scheduled apart.")] = 8,
    csi_delay_s: Annotated[float, Option(help="The age of the CSI.")] = 0.0,
    csi_snr_db: Annotated[float | None, Option(help="Channel power over CSI error. Default: no error.")] = None,
    power_dbm: Power = 40.0,
    noise_figure_db: NoiseFigure = 9.0,
    bandwidth_hz: Bandwidth = None,
    out: Log = None,
    as_json: Json = False,
    overwrite: Overwrite = False,
) -> None:
    """Compare multiuser MIMO schedulers on a run.

    Example:
      scenario-sim schedule runs/campus --policy greedy-zf --policy mine:Strongest --csi-delay-s 0.01
    """
    from scenario_sim import studies
    from scenario_sim.errors import known
    from scenario_sim.scenario.plugins import load_policy
    from scenario_sim.store.reader import open_run

    run, baselines = open_run(folder), studies.SCHEDULERS
    run.require("links", "snapshots")
    chosen = {
        name: load_policy(name, "select")
        if ":" in name
        else baselines[known("scheduler", name, list(baselines), "--policy")]
        for name in policy or baselines
    }
    if not policy and "events" not in run.tables:
        warn(f'{run}: the visibility scheduler is left out. It needs "events" in output.tables.')
        del chosen["visibility"]
    transmission = studies.Transmission(precoder, max_users, subbands, csi_delay_s, csi_snr_db)
    budget = studies.LinkBudget(power_dbm, noise_figure_db, bandwidth_hz)
    summaries = _study(
        run, "schedule", out, overwrite, lambda log: studies.schedule(run, chosen, transmission, budget, out=log)
    )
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
    hysteresis_db: Annotated[list[str] | None, _several("Default: 3.")] = None,
    time_to_trigger_s: Annotated[list[str] | None, _several("Default: 0.32.")] = None,
    offset_db: Annotated[list[str] | None, _several("Default: 0.")] = None,
    quantity: Annotated[list[str] | None, _several("rsrp (default), rsrq or sinr.")] = None,
    filter_coefficient: Annotated[
        list[str] | None, _several("k of the layer-3 filter. Default: 0, which is none.")
    ] = None,
    interruption_s: Annotated[list[str] | None, _several("Of each handover. Default: 0.05.")] = None,
    policy: Annotated[
        list[str] | None, Option(metavar="NAME", help="a3 (default), or your own as module:name. May be repeated.")
    ] = None,
    preparation_s: Annotated[float, Option(help="From the decision to the command.")] = 0.0,
    lose_commands: Annotated[
        bool, Option("--lose-commands", help="Lose a command that is sent while T310 runs.")
    ] = False,
    q_out_db: Annotated[float, Option(help="Under this SINR, T310 starts.")] = -8.0,
    q_in_db: Annotated[float, Option(help="Over this SINR, T310 stops.")] = -6.0,
    t310_s: Annotated[float, Option(help="Until a radio-link failure.")] = 1.0,
    reestablishment_s: Annotated[float, Option(help="After a failure.")] = 0.2,
    ping_pong_s: Annotated[float, Option(help="A return within this time is a ping-pong.")] = 1.0,
    power_dbm: Power = 40.0,
    noise_figure_db: NoiseFigure = 9.0,
    bandwidth_hz: Bandwidth = None,
    out: Log = None,
    as_json: Json = False,
    overwrite: Overwrite = False,
) -> None:
    """Count handovers, ping-pongs and failures on a run.

    Lists such as 0,1,3 sweep a grid. --json then prints a list of cases, and otherwise the one case.

    Example:
      scenario-sim handover runs/city --hysteresis-db 0,3 --time-to-trigger-s 0.32 --json
    """
    from scenario_sim import studies
    from scenario_sim.scenario.plugins import load_policy
    from scenario_sim.store.reader import open_run

    run, a3, usual = open_run(folder), studies.A3(), studies.Procedure()
    grid = itertools.product(
        number_list("--hysteresis-db", hysteresis_db, a3.hysteresis_db),
        number_list("--time-to-trigger-s", time_to_trigger_s, a3.time_to_trigger_s),
        number_list("--offset-db", offset_db, a3.offset_db),
        ",".join(quantity or [a3.quantity]).lower().split(","),
    )
    baselines = list(itertools.starmap(studies.A3, grid))
    rules = [
        rule
        for name in policy or ["a3"]
        for rule in (baselines if name.lower() == "a3" else [load_policy(name, "decide")])
    ]
    procedures = [
        studies.Procedure(
            k, gap_s, q_out_db, q_in_db, t310_s, reestablishment_s, ping_pong_s, preparation_s, lose_commands
        )
        for k in number_list("--filter-coefficient", filter_coefficient, usual.filter_coefficient)
        for gap_s in number_list("--interruption-s", interruption_s, usual.interruption_s)
    ]
    budget = studies.LinkBudget(power_dbm, noise_figure_db, bandwidth_hz)
    summaries = _study(
        run, "handover", out, overwrite, lambda log: studies.handover(run, rules, procedures, budget, out=log)
    )
    if as_json:
        print_json(summaries if len(summaries) > 1 else summaries[0])
        return
    from scenario_sim.studies.handovers import OUTCOMES, case_labels

    header = ["case", "handovers", "ping-pongs", "failures", "mean stay (s)", "outage (s)", "TR 36.839 failures"]
    print_table(
        header,
        (
            [label, *(each[key] for key in OUTCOMES[:5]), [each[key] for key in OUTCOMES[6:9]]]
            for label, each in zip(case_labels(summaries), summaries, strict=True)
        ),
    )
    print_line(f"\nOver {summaries[0]['user_time_s']:,.1f} s of users' time. Failures drop the connection.")
    print_line("TR 36.839's handover failures: T310 running at the command / link lost before it / target too weak.")
