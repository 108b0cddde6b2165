"""Where a table's cells come from: delimited text, a typed file, or a frame. pyarrow holds the columns."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from plp_gym.formats.text import Text
from plp_gym.support.checks import PlpError, choice, warn, within_limit
from plp_gym.support.types import Frame

Row = tuple[int, list[str]]  # its line, and its cells
Column: TypeAlias = pa.ChunkedArray
TOP = 20  # The header is among this many rows.


class Grid(Protocol):
    usual_mark: str | None  # the decimal mark where no cell decides; None if it is "." whatever the cells say

    def top(self) -> list[Row]:
        """The first rows that hold anything."""

    def columns(self, first: int, width: int, least: int) -> list[Column]:
        """The rows from line ``first`` on. One of at least ``least`` cells is padded to ``width``."""

    def line(self, first: int, row: int) -> int:
        """The line of one of those rows, counting only those that hold anything."""

    def error(self, cause: str, line: int | None = None) -> PlpError: ...


def as_text(column: Column) -> Column:
    """Cells as trimmed text. pandas turns a column of whole ids into floats if it has a gap."""
    if pa.types.is_floating(column.type):
        numbers = column.to_numpy()
        known = numbers[~np.isnan(numbers)]
        whole = (np.abs(known) < 2**63).all() and not (known % 1).any()
        column = pa.chunked_array([pa.array(numbers, from_pandas=True)]).cast(
            pa.int64() if whole else column.type, safe=False
        )
    try:
        text = column if pa.types.is_string(column.type) else column.cast(pa.string())
    except pa.ArrowException:  # lists and the like
        text = pa.chunked_array(
            [[None if cell is None else str(cell) for cell in column.to_pylist()]], pa.string()
        )
    return pc.utf8_trim_whitespace(text.fill_null("") if text.null_count else text)


def is_blank(column: Column) -> np.ndarray:
    if pa.types.is_string(column.type):
        return pc.or_(pc.equal(column, ""), pc.utf8_is_space(column)).fill_null(True).to_numpy()
    return pc.is_null(column, nan_is_null=True).to_numpy()


def _filled_rows(columns: Sequence[Column]) -> np.ndarray | None:
    """The rows that hold anything, or None if all do."""
    blank = np.ones(len(columns[0]), bool)
    for column in columns:
        blank &= is_blank(column)
        if not blank.any():
            return None
    return np.flatnonzero(~blank)


class Delimited:
    """pyarrow parses the text. Python's csv module reads the top, finds lines for errors, and mends ragged rows."""

    def __init__(self, text: Text) -> None:
        self._text, self._delimiter = text, _sniff(text)
        self.usual_mark: str | None = "," if self._delimiter == ";" else "."
        self.error = text.error

    def _rows(self, first: int = 1, width: int = 0) -> Iterator[Row]:
        physical: list[str] = []

        def lines() -> Iterator[str]:
            for line in islice(self._text.stream(), first - 1, None):
                physical.append(line)
                yield line
            physical.append("")  # The reader asks past the end only to finish a cell, or to stop.

        line = first
        try:
            for row in csv.reader(lines(), delimiter=self._delimiter, skipinitialspace=True):
                if not physical[-1]:
                    raise self.error("a quote opens here and never closes; is the file cut short?", line)
                if len(physical) > 1 and all(own.count(self._delimiter) + 1 == width for own in physical):
                    raise self.error("a quote opens here and swallows the rows after it", line)
                if "".join(row).strip():
                    yield line, row
                line += len(physical)
                physical.clear()
        except csv.Error as error:
            raise self.error(f"not valid CSV ({error})", line) from None

    def top(self) -> list[Row]:
        return list(islice(self._rows(), TOP))

    def line(self, first: int, row: int) -> int:
        return next(islice(self._rows(first), row, None), (first, []))[0]

    def columns(self, first: int, width: int, least: int) -> list[Column]:
        found = self._parsed(first, width) or self._mended(first, width, least)
        filled = _filled_rows(found)
        return found if filled is None else [column.take(filled) for column in found]

    def _parsed(self, first: int, width: int) -> list[Column] | None:
        """None where the rows are ragged, or the quotes are odd."""
        data, start = self._text.data, self._text.offset_of(first)
        quoted = data.find(b'"', start) >= 0
        if quoted and (data.count(b'"', start) % 2 or data.find(f'{self._delimiter} "'.encode(), start) >= 0):
            return None
        _, cells = next(self._rows(first), (0, []))
        names = [str(k) for k in range(max(width, len(cells)))]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(pa.py_buffer(data)[start:]),
                pyarrow.csv.ReadOptions(column_names=names, block_size=2**22),
                pyarrow.csv.ParseOptions(delimiter=self._delimiter, newlines_in_values=quoted),
                pyarrow.csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        if not all(is_blank(extra).all() for extra in table.columns[width:]):
            return None
        if quoted and any(pc.any(pc.match_substring(column, "\n")).as_py() for column in table.columns):
            for _ in self._rows(first, width):  # Cells span lines, which a stray quote also makes them do.
                pass
        return table.columns[:width]

    def _mended(self, first: int, width: int, least: int) -> list[Column]:
        blocks, rows = [], self._rows(first, width)
        while block := list(islice(rows, 4096)):
            for line, row in block:
                if len(row) < least or "".join(row[width:]).strip():
                    raise self.error(f"the row has {len(row)} cells where {width} are expected", line)
            blocks.append(
                [pa.array(cells) for cells in zip(*((row + [""] * width)[:width] for _, row in block))]
            )
        return [pa.chunked_array([block[k] for block in blocks], pa.string()) for k in range(width)]


