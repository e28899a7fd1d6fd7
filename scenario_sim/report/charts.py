"""A Matplotlib plot as data for the page's charts, so that every figure is defined once."""

import base64
import io
from typing import Any

import numpy as np
from matplotlib import colors, image
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, QuadMesh
from matplotlib.container import BarContainer

from scenario_sim.arrays import Floats

Chart = dict[str, Any]
_DIGITS, _LEVELS = 6, 254


def numbers(values: Any, digits: int = _DIGITS) -> list[float | None]:
    """For JSON, with null for what is not finite."""
    return [float(f"{each:.{digits}g}") if np.isfinite(each) else None for each in np.asarray(values, float).tolist()]


def png(rgba: Floats) -> str:
    """The first row is the lowest."""
    image.imsave(stream := io.BytesIO(), rgba, format="png", origin="lower")
    return base64.b64encode(stream.getvalue()).decode()


def _text(label: Any) -> str:
    return str(label.get_text()).replace(r"\$", "$").replace("\n", " ")


def _colour(colour: Any) -> str:
    return colors.to_hex(colour, keep_alpha=True)


def _lines(ax: Axes, names: list[str]) -> list[Chart]:
    lines = []
    for number, line in enumerate(each for each in ax.lines if len(np.asarray(each.get_xdata()))):
        x, y = np.asarray(line.get_xydata(), float).T
        # A chart has one value for each x, and a gap needs an x of its own.
        x = np.where(np.isnan(x), (np.roll(x, 1) + np.roll(x, -1)) / 2, x)
        x, y = np.array(numbers(x[np.isfinite(x)], 9)), y[np.isfinite(x)]
        kept = np.diff(x, append=np.inf) > 0
        style = {"steps": "steps" in line.get_drawstyle(), "dashed": line.get_linestyle() == "--"}
        name = names[number] if number < len(names) else ax.get_ylabel()
        lines.append(
            {"name": name, "colour": _colour(line.get_color()), "x": x[kept].tolist(), "y": numbers(y[kept], 5)} | style
        )
    return lines


def _levels(mesh: QuadMesh) -> Chart:
    """Values go as bytes, 255 for none, and the page colours them."""
    values: Floats = np.ma.filled(np.ma.asarray(mesh.get_array(), float), np.nan)
    corners = np.asarray(mesh.get_coordinates())
    low, high = mesh.get_clim()
    shares = np.nan_to_num(np.clip((values - low) / (high - low or 1), 0, 1) * _LEVELS + 0.5, nan=255).astype(np.uint8)
    return {
        "box": numbers([*corners[0, 0], *corners[-1, -1]], 9),
        "columns": values.shape[1],
        "range": numbers([low, high]),
        "bytes": base64.b64encode(shares.tobytes()).decode(),
        "palette": mesh.cmap(np.linspace(0, 1, 16), bytes=True)[:, :3].tolist(),
    }


def _bars(ax: Axes) -> list[list[Any]]:
    """The row, height and value of each, the two ends of its interval, its colour and its name."""
    bars = []
    for group in (each for each in ax.containers if isinstance(each, BarContainer)):
        spans = group.errorbar.lines[2][0].get_segments() if group.errorbar else [np.empty(0)] * len(group)
        name = "" if str(group.get_label()).startswith("_") else group.get_label()
        for bar, span in zip(group, spans, strict=True):
            ends = np.asarray(span)[:, 0] if len(span) else [np.nan, np.nan]
            sizes = numbers([bar.get_center()[1], bar.get_height(), bar.get_width(), *ends])
            bars.append([*sizes, _colour(bar.get_facecolor()), name])
    return bars


def _strokes(ax: Axes) -> list[list[Any]]:
    """x and y of both ends, the colour and the width. Without y, it crosses the whole chart."""
    strokes = []
    for own in (each for each in ax.collections if isinstance(each, LineCollection)):
        inks = np.asarray(own.get_edgecolor())
        crossing = own.get_transform() != ax.transData
        width = max(float(np.max(own.get_linewidth())), 1.0)
        for number, ends in enumerate(own.get_segments()):
            places = numbers(np.ravel(np.asarray(ends) * [1, np.nan if crossing else 1]), 8)
            strokes.append([*places, _colour(inks[number % len(inks)]), width])
    return strokes


def chart_of(ax: Axes, title: str) -> Chart:
    legend, bars = ax.get_legend(), _bars(ax)
    names = [_text(each) for each in legend.get_texts()] if legend else []
    mesh, lines = next((each for each in ax.collections if isinstance(each, QuadMesh)), None), _lines(ax, names)
    handles: Any = legend.legend_handles if legend and not lines else []
    inks = [each.get_facecolor() if bars else each.get_color() for each in handles]
    return {
        "title": title,
        "note": ax.get_title("right"),
        "x": {"label": ax.get_xlabel(), "range": numbers(ax.get_xlim(), 9), "log": ax.get_xscale() == "log"},
        "y": {"label": ax.get_ylabel(), "range": numbers(ax.get_ylim(), 9)},
        "lines": lines,
        "levels": mesh and _levels(mesh),
        "bars": bars,
        "rows": [_text(each) for each in ax.get_yticklabels()] if bars else None,
        "strokes": [] if bars else _strokes(ax),
        "key": [[name, _colour(ink)] for name, ink in zip(names, inks, strict=False)],
    }
