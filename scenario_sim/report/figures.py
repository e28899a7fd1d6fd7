"""Axes to draw on, and figures as files."""

import contextlib
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scenario_sim.errors import InputError, printable
from scenario_sim.store.files import SIGNATURE, Location, replacing, require_suffix

PICTURES = (".png", ".svg", ".pdf")
_LONGEST_LABEL = 60


class NoData(InputError):
    """A plot has nothing to show. Unlike a damaged table, that does not stop a page."""


def labelled(ax: Axes | None, x_label: str, y_label: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    ax.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
    ax.grid(alpha=0.25)
    return ax


def literal(name: str) -> str:
    """A user's text as a label: Matplotlib would read what stands between dollar signs as a formula."""
    name = name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…"
    return printable(name).replace("$", r"\$")


def legend(ax: Axes, handles: Sequence[Any], names: Sequence[str], **options: Any) -> None:
    # Set afterwards, as Matplotlib leaves out labels that start with an underscore.
    texts = ax.legend(handles, ["-"] * len(names), fontsize="small", **options).get_texts()
    for text, name in zip(texts, names, strict=True):
        text.set_text(literal(name))


def legend_below(ax: Axes, handles: Sequence[Any], names: Sequence[str]) -> None:
    """Under the axis label, where it covers no curve and leaves room for a title."""
    legend(ax, handles, names, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4, ncols=3, frameon=False)


def note_sampling(ax: Axes, step: int, what: str) -> None:
    if step > 1:
        ax.set_title(f"1 in {step:,} {what}", loc="right", fontsize="x-small")


@contextlib.contextmanager
def any_script() -> Iterator[None]:
    """A name in a script that Matplotlib's font lacks is no cause for a warning per letter."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


@contextlib.contextmanager
def drawing(
    path: Location, overwrite: bool, panels: int = 1, panel_inches: tuple[float, float] = (4.6, 3.5)
) -> Iterator[list[Axes]]:
    """Yields axes, and then saves their figure."""
    kind = require_suffix(path, PICTURES, "a figure")[1:]
    columns = panels if panels < 4 else 2
    rows = math.ceil(panels / columns)
    figure = Figure((panel_inches[0] * columns, panel_inches[1] * rows), layout="constrained")
    with replacing(path, overwrite) as draft, any_script():
        yield [figure.add_subplot(rows, columns, number + 1) for number in range(panels)]
        figure.savefig(draft, format=kind, dpi=130, metadata={"Software" if kind == "png" else "Creator": SIGNATURE})
