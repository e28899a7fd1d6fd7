"""The tolerant table reader: CSV, TSV, workbooks and Parquet, with columns found by name or by number."""

import csv
import datetime
import io
import itertools
import re
import statistics
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from scenario_sim.errors import InputError, warn
from scenario_sim.inputs.columns import Table
from scenario_sim.inputs.foreign import wrong_xml
from scenario_sim.inputs.headers import Aliases, columns_line, fold, is_unit, is_units_row, listed, match
from scenario_sim.inputs.kinds import kind_of
from scenario_sim.inputs.numbers import decimal_marks
from scenario_sim.inputs.packing import open_bytes
from scenario_sim.inputs.text import MAX_WHOLE_BYTES, read_lines

_HEADER_SEARCH_LINES = 200
_DELIMITERS = ("\t", ";", ",", "|", " ")
_CHUNK_ROWS = 65_536
_SAMPLED_ROWS = 1000  # at least, of a file that has as many
_COMMENT = re.compile(r"\s*(?:[#%]+|//)\s*(?:[^,;\t:]*:\s+)?")  # with a label such as "Format:"
_NUMERIC = re.compile(r"\s*[-+−]?[.,]?\d[-+\d.,:/eETZ_ ]*")
Rows = Iterator[tuple[int, list[str]]]  # each with its line


@dataclass(frozen=True)
class _Request:
    """The arguments of `read_table`."""

    path: Path
    wanted: Aliases
    labels: Sequence[str]
    also: Callable[[str], bool]
    decimal: str | None
    essential: Sequence[str]  # for the `columns` line of a refusal; none where the reader has no such key

    @property
    def numbered(self) -> int:
        """The highest column that is asked for by number, or 0."""
        return max((each for own in self.wanted.values() for each in own if isinstance(each, int)), default=0)

    def indices(self, header: Sequence[str], place: str) -> dict[str, int]:
        found = match(header, self.wanted)
        for name, indices in found.items():
            if len(indices) > 1:
                raise InputError(f"{place}: {len(indices)} columns could be {name!r}. Rename or remove all but one.")
        further = {f"?{cell}": index for index, cell in enumerate(header) if self.also(cell)}
        return {name: indices[0] for name, indices in found.items()} | further

    def score(self, cells: Sequence[str]) -> int:
        """How well a row does as the header or, with columns by number, as the first row of data."""
        if self.numbered:
            return 2 * (len(cells) >= self.numbered) * sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells)
        named = any(re.search(r"[^\W\d_]", cell) for cell in cells)
        return 2 * len(match(cells, self.wanted)) if named else 0

    def no_header(self, first_row: Sequence[str]) -> InputError:
        if self.numbered:
            return InputError(f"{self.path}: found no row of numbers with {self.numbered} columns. Correct `columns`.")
        names = ", ".join(str(aliases[0]) for aliases in self.wanted.values() if aliases)
        if not first_row or 2 * sum(bool(_NUMERIC.fullmatch(cell)) for cell in first_row) > len(first_row):
            by_number = " Or give `columns` by number from 1." * bool(self.essential)
            return InputError(
                f"{self.path}: found no header row. Add one that names its columns, from: {names}.{by_number}"
            )
        mend = columns_line(self.essential) if self.essential else f"Rename them, from: {names}"
        return InputError(f"{self.path}: the headers are {listed(first_row)}, and too few are known. {mend}.")


