"""preview and report."""

from pathlib import Path
from typing import Annotated

from typer import Option

from scenario_sim.cli.options import Overwrite, RunFolder, ScenarioFile, Seed, Settings, Stations, Users, overrides
from scenario_sim.cli.printing import print_line


def preview(
    scenario: ScenarioFile,
    out: Annotated[Path, Option(metavar="FILE", help="A .png, .svg or .pdf file.")] = Path("preview.png"),
    seed: Seed = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw a scenario's layout and estimate its output, without running it.

    Example:
      scenario-sim preview campus.toml --out campus.png
    """
    from scenario_sim.report.figures import drawing
    from scenario_sim.report.maps import draw_job
    from scenario_sim.runner.job import prepare
    from scenario_sim.scenario.loading import load_scenario

    job, population = prepare(load_scenario(scenario, overrides(settings, seed)))
    with drawing(out, overwrite, 1, (8.0, 6.5)) as (ax,):
        draw_job(job, population, ax)
    print_line(job.outlook())
    print_line(f"Wrote {out}")


def report(
    folder: RunFolder,
    out: Annotated[Path, Option(metavar="FILE", help="The page to write.")] = Path("report.html"),
    user: Users = None,
    base_station: Stations = None,
    overwrite: Overwrite = False,
) -> None:
    """Write one HTML page that shows a run, and works offline.

    Example:
      scenario-sim report runs/campus --out campus.html
    """
    from scenario_sim.report.page import write_report
    from scenario_sim.store.reader import open_run

    write_report(open_run(folder), out, user=user, base_station=base_station, overwrite=overwrite)
    print_line(f"Wrote {out}; open it in a browser.")
