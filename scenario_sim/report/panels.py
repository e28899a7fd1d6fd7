"""The page's plots, as SVG images. One that cannot be drawn says why."""

import base64
import functools
import io
import json
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scenario_sim.analysis import analyze
from scenario_sim.errors import InputError
from scenario_sim.report import links, statistics
from scenario_sim.report.figures import any_script
from scenario_sim.store.manifest import STUDIES
from scenario_sim.store.reader import Run

Panel = dict[str, Any]
_MOST_CASES = 12


def _panel(run: Run, title: str, draw: Callable[..., Axes], span_s: tuple[float, float] | None = None) -> Panel:
    """span_s: for a plot over time, on which the page moves a cursor."""
    # Plots over time are many and alike, and a layout engine would double their cost.
    figure, image = Figure((5.6, 3.3), layout=None if span_s else "constrained"), io.BytesIO()
    margins = {"left": 0.14, "right": 0.96, "bottom": 0.14, "top": 0.97} if span_s else {}
    try:
        ax = draw(ax=figure.subplots(gridspec_kw=margins))
    except InputError as error:
        reason = str(error).removeprefix(f"{run}: ")
        return {"title": title, "note": reason[:1].upper() + reason[1:]}
    if span_s and span_s[0] < span_s[1]:
        ax.set_xlim(span_s)
    # Text stays text, which the browser can set in any script.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "0"}), any_script():
        figure.savefig(image, format="svg", dpi=110, metadata={"Date": None})
    cursor = span_s and [*map(float, ax.get_position().extents), *map(float, ax.get_xlim())]
    return {"title": title, "image": base64.b64encode(image.getvalue()).decode(), "cursor": cursor}


def link_panels(run: Run, user: str, base_station: str, span_s: tuple[float, float]) -> list[Panel]:
    region = "mpc" if run.scenario.environment.mpc_regions else "cluster"
    plots = {
        "Births and deaths": functools.partial(links.plot_timeline, run, region, user, base_station),
        "Gain along the route": functools.partial(links.plot_gain, run, user),
        "Delay profile": functools.partial(links.plot_delay_profile, run, user, base_station),
        "Power along the array": functools.partial(links.plot_array_power, run, user, base_station),
    }
    return [_panel(run, title, draw, span_s) for title, draw in plots.items()]


def _study(run: Run, name: str, plot: Callable[..., Axes], ax: Axes) -> Axes:
    path, mend = f"{STUDIES}/{name}.json", f"Run `scenario-sim {name}` on this folder, and write the report again."
    if not run.folder or run.folder.size(path) is None:
        raise InputError(f"There are none yet. {mend}")
    try:
        return plot(json.loads(run.folder.read(path))[:_MOST_CASES], ax=ax)
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. {mend}") from None


def run_panels(run: Run, shown: Sequence[tuple[str, str]]) -> list[Panel]:
    users, station = list(dict.fromkeys(user for user, _ in shown)), shown[0][1]
    analysis = functools.cache(lambda: analyze(run, user=users))

    def lifetimes(region: str, ax: Axes) -> Axes:
        if not analysis().summary["distance_m"]:
            raise InputError("Lifetimes are lengths along a route, and these users stand still. Give them routes.")
        return statistics.plot_lifetimes(analysis().intervals[region], analysis().fits[region], ax=ax)

    def conditioning(ax: Axes) -> Axes:
        ports = run.shape((users[0], station))[1]
        served = [user for user, own in shown if own == station]
        served = (served if len(served) > 1 else users)[:ports]
        if len(served) < 2:
            raise InputError("This compares several users on an array. Add users, or elements to the base station.")
        return links.plot_condition_numbers(run, served, station, ax=ax)

    plots: dict[str, Callable[..., Axes]] = {
        statistics.TITLES[region]: functools.partial(lifetimes, region) for region in ("mpc", "cluster")
    }
    plots[f"Condition numbers at {station}"] = conditioning
    plots["Scheduler results"] = functools.partial(_study, run, "schedule", statistics.plot_schedule)
    plots["Handover results"] = functools.partial(_study, run, "handover", statistics.plot_handover)
    return [_panel(run, title, draw) for title, draw in plots.items()]
