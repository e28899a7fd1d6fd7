"""Coverage maps."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from scenario_sim.errors import known
from scenario_sim.report.figures import NoData, labelled
from scenario_sim.studies.maps import Coverage

QUANTITIES = {
    "server": "best server",
    "gain_db": "gain (dB)",
    "sinr_db": "SINR (dB)",
    "uncertainty_db": "σ over tuned worlds (dB)",
}


def cell_colours(stations: Any) -> Any:
    """RGBA for each station's number. Sectors that follow each other get colours that differ."""
    return colormaps["tab20"]((np.asarray(stations) * 7 + np.asarray(stations) // 20) % 20)


def plot_coverage(coverage: Coverage, quantity: str = "sinr_db", *, ax: Axes | None = None) -> Axes:
    """quantity: server, gain_db, sinr_db or, in a tuned environment, uncertainty_db."""
    ax = labelled(ax, "x (m)", "y (m)")
    values = getattr(coverage, known("quantity", quantity, list(QUANTITIES), "plot_coverage"))
    if values is None:
        raise NoData("only a tuned environment has an uncertainty. Make one with `scenario-sim tune`.")
    half_m = max(np.diff(coverage.x_m).max(initial=0), np.diff(coverage.y_m).max(initial=0)) / 2 or 0.5
    extent = coverage.x_m[0] - half_m, coverage.x_m[-1] + half_m, coverage.y_m[0] - half_m, coverage.y_m[-1] + half_m
    style: dict[str, Any] = {"origin": "lower", "extent": extent, "interpolation": "nearest"}
    if quantity == "server":
        ax.imshow(np.where(values[..., None] < 0, 1.0, cell_colours(values)), **style)
    else:
        low, high = np.percentile(values[np.isfinite(values)], [1, 99]) if np.isfinite(values).any() else (0, 1)
        ax.figure.colorbar(ax.imshow(values, vmin=low, vmax=high, **style), ax=ax, shrink=0.8)
    ax.set_title(QUANTITIES[quantity])
    ax.grid(False)
    return ax
