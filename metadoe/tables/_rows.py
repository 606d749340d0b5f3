"""Text files and workbooks as numbered rows of raw cells."""

import codecs
import csv
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

from metadoe.errors import ArgumentError, MetadoeError, find_name, listing, shown, warn
from metadoe.tables._cells import looks_numeric

Row: TypeAlias = tuple[int, list[Any]]
"""A line number from 1, and that line's cells. An empty cell is ""."""

MAX_BYTES = 100_000_000  # of a file, and of a workbook once unpacked
MAX_CELLS = 10_000_000
WHITESPACE = " "

_BOMS = (  # byte-order marks
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TOO_LARGE = "Split it, or load it with pandas and pass the DataFrame."


def read_bytes(path: Path) -> bytes:
    """A file's content, within the size limit."""
    try:
        size = path.stat().st_size
        if size <= MAX_BYTES:
            with path.open("rb") as file:
                content = file.read(MAX_BYTES + 1)
            size = len(content)
    except OSError as error:
        raise ArgumentError(f"{error.strerror}. Check the path.") from None
    if size > MAX_BYTES:
        raise ArgumentError(f"it has {size:,} bytes, and the limit is {MAX_BYTES:,}. {_TOO_LARGE}")
    return content


def decode(content: bytes, encoding: str | None) -> str:
    """The text of a file: by `encoding`, by its byte-order mark, or else by what fits."""
    chosen = encoding or next((name for mark, name in _BOMS if content.startswith(mark)), None)
    head = content[:1000]
    if chosen is None and head.count(0) > len(head) / 4:
        chosen = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(chosen or "utf-8")
    except LookupError:
        raise ArgumentError(f"encoding={encoding!r} is unknown. Try 'cp1252' or 'utf-8'.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        # Western text has its accents singly, among plain letters. Other scripts come in runs.
        foreign = re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d\x00-\x08]", content)
        if chosen or foreign or not content.decode("utf-8", "ignore").isascii():
            raise ArgumentError(
                f"line {line} is not {chosen or 'utf-8'} text. Save the file as UTF-8, or name its "
                "code page, as in encoding='cp1252' or encoding='cp1251'."
            ) from None
        text = content.decode("cp1252")
        example = re.findall(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text[max(error.start - 20, 0) :][:60])
        warn(
            f"The file is not UTF-8, so it was read as Windows-1252: line {line} has "
            f"{example[0]!r}. If that is wrong, name the code page with encoding=."
        )
    text = text.lstrip("\ufeff").replace("\0", "").rstrip("\x1a")
    if re.search(r"[\x01-\x08]", text[:10_000]):
        raise ArgumentError("it is not a text file. Save the table as CSV or xlsx.")
    return text


def text_rows(text: str, separator: str | None) -> tuple[list[Row], str]:
    """The rows of delimited text, and the separator that was used."""
    text = re.sub(r"(?m)^```\w*$", "", text.replace("\r\n", "\n").replace("\r", "\n"))
    if hint := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        separator, text = separator or hint[1], text[hint.end() :]
    if separator is not None and (not isinstance(separator, str) or len(separator) != 1):
        raise ArgumentError(f"separator must be one character, not {shown(separator)}.")
    separator = separator or _separator(text[:200_000])
    if text.count(separator) + text.count("\n") > MAX_CELLS and separator != WHITESPACE:
        raise _too_many_cells()
    return _limited(_split(text, separator, strict=True)), separator


def workbook_rows(content: bytes, sheet: str | int | None) -> list[Row]:
    """The rows of the chosen sheet, or of the only one that holds a table."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            # Reading stops at the size that an entry declares, so these cannot be understated.
            size = sum(entry.file_size for entry in archive.infolist())
        if size > MAX_BYTES:
            raise ArgumentError(
                f"it unpacks to {size:,} bytes, and the limit is {MAX_BYTES:,}. {_TOO_LARGE}"
            )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            page = _choose_sheet(_workbook(content, values=True), sheet)
            rows = _limited(_sheet_rows(page))
            if any("" in cells for _, cells in rows) or len({len(c) for _, c in rows}) > 1:
                _warn_of_uncomputed(rows, _workbook(content, values=False)[page.title])
        return rows
    except MetadoeError:
        raise
    except Exception as error:  # A damaged archive fails in many ways, deep inside openpyxl.
        raise ArgumentError(
            f"it is not a readable xlsx workbook ({shown(error)}). Save it again as xlsx or CSV."
        ) from error


def _split(text: str, separator: str, *, strict: bool) -> Iterator[Row]:
    if separator == WHITESPACE:
        text = re.sub(r"(?m)^[ \t]+", "", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if strict and reader.line_num > line and _holds_further_rows(cells, separator):
                raise csv.Error("a quotation mark is never closed")
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise ArgumentError(f"line {line}: {error}. Check its quotation marks.") from None


def _holds_further_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell of several lines holds what looks like further rows of numbers."""
    later = (line for cell in cells for line in cell.split("\n")[1:] if line)
    return any(
        (separator in line or len(cells) == 1) and any(map(looks_numeric, line.split(separator)))
        for line in later
    )


def _separator(text: str) -> str:
    """The separator that splits the most lines, or a tab for a file of one column."""
    lines = [line.strip() for line in text.split("\n")[:200] if line.strip()]
    shares = {}
    for separator in "\t;|,":
        rows = itertools.islice(_split(text, separator, strict=False), 200)
        widths = Counter(len(cells) for _, cells in rows)
        shares[separator] = 1 - widths[1] / max(widths.total(), 1)
    # Commas also stand in numbers and names, so any other separator that fits comes first.
    for separator in "\t;|":
        if shares[separator] >= min(0.5, shares[","]) and shares[separator] > 0.3:
            return separator

    body = list(itertools.dropwhile(lambda line: not looks_numeric(line.strip('"')), lines))
    if body and sum(looks_numeric(line.strip('"')) for line in body) >= 0.8 * len(body):
        heading = lines[: -len(body)][-1:]
        names = next(csv.reader(heading), [])
        split = ["," in line and '"' not in line for line in body]
        if not heading and all(split):
            raise ArgumentError(
                f"{body[0]!r} may be one number or two columns. Say separator=',' for columns, "
                "or separator=';' for one column of decimal commas."
            )
        if (len(names) < 2 or not all(split)) and not (shares[","] > 0.9 and len(names) > 1):
            spaced = all(" " in line for line in body) and all(" " in name for name in names)
            return WHITESPACE if spaced and len(names) == 1 and not any(split) else "\t"
    if shares[","] > 0.3:
        return ","
    words = [line.split() for line in lines[len(lines) // 2 :]]
    columns = words and all(len(each) > 1 and any(map(looks_numeric, each)) for each in words)
    return WHITESPACE if columns else "\t"


def _limited(rows: Iterable[Row]) -> list[Row]:
    kept, width = [], 0
    for row in rows:
        kept.append(row)
        width = max(width, len(row[1]))
        if width * len(kept) > MAX_CELLS:
            raise _too_many_cells()
    return kept


def _too_many_cells() -> ArgumentError:
    return ArgumentError(f"it has more cells than the limit of {MAX_CELLS:,}. {_TOO_LARGE}")


def _workbook(content: bytes, *, values: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)


def _sheet_rows(page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # The size that a sheet states is often wrong.
    seen = 0
    for line, values in enumerate(page.iter_rows(values_only=True), 1):
        seen += max(len(values), MAX_CELLS // 2**21)  # Empty rows count, past a sheet's last.
        if seen > MAX_CELLS:
            raise _too_many_cells()
        cells = [v.strip() if isinstance(v, str) else "" if v is None else v for v in values]
        if any(cell != "" for cell in cells):
            yield line, cells


def _choose_sheet(book: Any, sheet: str | int | None) -> Any:
    pages = {page.title: page for page in book.worksheets}
    if isinstance(sheet, int) and 0 <= sheet < len(pages):
        return book.worksheets[sheet]
    if sheet is not None:
        return pages[find_name("sheet", sheet, pages)]
    visible = [page for page in pages.values() if page.sheet_state == "visible"]
    tops = {page.title: list(itertools.islice(_sheet_rows(page), 100)) for page in visible}
    numeric = [
        title
        for title, rows in tops.items()
        if sum(any(map(looks_numeric, cells)) for _, cells in rows) > 1
    ]
    fitting = numeric or [title for title, rows in tops.items() if rows]
    if len(fitting) > 1:
        raise ArgumentError(
            f"the sheets {listing(fitting)} all hold tables. Choose one: sheet={fitting[0]!r}."
        )
    return pages[fitting[0]] if fitting else book.worksheets[0]


def _warn_of_uncomputed(rows: list[Row], formulas: Any) -> None:
    """A workbook written by a program has formulas, but no values for them."""
    values = dict(rows)
    lost = [
        line
        for line, cells in _sheet_rows(formulas)
        for cell, value in itertools.zip_longest(cells, values.get(line, ()), fillvalue="")
        if value == "" and str(cell).startswith("=")
    ]
    if lost:
        warn(
            f"Formulas have no stored value (first in row {lost[0]}), so they are read as missing. "
            "Open the workbook in a spreadsheet and save it to compute them."
        )
