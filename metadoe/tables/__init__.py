"""Reading a table from a file, as people save them."""

from metadoe.tables._memory import (
    as_pandas,
    as_record,
    as_table,
    holds_times,
    refuse_times,
    with_text_names,
)
from metadoe.tables._plan import Plan, is_plan
from metadoe.tables._read_table import read_table
from metadoe.tables._reader import MAX_BYTES, Row, list_rows, read_bytes
from metadoe.tables._sheets import checksum, write_sheet
from metadoe.tables._writing import unless_marked, write_file

__all__ = [
    "MAX_BYTES",
    "Plan",
    "Row",
    "as_pandas",
    "as_record",
    "as_table",
    "checksum",
    "holds_times",
    "is_plan",
    "list_rows",
    "read_bytes",
    "read_table",
    "refuse_times",
    "unless_marked",
    "with_text_names",
    "write_file",
    "write_sheet",
]