def _split(lines: Iterator[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _decimal(columns: dict[str, Any], delimiter: str) -> str | None:
    """None: a comma in a number would be ambiguous."""
    import pyarrow.compute as pc

    if not any(pc.any(pc.match_substring(column, ",")).as_py() for column in columns.values()):
        return "."
    marks = decimal_marks(cell for column in columns.values() for cell in column.slice(0, 100_000).to_pylist())
    if len(marks) == 1:
        return marks.pop()
    return "," if delimiter == ";" else None


def _data_rows(path: Path, rows: Rows, header: list[str], delimiter: str, unit: str) -> Rows:
    for line, row in rows:
        if row == header or not "".join(row).strip():
            continue
        if row[0].startswith("#") and not "".join(row[1:]).strip():
            warn(f"{path}, {unit} {line}: skipped as a comment.")
            continue
        if "".join(row[len(header) :]).strip():
            raise InputError(
                f"{path}, {unit} {line}: {len(row)} fields under a header of {len(header)}. Quote fields that "
                f"hold {delimiter!r}, or separate numbers that have decimal commas with semicolons."
            )
        yield line, row + [""] * (len(header) - len(row))


def _tabulate(request: _Request, rows: Rows, delimiter: str, unit: str) -> Table:
    """rows: from the header on, or from the first of the data if columns go by number."""
    line, header = first = next(rows)
    if request.numbered:
        header = [f"column {number + 1}" for number in range(len(header))]
        rows = itertools.chain([first], rows)
    indices = request.indices(header, f"{request.path}, {unit} {line}")
    headers = {name: header[at].strip() for name, at in indices.items()}
    second = list(itertools.islice(rows, 1))
    if second and not request.numbered and is_units_row(units := second[0][1]):
        for name, at in indices.items():
            if name[0] != "?" and at < len(units) and units[at].strip(" []()-"):
                if name not in request.labels and not is_unit(units[at]):
                    warn(
                        f"{request.path}, {unit} {second[0][0]}: {units[at][:30]!r} is no unit that we know, and is "
                        "not used."
                    )
                headers[name] += f" ({units[at].strip(' []()')})"
    else:
        rows = itertools.chain(second, rows)
    sampled: list[tuple[int, list[str]]] = []
    chunks: dict[str, list[Any]] = {name: [] for name in indices}
    numbers = [np.empty(0, np.int64)]
    rows = _data_rows(request.path, rows, header, delimiter, unit)
    while chunk := list(itertools.islice(rows, _CHUNK_ROWS)):
        numbers.append(np.array([line for line, _ in chunk]))
        sampled += chunk[:: max(sum(map(len, numbers)) // _SAMPLED_ROWS, 1)]
        for name, index in indices.items():
            chunks[name].append(pa.array([row[index].strip() for _, row in chunk], pa.string()))
    columns = {name: pa.chunked_array(parts, pa.string()) for name, parts in chunks.items()}
    numeric = {name: cells for name, cells in columns.items() if name not in request.labels and name[0] != "?"}
    decimal = request.decimal or _decimal(numeric, delimiter)
    lines = np.concatenate(numbers)
    unread = {header[at].strip(): [row[at].strip() for _, row in sampled] for at in _others(header, indices)}
    sampled_rows = np.searchsorted(lines, [line for line, _ in sampled])
    return Table(request.path, columns, headers, lines, unit, decimal, header, sampled_rows, unread)


def _others(header: Sequence[str], indices: dict[str, int]) -> list[int]:
    read = {at for name, at in indices.items() if name[0] != "?"}
    return [at for at, cell in enumerate(header) if at not in read and cell.strip()]


def _cells(line: str, delimiter: str) -> list[str]:
    """A header may stand in a comment, where a space may come before each unit."""
    if mark := _COMMENT.match(line):
        bare = line[mark.end() :]
        line = line if bare[:1] == delimiter else re.sub(r" +(?=[\[(])", "", bare) if delimiter == " " else bare
    return next(_split(iter([line[:100_000]]), delimiter), [])


def _first_row(head: list[str]) -> tuple[int, str, list[str]]:
    """Where the table starts, its delimiter and that row, judged by the width of the rows alone."""
    lines = [(index, line) for index, line in enumerate(head) if line.strip() and not _COMMENT.match(line)]
    for delimiter in _DELIMITERS if lines else ():
        widths = [len(_cells(line, delimiter)) for _, line in lines]
        if (usual := statistics.mode(widths[::-1])) > 1:
            index, line = lines[widths.index(usual)]
            return index, delimiter, _cells(line, delimiter)
    return (lines[0][0], ",", _cells(lines[0][1], ",")) if lines else (0, ",", [])


def _read_delimited(request: _Request, encoding: str | None) -> Table:
    lines = read_lines(request.path, encoding)
    head = list(itertools.islice(lines, _HEADER_SEARCH_LINES))
    (best, start, delimiter) = (2, 0, "")
    for index, line in enumerate(head):
        for each in _DELIMITERS:
            if (
                score := request.score([] if request.numbered and _COMMENT.match(line) else _cells(line, each))
                - (each == " ")
            ) > best:
                best = score
                start = index
                delimiter = each
            if delimiter and request.numbered and each != " ":
                break
        if delimiter and request.numbered:
            break
    if not delimiter:
        start, delimiter, first_row = _first_row(head)
        if request.numbered or not request.score(first_row):
            raise request.no_header(first_row)
    header: list[tuple[int, list[str]]] = []
    if _COMMENT.match(head[start]):
        header = [(start + 1, cells := _cells(head[start], delimiter))]
        start += 1
        _, own, first_row = _first_row(head[start:])
        delimiter = own if len(first_row) == len(cells) else delimiter
    reader = _split(itertools.chain(head[start:], lines), delimiter)
    try:
        rows = itertools.chain(header, ((start + reader.line_num, row) for row in reader))
        return replace(_tabulate(request, rows, delimiter, "line"), comments="".join(head[:start]))
    except csv.Error as error:
        raise InputError(f"{request.path}, line {start + reader.line_num}: {error}. Look for an open quote.") from None


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def _read_workbook(request: _Request) -> Table:
    import python_calamine

    try:
        with open_bytes(request.path, MAX_WHOLE_BYTES) as file:
            book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(file.read()))
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except InputError:
        raise
    except BaseException as error:  # Its panics are no Exception.
        if isinstance(error, KeyboardInterrupt | MemoryError):
            raise
        raise InputError(f"{request.path}: the workbook cannot be read ({error}). Save it again, or as CSV.") from None
    starts = {}
    for name, rows in sheets.items():
        scores = [request.score(list(map(_cell_text, row))) for row in rows[:_HEADER_SEARCH_LINES]]
        if max(scores, default=0) > 2:
            starts[name] = next(
                at for at, score in enumerate(scores) if score >= (3 if request.numbered else max(scores))
            )
    if not starts:
        filled = ([_cell_text(cell) for cell in row if cell != ""] for rows in sheets.values() for row in rows[:20])
        raise request.no_header(max(filled, key=len, default=[]))
    name, *others = starts
    if others:
        warn(
            f"{request.path}: read the sheet {name!r}, and not {', '.join(map(repr, others))}. Save those on their own."
        )
    cells = ((number, list(map(_cell_text, row))) for number, row in enumerate(sheets[name], 1))
    return _tabulate(request, itertools.islice(cells, starts[name], None), ";", "row")


def _read_parquet(request: _Request) -> Table:
    try:
        file = pq.ParquetFile(request.path)
        header = file.schema_arrow.names
        indices = request.indices(header, str(request.path))
        headers = {name: header[at] for name, at in indices.items()}
        others = [header[at] for at in _others(header, indices)]
        first = next(file.iter_batches(_SAMPLED_ROWS, columns=others), None) if others else None
        unread = {name: list(map(str, cells)) for name, cells in first.to_pydict().items()} if first else {}
        table = file.read(list(set(headers.values())))
        table.validate(full=True)
        columns = {name: table[cell] for name, cell in headers.items()}
    except (pa.ArrowException, OSError, UnicodeError, KeyError) as error:
        raise InputError(f"{request.path}: damaged or packed Parquet file ({error}). Write it again.") from None
    rows = np.arange(len(table))
    sampled = rows[: len(first) if first else 0]
    return Table(request.path, columns, headers, rows + 1, "row", request.decimal or ".", header, sampled, unread)


def read_table(
    path: Path,
    wanted: Aliases,
    *,
    columns: Mapping[Any, str | int] | None = None,
    essential: Sequence[str] = (),
    labels: Sequence[str] = (),
    also: Callable[[str], bool] = lambda _: False,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Read the `wanted` columns, each under the first of its aliases that the header has.

    columns: the user's choice, which replaces the aliases. False says that the file has no such column.
    essential: the quantities for which a refusal shows that key.
    labels: the columns that hold text, which say nothing about the decimal mark.
    also: picks further columns by their header, which are then called "?" and that header.
    """
    chosen = {name: [] if header is False else [header] for name, header in (columns or {}).items()}
    taken = {fold(own[0]) for own in chosen.values() if own and isinstance(own[0], str)}
    free = {
        name: [each for each in own if fold(str(each)) not in taken] if taken else own for name, own in wanted.items()
    }
    request = _Request(path, free | chosen, labels, also, decimal, essential)
    kind = kind_of(path, encoding)
    if kind.startswith("<"):
        raise wrong_xml(path, kind[1:], "a table")
    if kind in ("parquet", "workbook"):
        table = _read_parquet(request) if kind == "parquet" else _read_workbook(request)
    else:
        table = _read_delimited(request, encoding)
    for name, own in chosen.items():
        if own and name not in table:
            raise InputError(f"{path}: found no {name} column {own[0]!r} among {table.listing}. Correct `columns`.")
    return replace(table, settled=chosen.keys(), can_choose=bool(essential))
