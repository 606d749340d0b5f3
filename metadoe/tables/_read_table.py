"""Reading a table from a file, as people save them."""

import os
import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from metadoe.errors import ArgumentError, find_name, listing, one_of, shown, warn, whole_number
from metadoe.tables._cells import Column, clean, looks_missing, looks_numeric
from metadoe.tables._rows import Row, decode, read_bytes, text_rows, workbook_rows

_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%1]?|units?|°[CF]?|[kmµμnM]?(?:[gmslLNWVJK]|Pa|Hz|mol)|min|h|bar|rpm|EUR|USD|[$€£]"
)
_TOTAL = re.compile(r"(?:grand )?totals?|sum|summe|mean|average|avg|mittelwert|std\.? ?dev\.?")


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    header: int | None = None,
    skip: Collection[int] = (),
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    text: Collection[str] = (),
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file of up to 100 MB and 10 million cells.

    Encoding, separator, decimal mark and header line are found from the file. Where it could be
    read in two ways, the error names the argument that settles it:

    - `sheet`: a sheet's name, or its position from 0.
    - `header`: the line with the column names, counted from 1 as an editor does; 0 for none.
    - `skip`: lines to leave out, counted in the same way.
    - `separator`, `decimal` ("." or ",") and `encoding` (such as "cp1250").
    - `text`: columns to keep as written, even if they look like numbers.

    `79.8%` becomes 0.798. Error cells such as `#DIV/0!` are missing values, with a warning.
    """
    if not isinstance(path, str | os.PathLike):
        raise ArgumentError(f"path must be the name of a file, not {shown(path)}.")
    if decimal is not None:
        one_of("decimal mark", decimal, ".,")
    try:
        content = read_bytes(Path(path).expanduser())
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise ArgumentError("it is an old or encrypted workbook. Save it as xlsx or CSV.")
        if content.startswith(b"PK\x03\x04"):
            rows = workbook_rows(content, sheet)
        else:
            rows, separator = text_rows(decode(content, encoding), separator)
        left_out = {skip} if isinstance(skip, int) else set(skip)
        columns = _columns([row for row in rows if row[0] not in left_out], header, separator)
        names = [column.name for column in columns]
        wanted = [text] if isinstance(text, str) else text
        verbatim = {find_name("column", name, names) for name in wanted}
        marks = {mark for each in columns if each.name not in verbatim for mark in each.marks}
        return pd.DataFrame(
            {
                column.name: column.text()
                if column.name in verbatim
                else column.values(decimal or column.decimal(marks, separator))
                for column in columns
            }
        )
    except ArgumentError as error:
        raise ArgumentError(f"Cannot read {os.fspath(path)!r}: {error}") from error.__cause__


def _columns(rows: list[Row], header: int | None, separator: str | None) -> list[Column]:
    if not rows:
        raise ArgumentError("it is empty. Check that the export worked.")
    header = _find_header(rows) if header is None else whole_number("header", header)
    titles = dict(rows).get(header, [])
    if header and not titles:
        raise ArgumentError(f"line {header} is empty. Give header= the line with the column names.")
    body = [row for row in rows if row[0] > header]
    if body and _is_units(body[0][1], body[1:50]):
        warn(f"Line {body[0][0]} holds units, not values, and is left out.")
        body = body[1:]
    if not body:
        raise ArgumentError(f"it has the column names {listing(titles)}, but no rows below them.")
    if separator is not None:
        _check_widths(body, len(titles or body[0][1]), separator)
    _refuse_totals(body)

    lines, columns = [line for line, _ in body], []
    for j in range(max(len(titles), *(len(cells) for _, cells in body))):
        name = " ".join(clean(str(_cell(titles, j))).splitlines())
        cells = [row[j] if j < len(row) else "" for _, row in body]
        if name or any(cell != "" for cell in cells):
            columns.append(Column(name or f"column {j + 1}", cells, lines))
    name, repeats = Counter(column.name for column in columns).most_common(1)[0]
    if repeats > 1:
        raise ArgumentError(
            f"line {header} has {repeats} columns called {name!r}. Rename them, or if the names "
            "are on another line, give it as header=."
        )
    return columns


def _find_header(rows: list[Row]) -> int:
    """The line of names above the first line of values; 0 if the file starts with values."""
    sample = [cells for _, cells in rows[len(rows) // 2 :][:50]]
    used, numeric = _usual_columns(sample)
    needed = [j for j in used if j or len(used) == 1]  # A saved index column has no name.
    found: list[Row] = []
    for line, cells in rows[:100]:
        among = [_cell(cells, j) for j in numeric]
        words = [cell for cell in among if not looks_numeric(cell) and not looks_missing(cell)]
        full = all(_cell(cells, j) != "" for j in needed)
        if not numeric and full:
            return line
        if not words and any(map(looks_numeric, among)):
            if not found and any(not looks_numeric(cell) for cell in cells if cell != ""):
                break
            if not found and (len(used) > 1 or line != rows[0][0]):
                warn(f"The values from line {line} on have no names. If they do, give header=.")
            return _choose_header(found, sample)
        if full and words and not (found and any(map(looks_numeric, among))):
            found.append((line, cells))
    if found or len(rows) == 1:
        return (found or rows)[0][0]
    raise ArgumentError(
        "its column names cannot be told from its values. Give their line as header=, "
        "or header=0 if there are none."
    )


def _choose_header(found: list[Row], sample: list[list[Any]]) -> int:
    """Choose among the lines of text above the values."""
    if len(found) > 1 and _is_units(found[-1][1], [(0, cells) for cells in sample]):
        found = found[:-1]
    if len(found) > 1 and found[-1][0] == found[-2][0] + 1:
        (upper, above), (lower, below) = found[-2:]
        if len(set(above)) == len(above) >= len(below) and (
            len(above) > 1 or any(map(looks_numeric, str(below[0]).split()))
        ):
            raise ArgumentError(
                f"line {upper} ({shown(above[0])}) and line {lower} ({shown(below[0])}) could both "
                f"be the column names. Correct a slip there, or say header={lower}, "
                f"or header={upper} with skip=[{lower}]."
            )
        if len(below) == 1:
            warn(f"The name is taken from line {lower}, {below[0]!r}. If it is not, give header=.")
    return found[-1][0] if found else 0


def _usual_columns(sample: list[list[Any]]) -> tuple[list[int], list[int]]:
    """The positions that most rows fill, and those that mostly hold numbers."""
    used, numeric = [], []
    for j in range(max(map(len, sample), default=0)):
        cells = [row[j] for row in sample if not looks_missing(_cell(row, j))]
        if 2 * len(cells) > len(sample):
            used.append(j)
        if cells and 2 * sum(map(looks_numeric, cells)) >= len(cells):
            numeric.append(j)
    return used, numeric


def _is_units(cells: list[Any], below: list[Row]) -> bool:
    among = [_cell(cells, j) for j in _usual_columns([row for _, row in below])[1]]
    words = [cell for cell in among if not looks_missing(cell)]
    if not words:
        return set(cells) - {""} == {"-"}
    return all(not looks_numeric(w) and _UNIT.fullmatch(str(w)) for w in words)


def _check_widths(body: list[Row], width: int, separator: str) -> None:
    for line, cells in body:
        if any(cells[width:]):
            raise ArgumentError(
                f"line {line} has {len(cells)} cells, but the table has {width} columns. Put "
                f"quotes around values that hold {separator!r}, or check separator= and header=."
            )
    filled = max(len(cells) - next(i for i, c in enumerate(cells[::-1]) if c) for _, cells in body)
    if short := [line for line, cells in body if len(cells) < filled]:
        warn(f"Cells are lacking at the end of line {listing(short)}. They are read as missing.")


def _refuse_totals(body: list[Row]) -> None:
    firsts = [str(next(cell for cell in cells if cell != "")).lower() for _, cells in body]
    if len(body) > 2 and _TOTAL.fullmatch(firsts[-1].rstrip(":")) and firsts.count(firsts[-1]) == 1:
        line = body[-1][0]
        if not _TOTAL.fullmatch(firsts[0]):
            raise ArgumentError(
                f"line {line} looks like a {firsts[-1]!r} of the rows above, not a run. Leave it "
                f"out with skip=[{line}], or rename it."
            )


def _cell(cells: list[Any], j: int) -> Any:
    return cells[j] if j < len(cells) else ""
