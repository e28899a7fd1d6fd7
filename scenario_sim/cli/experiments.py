"""reproduce and validate."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from scenario_sim.cli.options import Json, Overwrite, folder_name
from scenario_sim.cli.printing import print_json, print_table, say
from scenario_sim.errors import known
from scenario_sim.store.figures import with_error

if TYPE_CHECKING:
    from scenario_sim.validation.findings import Outcome

Out = Annotated[str, Option(metavar="DIR", callback=folder_name, help="For the figures and the table.")]
Quick = Annotated[bool, Option("--quick", help="A fifth of the samples: some minutes.")]
Only = Annotated[list[str] | None, Option(metavar="NAME", help="Only this experiment. May be repeated.")]
Seed = Annotated[int, Option(metavar="N", min=0, help="Of all experiments.")]


def _compare(
    experiments: Mapping[str, Callable[..., "Outcome"]],
    arguments: tuple[Any, ...],
    header: list[str],
    out: str,
    *,
    only: list[str] | None,
    as_json: bool,
    overwrite: bool,
) -> None:
    from scenario_sim.report.figures import drawing
    from scenario_sim.report.paper import draw_panel
    from scenario_sim.store.files import SIGNATURE, replacing, within

    findings = []
    with replacing(within(out, "table.md"), overwrite) as table:
        for name in [known("experiment", name, list(experiments), "--only") for name in only or experiments]:
            say(f"Running {name} …")
            outcome = experiments[name](*arguments)
            if outcome.panels:
                with drawing(within(out, f"{name}.png"), overwrite, len(outcome.panels)) as axes:
                    for panel, ax in zip(outcome.panels, axes, strict=True):
                        draw_panel(panel, ax)
            findings += outcome.findings
        rows = [
            [f.quantity, f.paper, with_error(f.ours, f.error), "yes" if f.agrees else "no", f.remark] for f in findings
        ]
        lines = [f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows]]
        table.write_text("\n".join([f"<!-- {SIGNATURE} -->", "", *lines, ""]), "utf-8")
    if as_json:
        print_json([dataclasses.asdict(finding) for finding in findings])
    else:
        print_table(header, rows)
    say(f"The figures and table.md are in {out}")


def _without_reference(experiment: Callable[[int, int], "Outcome"]) -> Callable[..., "Outcome"]:
    return lambda seed, effort, _: experiment(seed, effort)


def reproduce(
    out: Out = "reproduction",
    quick: Quick = False,
    only: Only = None,
    seed: Seed = 0,
    as_json: Json = False,
    overwrite: Overwrite = False,
) -> None:
    """Rerun the paper's experiments, and compare the results with its own.

    Example:
      scenario-sim reproduce --quick --out reproduction
    """
    from scenario_sim.validation.findings import FULL, QUICK
    from scenario_sim.validation.paper import EXPERIMENTS

    header = ["quantity", "paper", "ours", "agree", "remark"]
    _compare(
        EXPERIMENTS, (seed, QUICK if quick else FULL), header, out, only=only, as_json=as_json, overwrite=overwrite
    )


def validate(
    out: Out = "validation",
    reference: Annotated[
        Path | None, Option(metavar="DIR", help="The whole reference tables. Default: the few figures that we quote.")
    ] = None,
    drive_tests: Annotated[
        Path | None, Option(metavar="DIR", help="The POWDER and Dortmund data, which add the experiment `drive-tests`.")
    ] = None,
    quick: Quick = False,
    only: Only = None,
    seed: Seed = 0,
    as_json: Json = False,
    overwrite: Overwrite = False,
) -> None:
    """Hold the standard presets against 3GPP TR 38.901, and the network, discs and blockers against theory.

    Example:
      scenario-sim validate --quick --only geometry --out validation
    """
    from scenario_sim.validation import extensions, network, standard
    from scenario_sim.validation.findings import FULL, QUICK
    from scenario_sim.validation.reference import Reference

    arguments = (seed, QUICK if quick else FULL, Reference(reference))
    header = ["quantity", "target", "ours", "met", "remark"]
    _compare(
        standard.EXPERIMENTS
        | ({"drive-tests": functools.partial(standard.drives.drive_tests, drive_tests)} if drive_tests else {})
        | network.EXPERIMENTS
        | {name: _without_reference(each) for name, each in extensions.EXPERIMENTS.items()},
        arguments,
        header,
        out,
        only=only,
        as_json=as_json,
        overwrite=overwrite,
    )
