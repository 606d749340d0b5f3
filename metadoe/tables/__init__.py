"""Reading a table from a file, as people save them."""

from metadoe.tables._read_table import read_table
from metadoe.tables._reader import MAX_BYTES, Row, list_rows, read_bytes
from metadoe.tables._sheets import write_sheet
from metadoe.tables._writing import unless_marked, write_file

__all__ = [
    "MAX_BYTES",
    "Row",
    "list_rows",
    "read_bytes",
    "read_table",
    "unless_marked",
    "write_file",
    "write_sheet",
]
