"""The reader of text files and workbooks.

A sample of lines gives the separator and then the layout. pandas parses the rows below the names
if they are all alike; otherwise they are gathered one by one. Last, each column gets its type.
"""

from metadoe.tables._reader._frame import as_frame
from metadoe.tables._reader._rows import MAX_BYTES, TOO_LARGE, Row, read_bytes
from metadoe.tables._reader._source import list_rows, open_source

__all__ = ["MAX_BYTES", "TOO_LARGE", "Row", "as_frame", "list_rows", "open_source", "read_bytes"]
