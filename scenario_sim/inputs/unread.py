"""Warns where a default stands in for something, and the table has unread columns that could hold it."""

import json
import re
from collections.abc import Callable

import numpy as np

from scenario_sim.arrays import Floats
from scenario_sim.errors import warn
from scenario_sim.inputs.columns import BLANKS, Table
from scenario_sim.inputs.headers import fold, listed, looks_like_id

# Numbers that operators' and loggers' files hold for other reasons.
_OTHER = re.compile(
    r"mcc|mnc|pci|psc|[tlr]ac$|bsic|code|num|count|sample|range|radius|sector|cell|site|enb|gnb|width|gain|ports|year"
    r"|speed|ground|asl|terrain|index|tilt|leistung|puiss|power|eirp|erp|dbm"
    r"|^n[or]$|^net$|^unit$|^area$|^band$|^column\d"
)
Evidence = Callable[[list[str]], bool]  # whether a column's sampled cells look like the quantity


def numbers_in(cells: list[str]) -> Floats:
    """NaN where a cell does not start with one."""
    found = (re.match(r"-?\d{1,15}(?:[.,]\d+)?(?![-:/\d])", cell) for cell in cells)
    return np.array([float(each[0].replace(",", ".")) if each else np.nan for each in found])


def mostly_within(low: float, high: float) -> Evidence:
    def fits(cells: list[str]) -> bool:
        values = numbers_in([cell for cell in cells if cell.lower() not in BLANKS])
        return bool(len(values) and np.mean((values >= low) & (values <= high)) >= 0.8)

    return fits


def warn_of_unread(
    table: Table,
    name: str,
    instead: str,
    words: str,
    possible: Evidence | None = None,
    telling: Evidence | None = None,
    mend: str = "",
) -> None:
    """Nothing is said where the table has the quantity, or the `columns` key speaks of it.

    instead: what stands in for it, as a clause.
    words: a pattern for the headers that suggest it. Their values must be `possible`.
    telling: values that suggest it under any header.
    """
    if name in table or name in table.settled:
        return
    named = [
        header
        for header, cells in table.unread.items()
        if re.search(words, fold(header)) and (possible is None or possible(cells))
    ]
    found = named or [
        header
        for header, cells in table.unread.items()
        if telling and not looks_like_id(header) and not _OTHER.search(fold(header)) and telling(cells)
    ]
    if found:
        mend = mend or f"set columns.{name} = {json.dumps(found[0], ensure_ascii=False)}"
        warn(
            f"{table.path}: {instead}, and {listed(found)} {'are' if found[1:] else 'is'} not read. If the "
            f"{name.replace('_', ' ')} is there, {mend}. If not, columns.{name} = false ends this warning."
        )
