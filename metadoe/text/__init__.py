"""From bytes to text, and from text to numbers, for every reader of files and of output.

Workers import this package, so it must load without pandas.
"""

from metadoe.text._decoding import COLOURS, as_utf8, decode, decode_quietly
from metadoe.text._numbers import (
    PLAIN,
    clean,
    is_error,
    looks_missing,
    looks_numeric,
    normal,
    parse,
)

__all__ = [
    "COLOURS",
    "PLAIN",
    "as_utf8",
    "clean",
    "decode",
    "decode_quietly",
    "is_error",
    "looks_missing",
    "looks_numeric",
    "normal",
    "parse",
]
