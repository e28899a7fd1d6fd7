"""preview, coverage and report."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from scenario_sim.cli.options import (
    Inputs,
    Overwrite,
    RunFolder,
    ScenarioFile,
    Seed,
    Settings,
    Stations,
    Users,
    overrides,
)
from scenario_sim.cli.printing import print_line, print_table, progress_bar


def preview(
    scenario: ScenarioFile,
    out: Annotated[str, Option(metavar="FILE", help="A .png, .svg or .pdf file.")] = "preview.png",
    seed: Seed = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw a scenario's layout and estimate its output, without running it.

    Example:
      scenario-sim preview campus.toml --out campus.png
    """
    from scenario_sim.report.figures import drawing
    from scenario_sim.report.maps import draw_setup
    from scenario_sim.runner.job import job_of
    from scenario_sim.scenario.loading import load_scenario
    from scenario_sim.simulation.setup import set_up

    setup = set_up(load_scenario(scenario, overrides(settings, seed)))
    with drawing(out, overwrite, 1, (8.0, 6.5)) as (ax,):
        draw_setup(setup, ax)
    print_line(job_of(setup).outlook())
    print_line(f"Wrote {out}")


def coverage(
    scenario: ScenarioFile,
    out: Annotated[
        str,
        Option(
            metavar="FILE", help="The .parquet or .csv table, or its picture; the other goes beside it. Or a folder."
        ),
    ] = "coverage.parquet",
    spacing_m: Annotated[float | None, Option(help="Default: about 10,000 points.")] = None,
    box_m: Annotated[
        tuple[float, float, float, float] | None, Option(metavar="X1 Y1 X2 Y2", help="Default: all of the scenario.")
    ] = None,
    height_m: Annotated[float, Option(min=0, max=1e5, help="Of the user.")] = 1.5,
    power_dbm: Annotated[float | None, Option(help="Of each base station. Default: network.power_dbm, or 40.")] = None,
    noise_figure_db: Annotated[float | None, Option(help="Of the user. Default: the network's, or 9.")] = None,
    seed: Seed = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Map the best server, its gain and the SINR on a grid.

    With a standard level, --set environment.multipath=false is many times quicker.

    Example:
      scenario-sim coverage city.toml --spacing-m 5 --out coverage.parquet
    """
    import numpy as np

    from scenario_sim.network.radio.budget import LinkBudget
    from scenario_sim.report.coverage import QUANTITIES, plot_coverage
    from scenario_sim.report.figures import PICTURES, drawing
    from scenario_sim.report.maps import draw_surroundings
    from scenario_sim.scenario.loading import load_scenario
    from scenario_sim.simulation.setup import set_up
    from scenario_sim.store.files import check_vacant, require_suffix, suffix_of, with_suffix, within
    from scenario_sim.store.tables import SUFFIXES, table_file
    from scenario_sim.studies.maps import extent_m, map_coverage

    out = out if suffix_of(out) else within(out, "coverage.parquet")
    tabular = require_suffix(out, (*SUFFIXES, *PICTURES), "a coverage map") in SUFFIXES
    table, picture = (out, with_suffix(out, ".png")) if tabular else (with_suffix(out, ".parquet"), out)
    check_vacant(table, overwrite)
    setup = set_up(load_scenario(scenario, overrides(settings, seed)))
    budget = LinkBudget.of(setup.deployment.scenario, power_dbm, noise_figure_db)
    quantities = [each for each in QUANTITIES if each != "uncertainty_db" or setup.deployment.residuals is not None]
    with drawing(picture, overwrite, len(quantities), (5.0, 4.4)) as axes:
        with progress_bar("Mapping") as progress:
            result = map_coverage(setup.deployment, box_m or extent_m(setup), spacing_m, height_m, budget, progress)
        with table_file(table, (rows := result.table()).schema, overwrite) as write:
            write(rows)
        for quantity, ax in zip(quantities, axes, strict=True):
            draw_surroundings(setup.deployment, plot_coverage(result, quantity, ax=ax))
    low_db, median_db, high_db = np.percentile(result.sinr_db, [5, 50, 95], method="nearest")
    print_line(
        f"{result.server.size:,} points. SINR at 5, 50 and 95%: {low_db:.1f}, {median_db:.1f} and {high_db:.1f} dB"
    )
    print_line(f"Wrote {table} and {picture}")


def report(
    folder: RunFolder,
    out: Annotated[str, Option(metavar="FILE", help="The .html page to write.")] = "report.html",
    user: Users = None,
    base_station: Stations = None,
    inputs: Inputs = None,
    overwrite: Overwrite = False,
) -> None:
    """Write one HTML page that shows a run or a sweep, and works offline.

    Example:
      scenario-sim report runs/campus --out campus.html
    """
    from scenario_sim.report.page import write_report
    from scenario_sim.store.reader import open_run
    from scenario_sim.store.sweeps import is_sweep

    source = folder if is_sweep(folder) else open_run(folder, inputs=inputs)
    write_report(source, out, user=user, base_station=base_station, overwrite=overwrite)
    print_line(f"Wrote {out}; open it in a browser.")


def tune(
    scenario: ScenarioFile,
    drive_test: Annotated[list[Path], Argument(metavar="DRIVE_TEST...", help="Tables of positions, cells and levels.")],
    out: Annotated[str, Option(metavar="FILE", help="The tuned .toml. Its residuals and its page go beside it.")],
    option: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="Of the drive test, such as columns.level=RSRP or floor_dbm=-120."),
    ] = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Fit a scenario's path loss and shadowing to a drive test.

    Example:
      scenario-sim tune city.toml lap-1.csv lap-2.csv --out tuned.toml
    """
    from scenario_sim import tuning
    from scenario_sim.report.tuning import estimates_of, findings_of, write_tuning_page
    from scenario_sim.scenario.loading import load_scenario, nested
    from scenario_sim.store.files import check_vacant, require_suffix, with_suffix

    require_suffix(out, [".toml"], "a scenario")
    page = with_suffix(out, ".html")
    for each in (out, page, with_suffix(out, ".residuals.parquet")):
        check_vacant(each, overwrite)
    found = tuning.tune(
        load_scenario(scenario, overrides(settings)), drive_test, **nested({}, overrides(option), "--option")
    )
    found.save(out, overwrite=overwrite)
    write_tuning_page(found, page, overwrite)
    print_table(["key", "value", "standard error"], estimates_of(found))
    for line in findings_of(found):
        print_line(line)
    print_line(f"Wrote {out} and {page}")
