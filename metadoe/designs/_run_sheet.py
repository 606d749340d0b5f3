"""Run sheets, for runs that are made by hand."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from metadoe.designs._levels import Integers
from metadoe.errors import ArgumentError, MetadoeError, listing, shown
from metadoe.tables import read_table

_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")
_MOST_ROWS = 1_048_575


def sheet_rows(
    settings: list[dict[str, Any]], blocks: Integers, responses: Any, replications: int, seed: int
) -> list[list[Any]]:
    """The header, and the runs in random order within each block."""
    names = list(settings[0])
    responses = _response_names(responses, names)
    runs = len(settings) * replications
    if runs > _MOST_ROWS:
        raise ArgumentError(
            f"A sheet holds {_MOST_ROWS:,} runs, not {runs:,}. Use fewer replications."
        )
    points = np.random.default_rng(seed).permutation(runs) % len(settings)
    points = points[np.argsort(blocks[points], kind="stable")]
    own = {"run": np.arange(1, runs + 1), "point": points}
    if blocks.max() > 1:
        own["block"] = blocks[points]
    header = [*(_unused(name, [*names, *responses]) for name in own), *names, *responses]
    numbers = np.column_stack(list(own.values())).tolist()
    return [
        header,
        *([*row, *settings[row[1]].values(), *[None] * len(responses)] for row in numbers),
    ]


def write_sheet(path: Path, rows: list[list[Any]], overwrite: bool) -> None:
    """Write CSV, TSV or xlsx, by the path's ending."""
    suffix = path.suffix.lower()
    if suffix not in (*_SEPARATORS, ".xlsx"):
        raise ArgumentError(f"A sheet's name must end in .csv, .tsv or .xlsx, not {path.name!r}.")
    if not overwrite and (filled := _filled_columns(path, rows)):
        raise ArgumentError(
            f"{str(path)!r} holds values of {listing(filled)} that would be lost. "
            "Choose another name, or pass overwrite=True."
        )
    content = _workbook(rows) if suffix == ".xlsx" else _text(rows, _SEPARATORS[suffix])
    try:
        path.write_bytes(content)
    except OSError as error:
        raise MetadoeError(
            f"Cannot write {str(path)!r}: {error.strerror}. Check that its folder exists and "
            "that no other program has it open."
        ) from error


def _response_names(responses: Any, factors: list[str]) -> list[str]:
    if responses is None:
        return [_unused("y", factors)]
    many = isinstance(responses, Iterable) and not isinstance(responses, str)
    names = list(responses) if many else [responses]
    if not all(isinstance(n, str) and n for n in names) or len({*names} - {*factors}) < len(names):
        raise ArgumentError(
            f"responses must be names that differ from each other and from the factors, "
            f"not {shown(responses)}."
        )
    return names


def _unused(name: str, taken: Sequence[str]) -> str:
    return _unused(name + "_", taken) if name in taken else name


def _filled_columns(path: Path, rows: list[list[Any]]) -> list[str]:
    """The columns that the new sheet leaves empty or lacks, and an earlier one has values in."""
    try:
        earlier = read_table(path).dropna(axis=1, how="all")
    except (MetadoeError, OSError, ValueError):
        return []
    written = [name.strip() for name, cell in zip(*rows[:2], strict=True) if cell is not None]
    return [name for name in earlier.columns if name.strip() not in [*written, "block"]]


def _text(rows: list[list[Any]], separator: str) -> bytes:
    stream = io.StringIO()
    csv.writer(stream, delimiter=separator).writerows(
        [f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row]
        for row in rows
    )
    # Without a byte-order mark Excel misreads anything but ASCII.
    return stream.getvalue().encode("utf-8" if stream.getvalue().isascii() else "utf-8-sig")


def _workbook(rows: list[list[Any]]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter
    from openpyxl.utils.exceptions import IllegalCharacterError

    book = Workbook()
    sheet = book.worksheets[0]
    sheet.title, sheet.freeze_panes = "runs", "A2"
    for i, row in enumerate(rows, 1):
        for j, value in enumerate(row, 1):
            try:
                cell = sheet.cell(i, j, value)
            except IllegalCharacterError:
                raise ArgumentError(
                    f"A workbook cannot hold the control character in {shown(value)}. "
                    "Remove it, or write a CSV file."
                ) from None
            if isinstance(value, str):
                cell.data_type, cell.number_format = "s", "@"
            if i == 1:
                cell.font = Font(bold=True)
                sheet.column_dimensions[get_column_letter(j)].width = max(len(value) + 3, 10)
    book.save(stream := io.BytesIO())
    return stream.getvalue()
