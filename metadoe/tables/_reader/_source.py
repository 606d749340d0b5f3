"""A file as rows: a sample to work out its layout from, and then all of them."""

import itertools
import re
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from metadoe.errors import ArgumentError, shown
from metadoe.tables._reader._aligned import Aligned
from metadoe.tables._reader._pasted import refuse_partial, undecorated
from metadoe.tables._reader._rows import (
    WHITESPACE,
    Line,
    Row,
    check_cells,
    check_line,
    split_rows,
    text_lines,
)
from metadoe.tables._reader._separator import find_separator, value_rows
from metadoe.tables._reader._workbook import workbook_rows
from metadoe.text import as_utf8, looks_numeric

_WORKBOOK, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # their first bytes
SCALAR_FILE = re.compile(rb"version \d\s+run \S")  # of OMNeT++
# A larger sample finds a table below more prose, and takes longer.
_SAMPLE_LINES = 300
_SAMPLE_CHARACTERS = 50_000
_LEAST_LINES = 12  # however long they are
_LAST_BYTES = 5_000  # A longer text below a table makes it take the slow way.
_LONGEST_LINE = 20_000  # of which the rest is not needed to tell the separator


class Source:
    """Rows that are held in memory, as a workbook's are."""

    separator: str | None = None
    responses: Sequence[str] = ()  # the columns that are known to hold results

    def __init__(self, rows: list[Row], header: int | None = None) -> None:
        self._rows, self.header = rows, header
        self.sample = list(itertools.islice(self.rows(header or 0), _SAMPLE_LINES))

    def rows(self, start: int) -> Iterator[Row]:
        """The rows from line `start` on."""
        return (row for row in self._rows if row[0] >= start)


class TextSource(Source):
    """Text in UTF-8, which is split into rows as they are asked for."""

    separator: str

    def __init__(
        self,
        content: bytes,
        separator: str | None,
        header: int | None,
        skip: Container[int],
        *,
        spaces: bool = True,
    ) -> None:
        if separator is not None and (not isinstance(separator, str) or len(separator) != 1):
            raise ArgumentError(f"separator must be one character, not {shown(separator)}.")
        if hint := re.match(rb'(?i)(?:\xef\xbb\xbf)?"?sep=([\t -~])"?[,;\t]*(?=[\r\n])', content):
            separator, content = separator or hint[1].decode(), content[hint.end() :]
        self._ends = _count(content, b"\n")
        check_cells(self._ends or _count(content, b"\r"))
        content = undecorated(content)
        self.content, self.header, self.skip = content, header, skip
        lines = _sample(line for line in text_lines(content) if line[0] >= (header or 0))
        kept = [(line, text) for line, text in lines if line not in skip]
        self.texts = dict(kept)  # of the sample, by line
        self.separator = separator or find_separator([(n, t[:_LONGEST_LINE]) for n, t in kept])
        if self.separator == WHITESPACE and not spaces:
            self.separator = "\t"
        for line, text in kept:
            check_line(line, text, self.separator)
        if self.separator == WHITESPACE:
            refuse_partial(kept)
        self.aligned = Aligned(kept, header) if self.separator == WHITESPACE else None
        self.sample = list(self._split(lines, strict=False))

    def rows(self, start: int) -> Iterator[Row]:
        if self.separator != WHITESPACE:
            ends = self._ends or _count(self.content, b"\r")
            check_cells(self.content.count(self.separator.encode()) + ends)
        return self._split((n for n in text_lines(self.content) if n[0] >= start), strict=True)

    def last_rows(self) -> list[Row]:
        """The rows near the end, if each is one line."""
        start = self.content.rfind(b"\n", 0, -_LAST_BYTES) + 1
        if len(self.content) - start > _LAST_BYTES + _LONGEST_LINE:
            return []
        above = self._ends - self.content.count(b"\n", start)
        lines = [(above + line, text) for line, text in text_lines(self.content[start:])]
        if any(text.count('"') % 2 for _, text in lines[1:]):
            return []
        return list(self._split(lines[1:], strict=False))

    def _split(self, lines: Iterable[Line], *, strict: bool) -> Iterator[Row]:
        if self.aligned:
            rows = self.aligned.rows(lines)
        else:
            rows = split_rows(lines, self.separator, strict=strict)
        return (row for row in rows if row[0] not in self.skip)


def open_source(
    content: bytes,
    *,
    sheet: str | int | None = None,
    header: int | None = None,
    skip: Container[int] = (),
    separator: str | None = None,
    encoding: str | None = None,
) -> Source:
    """The rows of a text file or a workbook."""
    if content.startswith(_OLD_WORKBOOK):
        raise ArgumentError("it is an old or encrypted workbook. Save it as xlsx or CSV.")
    if content.startswith(_WORKBOOK):
        source = Source([r for r in workbook_rows(content, sheet) if r[0] not in skip], header)
    else:
        content = as_utf8(content, encoding)
        separator = "\t" if SCALAR_FILE.match(content) else separator
        source = TextSource(content, separator, header, skip)
        if separator is not None:
            return source
    return _unwrapped(source, separator, skip) or source


def list_rows(content: bytes, most: int) -> list[Row]:
    """The first rows of a list of names, in which a space separates nothing."""
    if content.startswith((_OLD_WORKBOOK, _WORKBOOK)):
        source = open_source(content)
    else:
        source = TextSource(as_utf8(content, None), None, None, (), spaces=False)
    return list(itertools.islice(source.rows(0), most))


def _count(content: bytes, character: bytes) -> int:
    """What `content.count` gives, several times as quickly."""
    data = np.frombuffer(content, np.uint8)
    parts = np.array_split(data, 1 + len(data) // 2**18)
    return sum(int(np.count_nonzero(part == ord(character))) for part in parts)


def _sample(lines: Iterable[Line]) -> list[Line]:
    sample: list[Line] = []
    filled = size = 0
    for line in lines:
        if line[1].strip() or (sample and sample[-1][1].strip()):
            sample.append(line)
        filled, size = filled + bool(line[1].strip()), size + len(line[1])
        if filled >= (_LEAST_LINES if size > _SAMPLE_CHARACTERS else _SAMPLE_LINES):
            break
    return sample


def _unwrapped(source: Source, separator: str | None, skip: Container[int]) -> Source | None:
    """The table inside a single column, where a spreadsheet has put each line into one cell."""

    def lines(rows: Iterable[Row]) -> bytes:
        cells = {line: next(str(cell) for cell in row if cell != "") for line, row in rows}
        texts = (cells.get(line, "") for line in range(1, max(cells, default=0) + 1))
        return "\n".join(text.replace("\n", " ") for text in texts).encode()

    if any(sum(cell != "" for cell in cells) > 1 for _, cells in source.sample):
        return None
    numbers = all(any(map(looks_numeric, cells)) for _, cells in source.sample[1:])
    with suppress(ArgumentError):
        inner = TextSource(lines(source.sample), separator, source.header, skip)
        weight, values = value_rows(inner.sample)
        above = [cells for line, cells in inner.sample if weight and line < values[0][0]]
        if weight and len(values[0][1]) > 1 and (len(above[-1]) > 1 if above else not numbers):
            return TextSource(lines(source.rows(0)), inner.separator, source.header, skip)
    return None
