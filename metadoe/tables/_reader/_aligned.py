"""Columns that only spaces separate, where headings and cells may hold spaces too."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from metadoe.errors import ArgumentError, shown, warn
from metadoe.tables._reader._cells import is_unit
from metadoe.tables._reader._rows import WHITESPACE, Line, Row, is_blank, split_rows, words
from metadoe.tables._reader._separator import value_rows
from metadoe.text import looks_missing, looks_numeric

_GAP = re.compile(r"\s*\t\s*|\s{2,}")
_MOMENT = re.compile(r"\d+[-/.]\d+[-/.]\d+ \d+:\d\S*")


@dataclass
class _Span:
    """A stretch of places in the line that has a space on either side in every row."""

    start: int
    end: int
    name: list[str] = field(default_factory=list)
    cells: dict[int, list[str]] = field(default_factory=dict)  # the words of each row
    doubtful: str = ""  # a word at its end that could as well start the next column's cell

    def join(self, right: "_Span") -> None:
        self.end = right.end
        self.name += right.name
        for i, cell in right.cells.items():
            self.cells.setdefault(i, []).extend(cell)


class Aligned:
    """How to split the lines of one table: at every space, by place in the line, or at wide gaps.

    A way is taken only if it puts one heading over each column and one number in each cell.
    """

    def __init__(self, lines: list[Line], header: int | None) -> None:
        self.spans: list[_Span] = []
        self.at_gaps = False
        self.fixed: dict[int, list[str]] = {}  # the rows of the heading, by line
        above, body = _heading_and_body(lines, header)
        self.first, self.last = (body[0][0], body[-1][0]) if body else (0, 0)
        rows = [[word for _, _, word in words(text)] for _, text in body]
        widths = [len(row) for row in rows] or [0]
        self.width = max(set(widths), key=widths.count)
        even = len(set(widths)) == 1
        units = above.pop() if header is None and len(above) > 1 and _is_units(above[-1]) else None
        index = above.pop()[1].strip() if header is None and _names_index(above) else ""
        line, heading = above[-1] if above else (0, "")
        heading = re.sub(r"^(\s*)#(?=\s|[^\W\d])", r"\1 ", heading.rstrip())
        names = _with_units([word for _, _, word in words(heading)])
        numbered = [row[0] for row in rows] == [str(i + 1) for i in range(len(rows))]
        marked = above and above[-1][1].lstrip().startswith("# ")
        if marked and (numbered or heading.startswith("    ")) and len(names) + 1 == self.width:
            names, heading = ["#", *names], above[-1][1]

        spans = _spans(heading, [text for _, text in body])
        gaps = _GAP.split(heading.strip())
        # In lines of single spaces, words can stand above each other by chance.
        padded = any("  " in f" {text}".rstrip().expandtabs() for _, text in body)
        if spans and (_GAP.search(heading) or (padded and (not even or len(names) != self.width))):
            names = [" ".join(s.name) if len(s.name) != 1 else s.name[0] for s in spans]
            names[0] = names[0] or index
            self.spans = [] if even and len(spans) == self.width else spans
            self.width = len(spans)
        elif len(gaps) > 1 and all(_fits(_GAP.split(t.strip()), len(gaps)) for _, t in body):
            names, self.at_gaps, self.width = gaps, not even or len(gaps) != self.width, len(gaps)
        elif len(names) != self.width and len(gaps) == self.width:
            names = gaps
        elif len(listed := re.split(r"\s*[,;]\s*", heading.strip())) == self.width > 1:
            names = listed
        if len(names) > self.width > 0:
            raise ArgumentError(
                f"line {line} ({shown(heading.strip())}) has {len(names)} words, which do not line "
                f"up with the {self.width} columns below it. Put two spaces between the names, or "
                f"read the values alone with header=0 and skip={list(range(1, self.first))}."
            )
        if line:
            self.fixed[line] = names
        if units:
            self.fixed[units[0]] = ["-"] * self.width
        self.header = line

    def warn_of_doubts(self) -> None:
        """Say where the places of the words leave open which column one belongs to."""
        for left, right in itertools.pairwise(self.spans):
            if left.doubtful:
                warn(
                    f"The word {left.doubtful!r} is read as part of {' '.join(left.name)!r}, but "
                    f"could belong to {' '.join(right.name)!r}. Put two spaces between the columns."
                )

    @property
    def at_every_space(self) -> bool:
        """Whether the rows of values need no more than a split at spaces."""
        return not self.spans and not self.at_gaps

    def rows(self, lines: Iterable[Line]) -> Iterator[Row]:
        """The rows from the heading on."""
        for line, text in lines:
            if line in self.fixed:
                yield line, self.fixed[line]
            elif line >= self.first and not is_blank(text):
                yield line, self._cells(line, text)

    def _cells(self, line: int, text: str) -> list[str]:
        found = words(text.expandtabs())
        cells = [word for _, _, word in found]
        prose = len(cells) != self.width and 2 * sum(map(looks_numeric, cells)) < len(cells)
        if cells[0] == "#" or (line > self.last and prose and self.at_every_space):
            return [text.strip()]
        if not self.spans:
            return _GAP.split(text.strip()) if self.at_gaps else cells
        placed: list[list[str]] = [[] for _ in self.spans]
        for start, end, word in found:
            under = [j for j, s in enumerate(self.spans) if start < s.end and s.start < end]
            if len(under) != 1:
                return [text.strip()] if prose else cells
            placed[under[0]].append(word)
        return [cell[0] if len(cell) == 1 else " ".join(cell) for cell in placed]


def _heading_and_body(lines: list[Line], header: int | None) -> tuple[list[Line], list[Line]]:
    """The lines above the values, and the lines of values."""
    rows = list(split_rows(lines, WHITESPACE, strict=False))
    texts = dict(lines)
    block = value_rows([row for row in rows if row[0] > (header or 0)])[1]
    if not block:
        return [(line, texts[line]) for line, _ in rows], []
    usual = max(set(counts := [_numbers(cells) for _, cells in block]), key=counts.count)
    width = len(block[0][1])

    def holds_values(cells: list[str]) -> bool:
        only_gaps = _numbers(cells) >= usual > 0 and not all(map(is_unit, cells))
        valued = cells[0] != "#" and (only_gaps or any(map(looks_numeric, cells)))
        return valued and _numbers(cells) / len(cells) >= usual / width / 2

    # A title with a number in it can have as many words as a row.
    first = next(row for row, count in zip(block, counts, strict=True) if count >= usual)
    start, end = rows.index(first), rows.index(block[-1]) + 1
    while start and holds_values(rows[start - 1][1]):
        start -= 1
    # A row of many words has few numbers, but is one all the same below names with wide gaps.
    for i in reversed(range(start)):
        if not any(map(looks_numeric, rows[i][1])):
            line = rows[i][0]
            named = _GAP.search(texts[line].strip()) and rows[start][0] - line == start - i
            start = i + 1 if named and rows[i][1][0] != "#" else start
            break
    while end < len(rows) and holds_values(rows[end][1]) and rows[end][1][0][:1] != "[":
        end += 1
    if header is not None:
        start = sum(line <= header for line, _ in rows)
    body = [(line, texts[line]) for line, cells in rows[start:end] if cells[0] != "#"]
    return [(line, texts[line]) for line, _ in rows[:start]], body


def _numbers(cells: list[str]) -> int:
    return sum(looks_numeric(cell) or looks_missing(cell) for cell in cells)


def _is_units(line: Line) -> bool:
    return all(map(is_unit, line[1].split()))


def _names_index(above: list[Line]) -> bool:
    """Whether the last line holds only the name of a printed DataFrame's index."""
    if len(above) < 2 or above[-1][0] != above[-2][0] + 1:
        return False
    name = above[-1][1].rstrip()
    return not _GAP.search(name) and above[-2][1][: len(name) + 1].isspace()


