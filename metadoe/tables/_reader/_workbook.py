"""A workbook's sheet as numbered rows of cells."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from metadoe.errors import (
    ArgumentError,
    MetadoeError,
    MetadoeWarning,
    find_name,
    listing,
    shown,
    warn,
)
from metadoe.tables._reader import _rows
from metadoe.tables._reader._rows import TOO_LARGE, Quoted, Row, check_cells, limited
from metadoe.text import clean, looks_numeric

_LITERAL = r'"[^"]*"|\\.|[-/ ()]'  # what a number format shows as it stands
_ROWS_OF_A_SHEET = 2**20


class Formatted(int):
    """A whole number that its cell shows in another way, such as 7 as 007."""

    shown: str

    def __str__(self) -> str:
        return self.shown


def workbook_rows(content: bytes, sheet: str | int | None) -> list[Row]:
    """The rows of the chosen sheet, or of the only one that holds a table."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            # Reading stops at the size that an entry declares, so these cannot be understated.
            size = sum(entry.file_size for entry in archive.infolist())
        if size > _rows.MAX_BYTES:
            raise ArgumentError(
                f"it unpacks to {size:,} bytes, and the limit is {_rows.MAX_BYTES:,}. {TOO_LARGE}"
            )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            page = _choose_sheet(_workbook(content, values=True), sheet)
            rows = limited(_sheet_rows(page))
            if any("" in cells for _, cells in rows) or len({len(c) for _, c in rows}) > 1:
                _warn_of_uncomputed(rows, _workbook(content, values=False)[page.title])
        return rows
    except (MetadoeError, MetadoeWarning, MemoryError):
        raise
    except Exception as error:  # A damaged archive fails in many ways, deep inside openpyxl.
        raise ArgumentError(
            f"it is not a readable xlsx workbook ({shown(error)}). Save it again as xlsx or CSV."
        ) from error


def _workbook(content: bytes, *, values: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)


def _sheet_rows(page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # The size that a sheet states is often wrong.
    seen = 0
    for line, row in enumerate(page.iter_rows(), 1):
        # Empty rows count too, so that a row number far past a sheet's last is refused.
        seen += max(len(row), _rows.MAX_CELLS // (2 * _ROWS_OF_A_SHEET))
        check_cells(seen)
        cells = [_value(cell) for cell in row]
        if any(cell != "" for cell in cells):
            yield line, cells


def _value(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, str) and cell.data_type != "e":
        # Spaces around the text are a slip, unless the cell was formatted to hold text.
        return Quoted(value if cell.number_format == "@" else clean(value))
    if type(value) is int and value >= 0 and cell.number_format != "General":
        return _formatted(value, cell.number_format)
    return "" if value is None else value


def _formatted(value: int, number_format: str) -> int:
    """The number with what a format of digits and fixed text, such as "S"00-000, makes of it."""
    pattern = number_format.partition(";")[0]
    parts = re.findall(f"[0#]|{_LITERAL}", pattern)
    places = [i for i, part in enumerate(parts) if part in "0#"]
    if "".join(parts) != pattern or not places:
        return value
    digits = str(value).zfill(parts.count("0")).rjust(len(places))
    surplus = len(digits) - len(places) + 1  # The first place takes what the others cannot hold.
    parts = [part.strip('"').removeprefix("\\") for part in parts]
    for i, digit in zip(places, [digits[:surplus], *digits[surplus:]], strict=True):
        parts[i] = digit.strip()
    number = Formatted(value)
    number.shown = "".join(parts).strip()
    return number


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
