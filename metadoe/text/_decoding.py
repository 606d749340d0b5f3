"""The text in a file's bytes, whatever its encoding."""

import codecs
import re

from metadoe.errors import ArgumentError, warn

_BOMS = (  # byte-order marks
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A terminal's codes for colours, titles and moving the cursor.
COLOURS = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\)|[()][A-Z0-9])")
_CONTROL = re.compile(r"[\x01-\x08]")
_BLOCK = 2**20


def decode(content: bytes, encoding: str | None) -> str:
    """The text of a file: by `encoding`, by its byte-order mark, or else by what fits."""
    text, doubt = decode_quietly(content, encoding)
    if _CONTROL.search(text[:10_000]):
        raise ArgumentError("it is not a text file. Save the table as CSV or xlsx.")
    if doubt:
        warn(doubt)
    return text


def decode_quietly(content: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text, and what there is to say if its encoding was guessed."""
    chosen = encoding or next((name for mark, name in _BOMS if content.startswith(mark)), None)
    head, doubt = content[:1000], ""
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
        doubt = (
            f"The file is not UTF-8, so it was read as Windows-1252: line {line} has "
            f"{example[0]!r}. If that is wrong, name the code page with encoding=."
        )
    return text.lstrip("\ufeff").replace("\0", "").rstrip("\x1a"), doubt


def as_utf8(content: bytes, encoding: str | None) -> bytes:
    """What `decode` gives, in UTF-8. A file in UTF-8 is not copied, and keeps its first mark."""
    marked = b"\0" in content or content.endswith(b"\x1a")
    if encoding or marked or _CONTROL.search(content[:10_000].decode("latin-1")):
        return decode(content, encoding).encode(errors="replace")
    if content.isascii():
        return content
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(content), _BLOCK):
            decoder.decode(content[start : start + _BLOCK], start + _BLOCK >= len(content))
    except UnicodeDecodeError:
        return decode(content, None).encode()
    return content
