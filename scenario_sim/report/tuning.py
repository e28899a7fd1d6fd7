"""The page of a tuning: its figures, the map, the residuals and the fitted law."""

import base64
import html
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scenario_sim.arrays import Floats
from scenario_sim.report.figures import labelled
from scenario_sim.store.files import SIGNATURE, Location, replacing
from scenario_sim.tuning.tuning import Tuning

_MOST_POINTS = 8000


def findings_of(tuning: Tuning) -> list[str]:
    if not (test := tuning.held_out):
        return ["There are too few readings to hold any out.", *tuning.notes]
    return [
        f"On {test.readings:,} readings in held-out squares of {test.side_m:g} m, the RMSE is {test.rmse_db:.2f} dB, "
        f"with {test.inside_90:.0%} inside the 90% interval.",
        f"The fitted law alone has {test.law_rmse_db:.2f} dB there, and the untuned preset "
        f"{test.preset_rmse_db:.2f} dB.",
        *tuning.notes,
    ]


def estimates_of(tuning: Tuning) -> list[list[str]]:
    return [[key, f"{value:.2f}", f"{error:.2f}"] for key, value, error in tuning.estimates()]


def _map(tuning: Tuning, ax: Axes, places_m: Floats, values: Floats, title: str, **style: Any) -> None:
    labelled(ax, "x (m)", "y (m)").set(title=title, aspect="equal")
    ax.figure.colorbar(ax.scatter(places_m[:, 0], places_m[:, 1], c=values, s=5, **style), ax=ax, shrink=0.8)
    heard = tuning.layout.sites_m[np.unique(tuning.readings.station)]
    ax.plot(heard[:, 0], heard[:, 1], "k^", label="sites")
    ax.legend()


def draw_tuning(tuning: Tuning, axes: Sequence[Axes]) -> None:
    layout = tuning.layout
    tuned = tuning.fit.tuned
    shown = tuning.readings.take(slice(None, None, len(tuning.readings) // _MOST_POINTS + 1))
    shown = shown.take(np.argsort(shown.level_dbm))
    mean_dbm, _, law_dbm = tuning.predict(shown.station, shown.place_m)
    residual_db = shown.level_dbm - law_dbm
    limit_db = 2.5 * residual_db.std()
    _map(tuning, axes[0], shown.place_m, shown.level_dbm, "Measured level (dBm), the strongest on top")
    order = np.argsort(shown.place_m[:, 0] % 1)  # so that no sign lies on top
    _map(
        tuning,
        axes[1],
        shown.place_m[order],
        residual_db[order],
        "Measured less the law (dB)",
        cmap="coolwarm",
        vmin=-limit_db,
        vmax=limit_db,
    )
    distances_m = np.linalg.norm(layout.offsets_m(shown.station, shown.place_m), axis=1)
    carrier_hz = float(np.median(layout.budgets.carrier_hz[shown.station]))
    law_db = tuned.law_db(distances_m, carrier_hz)
    ax = labelled(axes[2], "distance (m)", "path loss (dB)")
    ax.semilogx(distances_m, law_db - residual_db, ".", ms=2, alpha=0.3, label="readings, net of pattern and offset")
    ax.semilogx(
        np.sort(distances_m),
        np.sort(law_db)[:: 1 if tuned.exponent > 0 else -1],
        label=f"law, exponent {tuned.exponent:.2f}",
    )
    ax.legend()
    ax = labelled(axes[3], "measured less predicted, on the fitted readings (dB)", "density")
    for label, values_db in (("law", residual_db), ("law and shadowing", shown.level_dbm - mean_dbm)):
        ax.hist(values_db, 40, density=True, histtype="step", label=label)
    ax.legend()


def write_tuning_page(tuning: Tuning, out: Location, overwrite: bool) -> None:
    figure = Figure((11, 8.5), layout="constrained")
    picture = io.BytesIO()
    draw_tuning(tuning, list(figure.subplots(2, 2).flat))
    figure.savefig(picture, format="png", dpi=110)
    rows = [["key", "value", "standard error"], *estimates_of(tuning)]
    encoded = base64.b64encode(picture.getvalue()).decode()
    lines = [
        f"<!doctype html><!-- {SIGNATURE} --><html lang=en><meta charset=utf-8><title>Tuning</title>",
        "<style>body{font:16px system-ui;max-width:70em;margin:2em auto}td{padding:0 1em}img{max-width:100%}</style>",
        f"<h1>Tuned to {len(tuning.readings):,} readings</h1>",
        *(f"<p>{html.escape(each)}" for each in findings_of(tuning)),
        f'<p><img alt="Map, residuals and law" src="data:image/png;base64,{encoded}">',
        "<table>",
        *("<tr>" + "".join(f"<td>{html.escape(cell)}" for cell in row) for row in rows),
        "</table>",
    ]
    with replacing(out, overwrite) as draft:
        draft.write_text("\n".join(lines), "utf-8")
