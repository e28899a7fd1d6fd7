"""analyze, fit and calibrate."""

import dataclasses
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from scenario_sim.cli.options import Json, Overwrite, Plot, RunFolder, Stations, Users
from scenario_sim.cli.printing import counted, print_json, print_line, print_table
from scenario_sim.errors import InputError
from scenario_sim.store.figures import cell, with_error

if TYPE_CHECKING:
    from scenario_sim.analysis import Fit, Intervals

MinLength = Annotated[
    float, Option("--min-length", "--min-length-m", metavar="D", help="The minimum feature size Δ₀, in metres.")
]
Window = Annotated[
    tuple[float, float] | None,
    Option("--window", "--window-m", metavar="X1 X2", help="The observed stretch, in metres."),
]
Clip = Annotated[bool, Option("--clip", help="Cut intervals that reach outside their window.")]
Decimal = Annotated[str | None, Option(metavar="MARK", help="The file's decimal mark, where it is ambiguous.")]
_PAIRS_SHOWN = 6


def _positive(value: float | None, error: float | None) -> str:
    """Rates, counts and lengths cannot be negative, so a wide error is shown as a factor."""
    if value and error and value < 2 * error:
        return f"{cell(value)}, within a factor of {math.exp(min(error / value, 20)):.2g}"
    return with_error(value, error)


def _print_fit(fit: dict[str, Any], title: str) -> None:
    print_line(
        f"{title} ({fit['intervals']:,} intervals" + (f", AIC {fit['aic']:.1f})" if fit["aic"] is not None else ")")
    )
    for name, error in fit["standard_errors"].items():
        print_line(f"  {name:<18}{(with_error if name.endswith('_db') else _positive)(fit[name], error)}")
    if fit["note"]:
        print_line(f"  {fit['note']}")


def _print_analysis(summary: dict[str, Any]) -> None:
    who = f"{counted(summary['users'], 'user')} on {counted(summary['links'], 'link')}"
    print_line(f"{who}, over {summary['distance_m']:,.1f} m of route\n")
    titles = {"mpc": "MPCs", "cluster": "clusters", "los": "LOS", "blockage": "blockages"}
    regions = [summary[region] for region in titles if region in summary]
    rows = [["lifetimes", *(each["lifetimes"] for each in regions)]]
    for label, key in (
        ("whole", "none"),
        ("cut at the start", "start"),
        ("cut at the end", "end"),
        ("cut at both ends", "both"),
    ):
        rows.append([f"  {label}", *(each["censoring"][key] for each in regions)])
    rows += [[f"quartiles ({unit})", *(each[f"lifetime_{unit}"]["quartiles"] for each in regions)] for unit in "ms"]
    rows.append(["mean (s)", *(each["lifetime_s"]["mean"] for each in regions)])
    rows += [[f"births per {unit}", *(each[f"birth_rate_per_{unit}"] for each in regions)] for unit in "ms"]
    print_table(
        ["", *titles.values()][: len(regions) + 1],
        [*rows, ["active, on average", *(each["mean_active"] for each in regions)]],
    )
    for region, name in (("mpc", "MPCs"), ("cluster", "Clusters")):
        for fitted in summary[region]["fits"]:
            print()
            _print_fit(fitted, f"{name}, {fitted['law']} fit")
    print_line("\nThe errors resample whole clusters.")
    array = summary["array"] or {}
    for lines, own in (("", array), ("the columns of ", array.get("columns"))):
        if own:
            print_line(
                f"\nBS-VRs along {lines}{own['base_station']}: {own['intervals']:,} intervals, with an estimated mean "
                f"length in metres of {_positive(own['segment_length_m'], own['segment_length_error_m'])}"
            )
    pairs = sorted(
        zip(summary["cluster"]["shared"], summary["mpc"]["shared"], strict=True),
        key=lambda pair: -(pair[0]["mean_at_once"] or 0),
    )
    if pairs:
        print()
        header = ["users who share most", "clusters both met", "seen at once", "MPCs both met", "seen at once"]
        print_table(
            header,
            (
                [a["users"], *(each[key] for each in (a, b) for key in ("met_by_both", "mean_at_once"))]
                for a, b in pairs[:_PAIRS_SHOWN]
            ),
        )


def analyze(
    folder: RunFolder,
    min_length: MinLength = 0.0,
    user: Users = None,
    base_station: Stations = None,
    as_json: Json = False,
    plot: Plot = None,
    overwrite: Overwrite = False,
) -> None:
    """Summarise the births and deaths in a run's event log.

    Example:
      scenario-sim analyze runs/hall --min-length 0.075 --plot lifetimes.png
    """
    from scenario_sim import analysis
    from scenario_sim.store.reader import open_run

    run = open_run(folder)
    result = analysis.analyze(run, min_length, user=user, base_station=base_station)
    if plot:
        from scenario_sim.report.figures import drawing
        from scenario_sim.report.statistics import draw_analysis

        with drawing(plot, overwrite, len(result.intervals) + 1) as axes:
            draw_analysis(run, result, (user or run.users)[0], (base_station or run.base_stations)[0], axes)
    (print_json if as_json else _print_analysis)(result.summary)


