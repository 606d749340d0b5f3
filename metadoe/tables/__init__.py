"""Reading a table from a file, as people save them."""

from metadoe.tables._cells import clean, parse
from metadoe.tables._read_table import read_table
from metadoe.tables._rows import (
    MAX_BYTES,
    WHITESPACE,
    Row,
    decode,
    read_bytes,
    text_rows,
    workbook_rows,
)
from metadoe.tables._sheets import write_sheet
from metadoe.tables._writing import unless_marked, write_file

__all__ = [
    "MAX_BYTES",
    "WHITESPACE",
    "Row",
    "clean",
    "decode",
    "parse",
    "read_bytes",
    "read_table",
    "text_rows",
    "unless_marked",
    "workbook_rows",
    "write_file",
    "write_sheet",
]
