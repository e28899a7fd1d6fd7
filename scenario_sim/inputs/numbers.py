"""Numbers as people and spreadsheets spell them."""

import math
import re
from collections.abc import Iterable

from scenario_sim.errors import InputError

_SPELLINGS = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "'": " ", "’": " "})
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. ]\d{3})+(,\d*)?"),
}
_PLAIN = re.compile(r"[+-]?[\d., ]+([eE][+-]?\d+)?")


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the cells prove. `1,234` proves neither."""
    marks: set[str] = set()
    for cell in cells:
        text = cell.translate(_SPELLINGS).strip()
        last = max(text.rfind("."), text.rfind(","))
        if last >= 0 and _PLAIN.fullmatch(text) and not _EITHER.fullmatch(text) and text.count(text[last]) == 1:
            marks.add(text[last])
    return marks


def to_number(cell: str, decimal: str = ".") -> float:
    """Raises ValueError for anything but one number."""
    text = cell.translate(_SPELLINGS).strip()
    if _GROUPED[decimal].fullmatch(text):
        text = text.replace(" ", "").replace("," if decimal == "." else ".", "")
    if "_" in text or (decimal == "," and "." in text):
        raise ValueError(cell)
    return float(text.replace(decimal, "."))


def finite_number(text: str | None, place: str, name: str) -> float:
    """A value in a format that has no thousands separators, so that a comma can only be the decimal mark."""
    if text is None or not text.strip():
        raise InputError(f"{place}: {name} is missing. Fill it in or remove the entry.")
    try:
        value = to_number(text, "," if "," in text else ".")
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{place}: {name} is {text[:40]!r}, not a finite number. Correct it or remove the entry.")
    return value