def _fits(
    file: Path, window: tuple[float, float] | None, min_length: float, clip: bool, decimal: str | None, law: str
) -> tuple["Intervals", list["Fit"]]:
    from scenario_sim import analysis
    from scenario_sim.errors import known

    fitters = {
        "exponential": analysis.fit_exponential,
        "moments": analysis.fit_moments,
        "lognormal": analysis.fit_lognormal,
        "truncated-lognormal": analysis.fit_truncated_lognormal,
    }
    known("law", law, [*fitters, "all"], "--law")
    known("decimal mark", decimal or ".", [".", ","], "--decimal")
    intervals = analysis.read_intervals(file, window, min_length, clip=clip, decimal=decimal)
    return intervals, [fitter(intervals) for name, fitter in fitters.items() if law in (name, "all")]


def fit(
    file: Annotated[Path, Argument(metavar="CSV", help="A table with columns start_m and end_m.")],
    window: Window = None,
    min_length: MinLength = 0.0,
    law: Annotated[
        str, Option(metavar="NAME", help="exponential, moments, lognormal, truncated-lognormal or all.")
    ] = "exponential",
    clip: Clip = False,
    decimal: Decimal = None,
    as_json: Json = False,
    plot: Plot = None,
    overwrite: Overwrite = False,
) -> None:
    """Estimate the birth rate and lifetime law of measured intervals.

    Example:
      scenario-sim fit intervals.csv --window 0 7.5 --min-length 0.23 --law exponential --json
    """
    from scenario_sim.analysis import Exponential, plan_campaign

    intervals, fits = _fits(file, window, min_length, clip, decimal, law)
    results: list[dict[str, Any]] = [each.to_dict() | {"windows": len(intervals.windows_m)} for each in fits]
    for each, result in zip(fits, results, strict=True):
        if isinstance(each.law, Exponential):
            result["campaign"] = dataclasses.asdict(
                plan_campaign(each.law, float(intervals.windows_m.mean()), min_length)
            )
    if plot:
        from scenario_sim.report.figures import drawing
        from scenario_sim.report.statistics import plot_lifetimes

        with drawing(plot, overwrite) as (ax,):
            plot_lifetimes(intervals, fits, ax=ax)
    if as_json:
        print_json(results if law == "all" else results[0])
        return
    for result in results:
        _print_fit(result, result["law"].capitalize())
    if campaign := results[0].get("campaign"):
        print_line(
            f"To plan a campaign: measure {campaign['least_windows']} or more such windows, each over "
            f"{cell(campaign['least_window_m'])} m long."
        )


def calibrate(
    file: Annotated[Path | None, Argument(metavar="[CSV]", help="Measured intervals, as for `fit`.")] = None,
    window: Window = None,
    min_length: MinLength = 0.075,
    law: Annotated[str | None, Option(metavar="NAME", help="To fit: lognormal (default), or exponential.")] = None,
    birth_rate_per_m: Annotated[float | None, Option(help="Of a law that is given in place of a file.")] = None,
    mean_lifetime_m: Annotated[float | None, Option(help="Of an exponential law.")] = None,
    mean_db: Annotated[float | None, Option(help="Of a lognormal law: the mean of 10·log10(lifetime / 1 m).")] = None,
    variance_db2: Annotated[float | None, Option(help="Of a lognormal law.")] = None,
    array: Annotated[
        bool, Option("--array", help="The intervals are BS-VRs along an array, not MPC lifetimes.")
    ] = False,
    preset: Annotated[
        str | None, Option(metavar="NAME", help="Default: indoor-los, or outdoor-vla-nlos with --array.")
    ] = None,
    clip: Clip = False,
    decimal: Decimal = None,
) -> None:
    """Print an [environment] table that reproduces given lifetimes.

    Example:
      scenario-sim calibrate lifetimes.csv --window 0 15 --min-length 0.075
      scenario-sim calibrate --birth-rate-per-m 171.6 --mean-db -16.92 --variance-db2 94.6
    """
    from scenario_sim import analysis

    window_m = window[1] - window[0] if window else 15.0
    found = None
    match file, birth_rate_per_m, mean_lifetime_m, mean_db, variance_db2:
        case Path() as path, None, None, None, None:
            intervals, fits = _fits(
                path, window, min_length, clip, decimal, law or ("exponential" if array else "lognormal")
            )
            if len(fits) > 1 or (found := fits[0].law) is None:
                raise InputError(
                    f"{path}: no law results. {fits[0].note or 'Use --law lognormal or --law exponential.'}"
                )
            window_m = float(intervals.windows_m.mean())
        case None, float() as rate, float() as mean, None, None:
            found = analysis.Exponential(rate, mean)
        case None, float() as rate, None, float() as mean, float() as variance:
            found = analysis.Lognormal(rate, mean, variance)
        case _:
            raise InputError(
                "give either a file, or --birth-rate-per-m with --mean-lifetime-m, or with --mean-db and "
                "--variance-db2."
            )
    if array:
        print(analysis.calibrate_array(found, preset or "outdoor-vla-nlos").to_toml(), end="")
    else:
        print(analysis.calibrate(found, window_m, min_length, preset or "indoor-los").to_toml(), end="")
