"""The tolerant table reader: CSV, TSV and Parquet, with columns found by name."""

import csv
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from scenario_sim.arrays import Bools, Floats, Ints
from scenario_sim.errors import InputError, warn
from scenario_sim.inputs.numbers import decimal_marks, to_number
from scenario_sim.inputs.text import read_lines

Aliases = Mapping[str, Sequence[str]]
_HEADER_SEARCH_LINES = 200
_DELIMITERS = ("\t", ";", ",", "|", " ")
_BLANKS = {"", "null", "none", "na", "n/a", "nan", "#n/a"}
_CHUNK_ROWS = 65_536


def fold(header: str) -> str:
    """`Time (s)`, `time_s` and `TIME S` are one name."""
    return re.sub(r"[\W_]+", "", header.lower())


@dataclass(frozen=True)
class Table:
    """The wanted columns of a file, and where each row came from."""

    path: Path
    columns: dict[str, Any]  # Arrow arrays
    headers: dict[str, str]  # as the file spells them
    lines: Ints
    unit: str
    decimal: str | None

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def place(self, row: int) -> str:
        return f"{self.path}, {self.unit} {self.lines[row]}"

    def refuse(self, wrong: Bools, cause: str) -> None:
        """Raises for the first row that is wrong, if any is."""
        if wrong.any():
            raise InputError(f"{self.place(int(wrong.argmax()))}: {cause}")

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self:
                raise InputError(f"{self.path}: there is no column {name!r}. Add it, or correct the header.")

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
        if self.decimal != ",":
            try:
                return np.array(self.columns[name].cast(pa.float64(), safe=False), dtype=float)
            except pa.ArrowException:
                pass
        values = np.full(len(self), np.nan)
        for row, cell in enumerate(self.text(name)):
            if cell.lower() in _BLANKS:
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


def _match(header: Sequence[str], wanted: Aliases) -> dict[str, list[int]]:
    """For each wanted column, where its best alias stands."""
    folded = [fold(cell) for cell in header]
    found = {}
    for name, aliases in wanted.items():
        alias = next((fold(alias) for alias in aliases if fold(alias) in folded), None)
        if alias:
            found[name] = [index for index, cell in enumerate(folded) if cell == alias]
    return found


def _only(found: dict[str, list[int]], place: str) -> dict[str, int]:
    for name, indices in found.items():
        if len(indices) > 1:
            raise InputError(f"{place}: {len(indices)} columns could be {name!r}. Rename or remove all but one.")
    return {name: indices[0] for name, indices in found.items()}


def _split(lines: Iterator[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _find_header(path: Path, head: list[str], wanted: Aliases) -> tuple[int, str, list[str]]:
    best: tuple[int, int, str, list[str]] = (0, 0, "", [])
    for index, line in enumerate(head):
        for delimiter in _DELIMITERS:
            cells: list[str] = next(_split(iter([line[:100_000]]), delimiter), [])
            score = 2 * len(_match(cells, wanted)) - (delimiter == " ")
            if score > best[0]:
                best = (score, index, delimiter, cells)
    if best[0] < 3:
        names = ", ".join(aliases[0] for aliases in wanted.values())
        raise InputError(f"{path}: found no header row. Add one that names its columns, from: {names}.")
    return best[1:]


def _decimal(columns: dict[str, Any], delimiter: str) -> str | None:
    """None: a comma in a number would be ambiguous."""
    import pyarrow.compute as pc

    if not any(pc.any(pc.match_substring(column, ",")).as_py() for column in columns.values()):
        return "."
    marks = decimal_marks(cell for column in columns.values() for cell in column.slice(0, 100_000).to_pylist())
    if len(marks) == 1:
        return marks.pop()
    return "," if delimiter == ";" else None


def _read_delimited(
    path: Path, wanted: Aliases, labels: Sequence[str], encoding: str | None, decimal: str | None
) -> Table:
    lines = read_lines(path, encoding)
    head = list(itertools.islice(lines, _HEADER_SEARCH_LINES))
    start, delimiter, header = _find_header(path, head, wanted)
    indices = _only(_match(header, wanted), f"{path}, line {start + 1}")
    reader = _split(itertools.chain(head[start + 1 :], lines), delimiter)

    def rows() -> Iterator[tuple[int, list[str]]]:
        for row in reader:
            line = start + 1 + reader.line_num
            if row == header or not "".join(row).strip():
                continue
            if row[0].startswith("#") and not "".join(row[1:]).strip():
                warn(f"{path}, line {line}: skipped as a comment.")
                continue
            if "".join(row[len(header) :]).strip():
                raise InputError(
                    f"{path}, line {line}: {len(row)} fields under a header of {len(header)}. Quote fields that "
                    f"hold {delimiter!r}, or separate numbers that have decimal commas with semicolons."
                )
            yield line, row + [""] * (len(header) - len(row))

    chunks: dict[str, list[Any]] = {name: [] for name in indices}
    numbers = [np.empty(0, np.int64)]
    source = rows()
    try:
        while chunk := list(itertools.islice(source, _CHUNK_ROWS)):
            numbers.append(np.array([line for line, _ in chunk]))
            for name, index in indices.items():
                chunks[name].append(pa.array([row[index].strip() for _, row in chunk], pa.string()))
    except csv.Error as error:
        raise InputError(f"{path}, line {start + 1 + reader.line_num}: {error}. Look for an open quote.") from None
    columns = {name: pa.chunked_array(parts, pa.string()) for name, parts in chunks.items()}
    decimal = decimal or _decimal({name: cells for name, cells in columns.items() if name not in labels}, delimiter)
    return Table(
        path, columns, {name: header[at] for name, at in indices.items()}, np.concatenate(numbers), "line", decimal
    )


def is_parquet(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) == b"PAR1"
    except OSError:
        return False


def read_table(
    path: Path, wanted: Aliases, *, labels: Sequence[str] = (), encoding: str | None = None, decimal: str | None = None
) -> Table:
    """Read the `wanted` columns, each under the first of its aliases that the header has.

    labels: the columns that hold text, which say nothing about the decimal mark.
    """
    if not is_parquet(path):
        return _read_delimited(path, wanted, labels, encoding, decimal)
    try:
        file = pq.ParquetFile(path)
        names = file.schema_arrow.names
        indices = _only(_match(names, wanted), str(path))
        table = file.read([names[index] for index in indices.values()])
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path}: damaged Parquet file ({error}). Write it again.") from None
    columns = {name: table[names[index]] for name, index in indices.items()}
    return Table(
        path,
        columns,
        {name: names[at] for name, at in indices.items()},
        np.arange(1, table.num_rows + 1),
        "row",
        decimal or ".",
    )
