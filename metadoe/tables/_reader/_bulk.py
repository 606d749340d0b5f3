"""The rows below the names, parsed by pandas: the quick way, for rows that are all alike.

It gives what `gather` would give. Where it cannot be sure of that, it gives nothing.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from metadoe.tables._reader._body import is_total, notes_below
from metadoe.tables._reader._cells import Cells, Parsed
from metadoe.tables._reader._layout import Layout, cell_at
from metadoe.tables._reader._rows import WHITESPACE, Quoted, Row, check_cells
from metadoe.tables._reader._source import TextSource
from metadoe.text import PLAIN, is_error, looks_missing, looks_numeric

_BLOCK = 2**21  # bytes that are checked and parsed at a time: more is quicker, and needs memory
_MOST_LEVELS = 100  # More in the sample are labels, whose spellings are not compared.
_NEWLINE, _RETURN, _QUOTE, _SPACE, _TAB, _HASH = b'\n\r" \t#'
# Before version 3.1, pandas reads the last digit of a float exactly only on request.
_EXACT: dict[str, Any] = (
    {"float_precision": "round_trip"}
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    else {}
)


class _IrregularError(Exception):
    """The rows differ in a way that only reading them one by one can settle."""


@dataclass
class _Block:
    """Whole lines, each of which is one row with a cell for every column."""

    text: bytes
    lines: NDArray[np.int32]
    quoted: NDArray[np.bool_] | None  # by row and column; None if no cell is


class Bulk:
    """The columns of a regular file: `numbers` and `labels` for plain ones, and `cells` for any."""

    def __init__(
        self, source: TextSource, layout: Layout, decimal: str, plain: set[int], labels: set[int]
    ) -> None:
        self._source, self._layout, self._decimal = source, layout, decimal
        self._missing = {j: _missing_marks(layout, j) for j in plain}
        self.numbers: dict[int, Parsed] = {}
        self._labelled = labels
        self.labels: dict[int, Parsed] = {}
        self.notes: list[Row] = []  # the text below the table
        self._lines = np.empty(0, np.int32)
        self._cells: dict[int, Cells] = {}

    def read(self) -> bool:
        """Parse the file, and say whether it is regular."""
        source, layout = self._source, self._layout
        if not self._missing or not source.separator.isascii():
            return False
        if source.aligned and not source.aligned.at_every_space:
            return False
        self.notes = notes_below(source.last_rows(), layout)
        try:
            every, plain = set(range(len(layout.names))), set(self._missing)
            self._parse(plain, self._labelled, every - plain - self._labelled)
            self.cells(every - set(self.numbers) - set(self.labels))
        except (_IrregularError, pd.errors.ParserError):
            return False
        # Every row that `gather` treats in a special way lacks numbers, or starts with a word.
        empty = np.ones(len(self._lines), bool)
        for j in set(self.numbers) & set(layout.numeric):
            empty &= np.isnan(self.numbers[j].array)
        last = [cells.distinct[cells.codes[-1]] for cells in self._cells.values()]
        last += [labels.array[-1] for labels in self.labels.values()]
        firsts = self._cells[0].distinct if 0 in self._cells and 0 in layout.numeric else []
        return not (empty.any() or any(map(is_total, last)) or any(c[:1] == "#" for c in firsts))

    def cells(self, columns: set[int]) -> dict[int, Cells]:
        """These columns as written."""
        if unread := columns - set(self._cells):
            self._parse(set(), set(), unread)
        return {j: self._cells[j] for j in columns}

    def _table(self, block: _Block, columns: list[int], text: set[int]) -> pd.DataFrame:
        separator = self._source.separator
        missing = {j: ["", *self._missing.get(j, ())] for j in columns if j not in text}
        return pd.read_csv(
            io.BytesIO(block.text),
            sep=r"\s+" if separator == WHITESPACE else separator,
            header=None,
            usecols=columns,
            dtype=dict.fromkeys(text, object),
            keep_default_na=False,
            na_values=missing if text or any(self._missing.values()) else [""],
            decimal=self._decimal,
            low_memory=False,
            **_EXACT,
        )

    def _learn_missing(self, table: pd.DataFrame, plain: set[int]) -> bool:
        """Note the words for a missing value that the sample lacked, and say if there were any."""
        unparsed = [j for j, kind in table.dtypes.items() if j in plain and kind.kind == "O"]
        found = {j: _marks_among(table[j].dropna().tolist()) for j in unparsed}
        for j, marks in found.items():
            self._missing[j] |= marks
        return any(found.values())

    def _parse(self, plain: set[int], labels: set[int], text: set[int]) -> None:
        parts: dict[int, list[Any]] = {j: [] for j in plain | labels | text}
        quoted: dict[int, list[Any]] = {j: [] for j in text}
        lines, rows = [], 0
        for block in _blocks(self._source, self._layout, self.notes):
            rows += len(block.lines)
            check_cells(rows * len(self._layout.names))
            table = self._table(block, sorted(parts), text)
            if self._learn_missing(table, plain & set(parts)):
                table = self._table(block, sorted(parts), text)
            if len(table) != len(block.lines):
                raise _IrregularError
            lines.append(block.lines)
            marks = block.quoted
            for j, column in table.items():
                values = column if j in labels else column.to_numpy()
                if j in text:
                    quoted[j].append(
                        np.zeros(len(table), bool) if marks is None else marks[:, j].copy()
                    )
                elif not (_are_labels(values) if j in labels else _are_numbers(values)):
                    del parts[j]
                    continue
                parts[j].append(values)
            if not parts:
                raise _IrregularError
        if not lines:
            raise _IrregularError
        self._lines = np.concatenate(lines)
        for j in list(parts):
            if j in labels:
                self.labels[j] = Parsed(pd.concat(parts.pop(j)).array, set())
                continue
            values = np.concatenate(parts.pop(j))
            if j in text:
                self._cells[j] = Cells.of_text(values, np.concatenate(quoted[j]), self._lines)
            else:
                self.numbers[j] = Parsed(values, self._missing[j])


def plain_columns(layout: Layout, decimal: str) -> set[int]:
    """The columns whose sample holds only numbers that pandas reads, and missing values."""
    plain = set()
    for j in layout.numeric:
        cells = {cell_at(row, j) for _, row in layout.body} - _missing_marks(layout, j) - {""}
        # Quoted numbers that recur may turn out to be labels further down.
        if 2 * len(cells) <= len(layout.body) and any(isinstance(cell, Quoted) for cell in cells):
            continue
        swapped = str.maketrans(decimal + ".", "." + decimal)
        if cells and all(PLAIN.fullmatch(cell.translate(swapped)) for cell in cells):
            plain.add(j)
    return plain & set(range(len(layout.names)))


def label_columns(layout: Layout) -> set[int]:
    """The columns whose sample has different text in many rows, as ids and times of day have."""
    others = set(range(len(layout.names))) - set(layout.numeric)
    samples = {j: {cell_at(row, j) for _, row in layout.body} for j in others}
    return {
        j
        for j, cells in samples.items()
        if len(cells) > _MOST_LEVELS and not any(map(looks_numeric, cells))
    }


def _are_labels(column: pd.Series) -> bool:
    """Whether all cells are their own values, with nothing to clean away."""
    if pd.api.types.infer_dtype(column := column.dropna()) != "string" or column.empty:
        return False
    # Spaces, guards and the sign of an error all come before the digits.
    special = column.min() < "0" or column.str.endswith((" ", "\t")).any()
    return not (special or column.isin(["NA", "<NA>"]).any())


def _missing_marks(layout: Layout, j: int) -> set[str]:
    return _marks_among([cell_at(row, j) for _, row in layout.body])


def _marks_among(cells: list[Any]) -> set[str]:
    return {str(c) for c in cells if looks_missing(c) and c == c.strip() and not is_error(c)} - {""}


def _are_numbers(values: NDArray[Any]) -> bool:
    if values.dtype == np.int64:
        return bool(values.min() > np.iinfo(np.int64).min)
    return bool(values.dtype == np.float64)


def _blocks(source: TextSource, layout: Layout, notes: list[Row]) -> Iterator[_Block]:
    content, line, start = source.content, layout.body[0][0], 0
    if content.startswith(b"\xef\xbb\xbf"):
        start = 3
    for _ in range(line - 1):
        start = content.find(b"\n", start) + 1
    if re.search(rb"\r(?!\n)", content[:start]):
        raise _IrregularError
    size = _BLOCK * min(1 + len(layout.names) // 100, 8)  # pandas spends time on each column
    while start < len(content):
        end = content.find(b"\n", start + size) + 1 or len(content)
        text = content[start:end] + b"\n" * (content[end - 1] != _NEWLINE)
        data = np.frombuffer(text, np.uint8)
        ends = np.flatnonzero(data == _NEWLINE)
        if b"\r" in text and (data[np.flatnonzero(data == _RETURN) + 1] != _NEWLINE).any():
            raise _IrregularError
        lines = np.arange(line, line + len(ends), dtype=np.int32)
        start, line = end, line + len(ends)

        lengths = np.diff(ends, prepend=-1)
        kept = lengths > 1 + (data[ends - 1] == _RETURN)
        if notes:
            kept &= lines < notes[0][0]
        if 0 in layout.numeric and b"#" in text:  # comments
            starts = ends + 1 - lengths
            kept &= (data[starts] != _HASH) | (data[np.minimum(starts + 1, ends)] != _SPACE)
        if source.skip:
            kept &= [number not in source.skip for number in lines.tolist()]
        if not kept.all():
            data, lines = data[np.repeat(kept, lengths)], lines[kept]
            text, ends = data.tobytes(), np.cumsum(lengths[kept]) - 1
        if text.startswith(b"\xef\xbb\xbf"):  # which pandas would drop
            raise _IrregularError
        if len(lines):
            yield _Block(text, lines, _quoted(text, ends, source.separator, len(layout.names)))


def _quoted(text: bytes, ends: Any, separator: str, width: int) -> NDArray[np.bool_] | None:
    """Which cells are quoted, after checking that each line has `width` well-formed cells."""
    data, spaced = np.frombuffer(text, np.uint8), separator == WHITESPACE
    border = data <= _SPACE if spaced else (data == ord(separator)) | (data == _NEWLINE)
    if spaced and not np.isin(data[data < _SPACE], (_TAB, _NEWLINE, _RETURN)).all():
        raise _IrregularError
    if has_quotes := b'"' in text:
        quotes = np.flatnonzero(data == _QUOTE)
        before, after = quotes[::2] - 1, quotes[1::2] + 1
        opens = border[before] | (data[before] == _QUOTE)
        closes = border[after] | (data[after] == _QUOTE) | (data[after] == _RETURN)
        if not (opens.all() and closes.all()) or (np.searchsorted(quotes, ends) % 2).any():
            raise _IrregularError
    # A cell ends at a border, or where only spaces separate, at the first of several.
    stops: Any = np.flatnonzero(border[1:] & ~border[:-1]) + 1 if spaced else np.flatnonzero(border)
    if has_quotes and len(stops) > width * len(ends):
        stops = stops[np.searchsorted(quotes, stops) % 2 == 0]
    elif has_quotes and np.logical_or.reduceat(border, quotes)[::2].any():
        raise _IrregularError
    if len(stops) != width * len(ends):
        raise _IrregularError
    stops = stops.reshape(-1, width)
    if (stops[:, -1] > ends).any() or (stops[1:, 0] <= ends[:-1]).any():
        raise _IrregularError
    if not has_quotes:
        return None
    last = data[stops - 1]
    quoted: NDArray[np.bool_] = np.where(last == _RETURN, data[stops - 2], last) == _QUOTE
    return quoted
