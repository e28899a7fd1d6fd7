"""Which charts a page has. One that has no data is left out."""

import functools
import json
from collections.abc import Callable, Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scenario_sim.analysis import Analysis, Comparison
from scenario_sim.errors import warn
from scenario_sim.report import links, network, paths, statistics
from scenario_sim.report.charts import Chart, chart_of
from scenario_sim.report.figures import NoData
from scenario_sim.report.service import Service
from scenario_sim.runner.redrawn import PathHistory
from scenario_sim.store.figures import title_of
from scenario_sim.store.manifest import STUDIES
from scenario_sim.store.reader import Run

Plots = dict[str, Callable[..., Axes]]
_MOST_CASES = 12


def _charts(plots: Mapping[str, Callable[..., Axes]]) -> list[Chart]:
    charts = []
    for title, draw in plots.items():
        try:
            ax = draw(ax=Figure().add_subplot())
        except NoData:
            continue
        if ax.has_data():
            charts.append(chart_of(ax, title))
    return charts


def user_charts(service: Service, user: str) -> list[Chart]:
    idle = ("throughput_bps", "queue_bytes") * ("throughput_bps" not in (service.run.network or {}))
    titles = {key: label.partition(" (")[0] for key, (label, _) in network.USER_QUANTITIES.items() if key not in idle}
    plots: dict[str, Callable[..., Axes]] = {
        title[0].upper() + title[1:]: functools.partial(network.draw_user, service, user, key)
        for key, title in titles.items()
    }
    return _charts(plots | {"Neighbouring cells": functools.partial(network.draw_neighbours, service, user)})


def link_charts(run: Run, user: str, base_station: str, history: PathHistory | None) -> list[Chart]:
    region = "mpc" if run.scenario.environment.mpc_regions else "cluster"
    plots = Plots()
    _, ports, subcarriers = run.shape((user, base_station))
    if "links" in run.tables:
        plots["Gain along the route"] = functools.partial(links.plot_gain, run, user)
    if "events" in run.tables and run.scenario.environment.multipath:
        plots["Births and deaths"] = functools.partial(links.plot_timeline, run, region, user, base_station)
    if "snapshots" in run.tables and subcarriers > 1:
        plots["Delay profile"] = functools.partial(links.plot_delay_profile, run, user, base_station)
    if "snapshots" in run.tables and ports > 1:
        plots["Power along the array"] = functools.partial(links.plot_array_power, run, user, base_station)
    if history and len(history.paths):
        plots["Angles"] = functools.partial(paths.draw_angles, run, history)
    if history and history.paths.doppler_hz.any():
        plots["Doppler shifts"] = functools.partial(paths.draw_doppler, run, history)
    return _charts(plots)


def _study(run: Run, name: str, plot: Callable[..., Axes], ax: Axes) -> Axes:
    path = f"{STUDIES}/{name}.json"
    try:
        return (
            plot(json.loads(run.folder.read(path))[:_MOST_CASES], ax=ax) if run.folder and run.folder.size(path) else ax
        )
    except (ValueError, KeyError, TypeError):
        warn(f"{run}: {path} is damaged, and is left out. Run `scenario-sim {name}` on this folder again.")
        raise NoData from None


def run_charts(run: Run, shown: Sequence[tuple[str, str]], analysis: Analysis | None) -> list[Chart]:
    plots = Plots()
    if "user_throughput_bps" in (run.network or {}):
        plots["Throughput"] = functools.partial(network.plot_throughputs, run)
        plots |= {"Delay": functools.partial(network.plot_delays, run)} if "packets" in run.tables else {}
        plots["Load of each cell"] = functools.partial(network.plot_cell_load, run)
        if "energy" in (run.network or {}):
            plots["Power of each cell"] = functools.partial(network.draw_cell_energy, run)
    if "blockers" in run.tables and "events" in run.tables:
        plots["Blockages"] = functools.partial(statistics.plot_blockages, run)
    for region, intervals in analysis.intervals.items() if analysis else ():
        if analysis and len(intervals) and (region != "mpc" or run.scenario.environment.mpc_regions):
            plots[statistics.TITLES[region]] = functools.partial(statistics.draw_region, analysis, region)
    users = list(dict.fromkeys(user for user, _ in shown))
    station = shown[0][1]
    served = [user for user, own in shown if own == station]
    served = (served if len(served) > 1 else users)[: run.shape(shown[0])[1]]
    if "snapshots" in run.tables and len(served) > 1:
        plots[f"Condition numbers at {station}"] = functools.partial(links.plot_condition_numbers, run, served, station)
    plots["Scheduler results"] = functools.partial(_study, run, "schedule", statistics.plot_schedule)
    plots["Handover results"] = functools.partial(_study, run, "handover", statistics.plot_handover)
    return _charts(plots)


def sweep_charts(comparison: Comparison, differences: bool) -> list[Chart]:
    """Of the key figures that are not zero throughout."""
    found = [case.differences if differences else case.figures for case in comparison.cases]
    keys = [
        key
        for key in comparison.key_figures
        if any(key in each and (each[key].mean or each[key].high) for each in found)
    ]
    plot = functools.partial(statistics.plot_comparison, comparison, differences=differences)
    return _charts({title_of(key)[0].upper() + title_of(key)[1:]: functools.partial(plot, key) for key in keys})