def _with_units(names: list[str]) -> list[str]:
    """The names, each joined with a unit in brackets that follows it."""
    joined: list[str] = []
    for name in names:
        if joined and re.fullmatch(r"\(.*\)|\[.*\]", name):
            joined[-1] += f" {name}"
        else:
            joined.append(name)
    return joined


def _fits(cells: list[str], width: int) -> bool:
    return len(cells) == width and not any(_several_numbers(cell.split()) for cell in cells)


def _several_numbers(cell: list[str]) -> bool:
    return len(cell) > 1 and all(map(looks_numeric, cell))


def _spans(heading: str, body: list[str]) -> list[_Span]:
    """The columns that the places of the words show, or none if they do not line up."""
    found = [words(heading := heading.expandtabs())]
    found += [_with_times(words(text.expandtabs()), heading) for text in body]
    spans: list[_Span] = []
    for start, end, i, word in sorted((a, b, i, w) for i, r in enumerate(found) for a, b, w in r):
        if not spans or start > spans[-1].end:
            spans.append(_Span(start, end))
        spans[-1].end = max(spans[-1].end, end)
        (spans[-1].cells.setdefault(i, []) if i else spans[-1].name).append(word)

    # A word of a heading with nothing below it belongs to the name that it is one space from.
    ends, starts = {end for _, end, _ in found[0]}, {start for start, _, _ in found[0]}
    flush_right = bool(body) and found[0][-1:] != [] and found[0][-1][1] == found[1][-1][1]
    columns: list[_Span] = []
    for span, right in zip(spans, [*spans[1:], None], strict=False):
        left = columns[-1] if columns else None
        near = left is not None and span.start == left.end + 1
        to_left = span.start - 1 in ends and not (flush_right and span.end + 1 in starts)
        ends_name = near and span.name and not span.cells and to_left
        starts_name = left and left.name and not left.cells and left.end + 1 in starts
        labels = len(columns) == 1 and (not heading or _all_differ(columns[0]))  # as row names do
        unnamed = (heading and not span.name) or (left and not left.name and not labels)
        if left and (ends_name or starts_name or (near and unnamed and _holds_words(left))):
            tight = right and right.start == span.end + 1 and _holds_words(right)
            left.doubtful = next(iter(span.cells.values()))[0] if tight and not span.name else ""
            left.join(span)
        else:
            columns.append(span)
    lined_up = all(
        (column.name or j == 0 or not heading)
        and (column.cells or j == len(columns) - 1)
        and not any(map(_several_numbers, column.cells.values()))
        and not _glues_numbers(column)
        for j, column in enumerate(columns)
    )
    return columns if lined_up and body else []


def _with_times(found: list[tuple[int, int, str]], heading: str) -> list[tuple[int, int, str]]:
    """The words, with each date joined to its time unless it has a heading of its own."""
    joined = found[:1]
    for start, end, word in found[1:]:
        first, last, date = joined[-1]
        headed = heading[first:last].strip() and re.match(r" (?![(\[])", heading[last:])
        if _MOMENT.fullmatch(f"{date} {word}") and start == last + 1 and heading and not headed:
            joined[-1] = (first, end, f"{date} {word}")
        else:
            joined.append((start, end, word))
    return joined


def _all_differ(span: _Span) -> bool:
    return len(set(map(tuple, span.cells.values()))) == len(span.cells)


def _holds_words(span: _Span) -> bool:
    return any(not looks_numeric(word) for cell in span.cells.values() for word in cell)


def _glues_numbers(span: _Span) -> bool:
    """Whether the cells end in measurements, as "FIFO 2.5" does and the label "Lathe 2" not."""
    return any(
        len(cell) > 1 and any(re.fullmatch(r"-?\d*[.,]\d+", word) for word in (cell[0], cell[-1]))
        for cell in span.cells.values()
    ) and len(span.name) >= max(map(len, span.cells.values()))