def _sniff(text: Text) -> str:
    """The delimiter that splits the most of the first lines into the same number of cells."""
    lines = list(islice((line for line in text.stream() if line.strip()), 50))
    if declared := re.fullmatch(r'"?sep=([,;\t|])"?\s*', lines[0], re.I):
        return declared[1]

    def agreement(delimiter: str) -> tuple[int, int]:
        try:
            rows = [row for row in csv.reader(lines, delimiter=delimiter) if len(row) > 1]
        except csv.Error:
            return 0, 0
        width, count = max(Counter(map(len, rows)).items(), key=lambda item: item[1], default=(0, 0))
        header = next((row for row in rows if len(row) == width), [])
        return count, sum(any(map(str.isalpha, cell)) for cell in header)

    return max(
        "\t;|,", key=agreement
    )  # A tie goes to the more headings; failing that, commas are decimal marks.


class Typed:
    """Columns that come with their types. Line 1 is the names, and the rows follow."""

    usual_mark: str | None = None

    def __init__(
        self, names: Sequence[str], columns: Sequence[Column], error: Callable[..., PlpError]
    ) -> None:
        self._names, self._columns, self.error = list(names), [_plain(column) for column in columns], error
        self._filled = _filled_rows(self._columns) if self._columns else np.zeros(0, np.int64)

    def _kept(self, first: int) -> np.ndarray:
        rows = np.arange(len(self._columns[0])) if self._filled is None else self._filled
        return rows[rows >= first - 2]

    def top(self) -> list[Row]:
        rows = self._kept(2)[:TOP]
        cells = zip(*(as_text(column.take(rows)).to_pylist() for column in self._columns))
        return [(1, self._names), *((row + 2, list(own)) for row, own in zip(rows.tolist(), cells))]

    def columns(self, first: int, width: int, least: int) -> list[Column]:
        if self._filled is None:
            return [column[max(first - 2, 0) :] for column in self._columns[:width]]
        return [column.take(self._kept(first)) for column in self._columns[:width]]

    def line(self, first: int, row: int) -> int:
        return int(self._kept(first)[row]) + 2


