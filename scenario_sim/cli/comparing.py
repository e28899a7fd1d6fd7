"""compare."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from scenario_sim.cli.options import Json, toml_value
from scenario_sim.cli.printing import counted, print_json, print_line, print_table
from scenario_sim.errors import known
from scenario_sim.store.figures import labelled

if TYPE_CHECKING:
    from scenario_sim.analysis.comparison import Interval


def _cell(found: "Interval | None", factor: float, marked: bool) -> str | None:
    if found is None:
        return None
    excludes_zero = found.low is not None and found.high is not None and found.low * found.high > 0
    return found.text(factor) + " *" * (marked and excludes_zero)


def _print(columns: dict[str, dict[str, "Interval"]], keys: list[str], marked: bool) -> None:
    rows = (
        [labelled(key)[0], *(_cell(each.get(key), labelled(key)[1], marked) for each in columns.values())]
        for key in keys
    )
    print_table(["", *columns], rows)


def _plain(intervals: dict[str, "Interval"]) -> dict[str, Any]:
    return {key: each._asdict() for key, each in intervals.items()}


def compare(
    folder: Annotated[str, Argument(metavar="DIR", help="A sweep of a scenario with a [network].")],
    by: Annotated[str | None, Option(metavar="KEY", help="The key of the grid that holds the policies.")] = None,
    baseline: Annotated[str | None, Option(metavar="VALUE", help="The policy to subtract. Default: the first.")] = None,
    figure: Annotated[list[str] | None, Option(metavar="NAME", help="Print this one. May be repeated.")] = None,
    confidence: Annotated[float, Option(help="Of the intervals.")] = 0.95,
    as_json: Json = False,
) -> None:
    """Compare the policies of a sweep: means over seeds, their intervals, and paired differences.

    --json has every figure.

    Example:
      scenario-sim compare runs/xr --baseline a3
    """
    from scenario_sim.analysis import comparison

    found = comparison.compare(folder, by=by, baseline=baseline and toml_value(baseline), confidence=confidence)
    if as_json:
        cases = [vars(c) | {"figures": _plain(c.figures), "differences": _plain(c.differences)} for c in found.cases]
        print_json(vars(found) | {"cases": cases})
        return
    there = list(dict.fromkeys(key for case in found.cases for key in case.figures))
    keys = [known("figure", key, there, "--figure") for key in figure or ()] or found.key_figures
    grid = f", by {', '.join(found.cases[0].settings)}" * bool(found.by)
    print_line(
        f"Means over {counted(len(found.seeds), 'seed')} with {100 * confidence:g}% confidence intervals{grid}:\n"
    )
    _print({case.label: case.figures for case in found.cases}, keys, marked=False)
    if paired := [case for case in found.cases if case.baseline]:
        policy = comparison.value_text((paired[0].baseline or {})[found.by or ""])
        print_line(f"\nPaired differences from {found.by} = {policy}. * marks an interval that excludes 0:\n")
        _print({case.label: case.differences for case in paired}, keys, marked=True)
