"""The responses in what a program prints."""

import json
import os
import re
from contextlib import suppress
from typing import IO, Any

_ASSIGNMENT = re.compile(r"^[ \t]*([^=\s][^=\n]*?)[ \t]*=[ \t]*([^=\s]+)[ \t\r]*$", re.MULTILINE)


class UnreadableError(Exception):
    """Output that holds no responses. The message continues a sentence about the program."""


def read_text(file: IO[bytes], last: int | None = None) -> str:
    size = file.seek(0, os.SEEK_END)
    file.seek(0 if last is None else max(0, size - last))
    return file.read().decode("utf-8-sig", errors="replace").replace("\r\n", "\n")


def parse_output(text: str) -> Any:
    """JSON or a number, as the whole text or its last line; or else the `name=value` lines."""
    text = text.strip()
    opening = text.rfind("\n{") + 1
    for part in (text, text[opening:], text.rpartition("\n")[2]):
        if not isinstance(value := _literal(part), str):
            return value
    if found := _ASSIGNMENT.findall(text):
        return {name: _literal(value) for name, value in found}
    printed = f"its output ends in {text[-200:]!r}" if text else "its output is empty"
    raise UnreadableError(
        f"{printed}. Print a number, name=value lines or JSON, or pass parse= or output="
    )


def _literal(text: str) -> Any:
    for read in (json.loads, int, float):
        with suppress(ValueError):
            return read(text)
    return {"True": True, "False": False}.get(text, text)
