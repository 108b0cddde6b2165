"""Numbers as people write them: with either decimal mark, with thousands marks, and with a currency."""

from __future__ import annotations

import contextlib

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plp_gym.formats.tables.grids import Column, as_text
from plp_gym.support.checks import LARGEST

_CODES = (
    "USD|EUR|GBP|JPY|CNY|RMB|CHF|CAD|AUD|NZD|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|HKD|SGD|KRW|ZAR|kr\\.?|zł|Kč"
)
_CURRENCY = rf"(?:[A-Z]{{0,2}}\p{{Sc}}|{_CODES})"
_MONEY = rf"^(?P<sign>[-+]?)(?P<before>{_CURRENCY}?)\s*(?P<number>.*?)\s*(?P<after>{_CURRENCY}?)$"
_WITH_A_POINT = (
    "$",
    "US$",
    "£",
    "¥",
    "USD",
    "GBP",
)  # Where one of these stands, "1,234" has a thousands mark.
_GROUPED = {".": r"^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$", ",": r"^[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$"}
_SPACED = "^[-+]?\\d{1,3}([ \u00a0\u202f'\u2019]\\d{3})+([.,]\\d*)?$"
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_PLAIN = r"^[-+]?(\d+{0}?\d*|{0}\d+)([eE][-+]?\d+)?$"


class BadCell(ValueError):
    """What is wrong with the cell in ``row``, worded to follow the cell's name."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = int(row)


def matches(cells: Column, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)


class Numbers:
    """Reads one table's numbers. The first cell that can be read in only one way decides its decimal mark."""

    def __init__(self, mark: str | None, usual: str | None) -> None:
        self._mark, self._usual = mark or (None if usual else "."), usual or "."
        self.currency: str | None = None

    def read(self, column: Column, blank: float | None) -> np.ndarray:
        values, empty = self._values(column)
        if empty is None and values.min() >= 0 and values.max() <= LARGEST:
            return values
        bad = ~((values >= 0) & (values <= LARGEST))
        if blank is not None and empty is not None:
            values, bad = np.where(empty, blank, values), bad & ~empty
        if bad.any():
            row = int(bad.argmax())
            cell = as_text(column[row : row + 1])[0].as_py()
            if values[row] < 0:
                raise BadCell(row, f"is negative ({cell})")
            other = "." if self._mark == "," else ","
            hint = (
                f" (the decimal mark here is {self._mark or '.'!r}; decimal= sets it)"
                if other in cell
                else ""
            )
            raise BadCell(row, f"must be a finite number, not {cell[:40]!r}{hint}" if cell else "is missing")
        return values

    def _values(self, column: Column) -> tuple[np.ndarray, np.ndarray | None]:
        """NaN where a cell is no number; and which cells are empty, if any is."""
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            values = column.cast(pa.float64(), safe=False).to_numpy()
            return values, np.isnan(values) if np.isnan(values).any() else None
        plain = (self._mark or self._usual) == "."
        with contextlib.suppress(pa.ArrowException):
            if plain and pa.types.is_string(column.type) and not column.null_count:
                return column.cast(pa.float64()).to_numpy(), None
        cells = as_text(column)
        empty = pc.equal(cells, "")
        with contextlib.suppress(pa.ArrowInvalid):
            if plain or pa.types.is_decimal(column.type):
                return pc.if_else(empty, None, cells).cast(pa.float64()).to_numpy(), empty.to_numpy()
        coded = pc.dictionary_encode(cells).combine_chunks()
        rows = coded.indices.to_numpy()
        try:
            return self._spelled(pa.chunked_array([coded.dictionary]))[rows], empty.to_numpy()
        except BadCell as bad:
            raise BadCell(int((rows == bad.row).argmax()), str(bad)) from None

    def _spelled(self, cells: Column) -> np.ndarray:
        words = self._without_currency(pc.replace_substring(cells, "\u2212", "-"))
        words = pc.if_else(
            matches(words, _SPACED), pc.replace_substring_regex(words, r"[^-+\d.,]", ""), words
        )
        mark = self._mark = self._mark or self._decide(cells, words)
        if mark is not None:
            other = "," if mark == "." else "."
            words = pc.if_else(matches(words, _GROUPED[mark]), pc.replace_substring(words, other, ""), words)
        valid = matches(words, _PLAIN.format("," if mark == "," else r"\."))
        words = pc.utf8_ltrim(pc.replace_substring(words, ",", "."), "+")
        return pc.if_else(valid, words, None).cast(pa.float64()).to_numpy()

    def _without_currency(self, cells: Column) -> Column:
        parts = pc.extract_regex(pc.replace_substring(cells, "\n", " "), _MONEY)
        sign, before, number, after = (pc.struct_field(parts, k) for k in range(4))
        symbols = pc.binary_join_element_wise(before, after, "")
        for symbol in filter(None, pc.unique(symbols.filter(matches(number, r"^[-+]?[\d.,]"))).to_pylist()):
            self.currency = self.currency or symbol
            if symbol != self.currency:
                cause = f"is in {symbol}, while others are in {self.currency}; convert them to one currency"
                raise BadCell(pc.index(symbols, symbol).as_py(), cause)
        return pc.binary_join_element_wise(sign, number, "")

    def _decide(self, cells: Column, words: Column) -> str | None:
        marked = matches(words, r"^[-+]?[\d.,]*[.,]")
        if (clear := marked & ~matches(words, _EITHER)).any():
            word = words[int(clear.argmax()) :][:1]
            grouped = (mark for mark in ".," if matches(word, _GROUPED[mark])[0])
            return next(grouped, "," if "," in word[0].as_py() else ".")
        if not marked.any():
            return None
        if self.currency in _WITH_A_POINT and self._usual == ".":
            return "."
        if (doubtful := marked & ~matches(words, f"[{self._usual}]")).any():
            row = int(doubtful.argmax())
            raise BadCell(
                row, f"{cells[row].as_py()!r} may have a decimal mark or a thousands mark; set decimal="
            )
        return self._usual