def _plain(column: Column) -> Column:
    if pa.types.is_dictionary(column.type):
        column = pa.chunked_array(
            [_plain(pa.chunked_array([c.dictionary])).combine_chunks().take(c.indices) for c in column.chunks]
            or [[]]
        )
    textual = pa.types.is_large_string(column.type) or pa.types.is_string_view(column.type)
    return column.cast(pa.string()) if textual or pa.types.is_null(column.type) else column


def _column_of(cells: Any) -> Column:
    """A column of mixed types becomes text."""
    try:
        array = pa.array(cells, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        array = pa.array(
            [None if cell is None or cell != cell else _spell(cell) for cell in cells], pa.string()
        )
    return array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])


def _spell(cell: object) -> str:
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _by_row(name: str) -> Callable[..., PlpError]:
    """Errors that count rows from 0, as frames do."""
    return lambda cause, line=None: PlpError(
        f"{name}{f', row {line - 2}' if line and line > 1 else ''}: {cause}"
    )


def from_frame(frame: Frame) -> Typed:
    if hasattr(frame, "iloc"):  # pandas
        if any(frame.index.names) or frame.index.dtype.kind not in "iu":
            frame = frame.reset_index()
        series = [frame.iloc[:, k] for k in range(frame.shape[1])]
        plain = [
            own.astype(object).where(own.notna(), None) if own.dtype == object else own for own in series
        ]
        return Typed([*map(str, frame.columns)], [*map(_column_of, plain)], _by_row("DataFrame"))
    table = pa.table(frame.collect() if hasattr(frame, "collect") else frame)
    return Typed(table.column_names, table.columns, _by_row("DataFrame"))


def from_arrow_file(path: Path, kind: str) -> Typed:
    from pyarrow import feather, parquet

    try:
        if kind == "Parquet":
            file = parquet.ParquetFile(path)
            within_limit("uses", file.metadata.num_rows, f"{path}: too many rows")
        table = file.read() if kind == "Parquet" else feather.read_table(path)
    except (pa.ArrowException, OSError) as error:
        raise PlpError(f"{path}: not a readable {kind} file; is it cut short? ({error})") from None
    return Typed(table.column_names, table.columns, _by_row(str(path)))


class Sheet:
    """One sheet of a workbook. A line is the row number that a spreadsheet shows."""

    usual_mark: str | None = None

    def __init__(self, path: Path, sheet: str | None) -> None:
        from python_calamine import CalamineError, CalamineWorkbook

        try:
            book = CalamineWorkbook.from_path(str(path))
            self.sheets: list[str] = book.sheet_names
            others = [name for name in self.sheets if name.casefold() != "capacities"] or self.sheets
            name = others[0] if sheet is None else choice(f"sheet of {path}", str(sheet), self.sheets)
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        except (CalamineError, OSError) as error:
            raise PlpError(f"{path}: not a readable workbook ({error})") from None
        if sheet is None and len(others) > 1:
            warn(f"{path}: read the first sheet, {name!r}, of {len(others)}; sheet= chooses another")
        self._where = f"{path}, sheet {name!r}"
        self._rows = [
            (line, row) for line, row in enumerate(rows, 1) if any(str(cell).strip() for cell in row)
        ]

    def error(self, cause: str, line: int | None = None) -> PlpError:
        return PlpError(f"{self._where}{f', row {line}' if line else ''}: {cause}")

    def top(self) -> list[Row]:
        return [(line, [*map(_spell, row)]) for line, row in self._rows[:TOP]]

    def columns(self, first: int, width: int, least: int) -> list[Column]:
        rows = [row for line, row in self._rows if line >= first]
        cells = [[None if row[k] == "" else row[k] for row in rows] for k in range(width)]
        # pyarrow would make dates of a column that mixes them with times, so only numbers keep their type.
        numeric = [all(isinstance(cell, float | int | None) for cell in own) for own in cells]
        return [
            _plain(_column_of(own if kept else [c if c is None else _spell(c) for c in own]))
            for own, kept in zip(cells, numeric)
        ]

    def line(self, first: int, row: int) -> int:
        return [line for line, _ in self._rows if line >= first][row]
