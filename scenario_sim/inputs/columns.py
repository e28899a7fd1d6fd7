"""The columns that were read from a table, as checked numbers and text."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from scenario_sim.arrays import Bools, Floats, Ints
from scenario_sim.errors import InputError
from scenario_sim.inputs.headers import columns_line, listed
from scenario_sim.inputs.numbers import to_number

BLANKS = {"", "null", "none", "na", "n/a", "nan", "#n/a", "?", "-"}


@dataclass(frozen=True)
class Table:
    """The wanted columns of a file, and where each row came from."""

    path: Path
    columns: dict[str, Any]  # Arrow arrays
    headers: dict[str, str]  # as the file spells them
    lines: Ints
    unit: str
    decimal: str | None
    header: list[str]  # all of it
    sampled: Ints  # some rows, spread over the file
    unread: dict[str, list[str]]  # the other columns by their header, at those rows
    settled: Collection[str] = ()  # the quantities that the `columns` key speaks of
    can_choose: bool = False  # whether its reader has that key
    comments: str = ""  # the lines above the header

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    @property
    def listing(self) -> str:
        return listed(self.header)

    def place(self, row: int) -> str:
        return f"{self.path}, {self.unit} {self.lines[row]}"

    def refuse(self, wrong: Bools, cause: str) -> None:
        """Raises for the first row that is wrong, if any is."""
        if wrong.any():
            raise InputError(f"{self.place(int(wrong.argmax()))}: {cause}")

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self:
                mend = columns_line([name]) if self.can_choose else "Add it, or correct the header"
                raise InputError(f"{self.path}: there is no column {name!r} among {self.listing}. {mend}.")

    def take(self, rows: Ints) -> "Table":
        """rows: rising, and each may come several times."""
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[rows], sampled=np.searchsorted(rows, self.sampled))

    def text(self, name: str) -> list[str]:
        return ["" if cell is None else str(cell) for cell in self.columns[name].to_pylist()]

    def numbers(self, name: str, blank: float | None = None) -> Floats:
        """A column as finite floats. An empty cell or absent column gives `blank`, or an error if that is None."""
        if name not in self and blank is not None:
            return np.full(len(self), blank)
        self.require(name)
        values = self._parse(name)
        missing = np.isnan(values)
        self.refuse(missing & (blank is None), f"{name} is missing. Fill it in or remove the row.")
        self.refuse(np.isinf(values), f"{name} is infinite. Give a finite number.")
        return values if blank is None else np.where(missing, blank, values)

    def integers(self, name: str) -> Ints:
        self.require(name)
        column = self.columns[name]
        if not column.null_count:
            try:
                return np.array(column.cast(pa.int64()))
            except pa.ArrowException:
                pass
        values = self.numbers(name)
        broken = (values != np.round(values)) | (np.abs(values) > 2**53)
        if broken.any():
            row = int(broken.argmax())
            raise InputError(f"{self.place(row)}: {name} is {values[row]}. Give a whole number.")
        return values.astype(np.int64)

    def _parse(self, name: str) -> Floats:
        if self.decimal != "," or pa.types.is_floating(self.columns[name].type):
            try:
                return np.array(self.columns[name].cast(pa.float64(), safe=False), dtype=float)
            except pa.ArrowException:
                pass
        values = np.full(len(self), np.nan)
        for row, cell in enumerate(self.text(name)):
            if cell.lower() in BLANKS:
                continue
            try:
                values[row] = to_number(cell, self.decimal or ".")
            except ValueError:
                raise InputError(
                    f"{self.place(row)}: {name} is {cell[:40]!r}, not a number with the decimal mark "
                    f"{self.decimal or '.'!r}. Correct it or, for traces and intervals, set `decimal`."
                ) from None
            if self.decimal is None and "," in cell:
                raise InputError(
                    f"{self.place(row)}: the comma in {cell!r} may mark decimals or thousands. "
                    'Set `decimal` to "," or ".".'
                )
        return values
