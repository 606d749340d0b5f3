"""Numbers and words as people and programs write them."""

import math
import re
import unicodedata
from typing import Any

PLAIN = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_NUMBER = {
    decimal: re.compile(
        rf"(?P<whole>[0-9]*|[1-9][0-9]{{0,2}}(?P<group>[{thousands} '’])"
        r"(?:[0-9]{2,3}(?P=group))*[0-9]{3})"
        rf"(?P<fraction>[{decimal}][0-9]*)?(?:[eE](?P<exponent>[-+]?[0-9]{{1,4}}))?"
    )
    for decimal, thousands in (".,", ",.")
}
_ERROR = re.compile(r"#(?:[A-ZА-Я_¡¿][\w/ ]*[!?]|N/[ADB]|NV|#+)|Err:\d+|\*{4,}")
_MISSING = {"na", "n/a", "n.a.", "nan", "-nan", "null", "none", "<na>", "-", "--", *".?*•"}
_LONGEST = 60  # characters of a number that is not plain
_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—−", "-"))
_INVISIBLE = re.compile("[\u200b\u200e\u200f\ufeff]")
_DIGIT = re.compile(r"(?i)\d|inf|∞")
# What no number holds. This spares most text the slower steps.
_NO_NUMBER = re.compile(
    r"[²³¹⁰-⁹₀-₉;|:]|(?i:[abcghj-mo-su-xz])|\d,.*\d\..*,|\d\..*\d,.*[.,]"
)  # quick
# Fortran writes 1.5D+03, and drops the letter from an exponent of three digits: 0.1500+104.
_FORTRAN = re.compile(
    r"([-+]?[0-9]*\.[0-9]+)(?:[dD]([-+][0-9]{1,3})|(?<=[0-9]{4})([-+][1-3][0-9]{2}))"
)


def parse(cell: Any, decimal: str) -> int | float | None:
    """A cell's number with this decimal mark, or None. `79.8%` is 0.798, and `(5)` is -5."""
    if not isinstance(cell, str):
        return cell if isinstance(cell, int | float) and not isinstance(cell, bool) else None
    if PLAIN.fullmatch(cell) and (decimal == "." or "." not in cell):
        return _whole(cell) if cell.lstrip("+-").isdigit() else float(cell)
    if decimal == "," and "." not in cell and PLAIN.fullmatch(pointed := cell.replace(",", ".")):
        return float(pointed)
    if len(cell) > _LONGEST or not _DIGIT.search(cell) or _NO_NUMBER.search(cell):
        return None
    text = normal(cell)
    if text.lower().lstrip("+-") in ("inf", "infinity", "∞"):
        return -math.inf if text.startswith("-") else math.inf
    if decimal == "." and (match := _FORTRAN.fullmatch(text)):
        return float(f"{match[1]}e{match[2] or match[3]}")
    text = re.sub(r"^\((.*)\)$|^(.*[0-9])-$", r"-\1\2", text)
    sign, digits, percent = _parts(text)
    match = _NUMBER[decimal].fullmatch(digits)
    if not match or not (match["whole"] or len(match["fraction"] or "") > 1):
        return None
    whole = sign + re.sub(r"\D", "", match["whole"])
    if not (match["fraction"] or match["exponent"] or percent):
        return _whole(whole)
    exponent = int(match["exponent"] or 0) - 2 * percent
    return float(f"{whole}.{(match['fraction'] or '')[1:]}e{exponent}")


def looks_numeric(cell: Any) -> bool:
    """Whether a cell is a number with either decimal mark."""
    if isinstance(cell, str) and PLAIN.fullmatch(cell.replace(",", ".")):
        return True
    if isinstance(cell, str) and (len(cell) > _LONGEST or _NO_NUMBER.search(cell)):
        return False
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def is_error(cell: Any) -> bool:
    """Whether a cell is a spreadsheet's error, such as #DIV/0!, or Fortran's row of stars."""
    return isinstance(cell, str) and bool(_ERROR.fullmatch(cell))


def looks_missing(cell: Any) -> bool:
    """Whether a cell among numbers would stand for a missing one."""
    if not isinstance(cell, str) or (cell[-1:].isdigit() and not cell.startswith("Err:")):
        return False
    return not cell.strip() or normal(cell).lower() in _MISSING or is_error(cell)


def clean(cell: str) -> str:
    """Text as it was meant: accents composed, and the mark that guards a formula removed."""
    text = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell).replace("\xa0", " ")).strip()
    return re.sub(r"^'(?='*\s*[-=+@])", "", text)


def normal(cell: str) -> str:
    """Text with one kind of dash, digit and space, for comparing."""
    if cell.isascii() and "'" not in cell:
        return cell.strip()
    return unicodedata.normalize("NFKC", clean(cell)).translate(_DASHES)


def _whole(digits: str) -> int | float:
    """An int if a column of 64-bit integers can hold it."""
    return int(digits) if len(digits) < 40 and abs(int(digits)) < 2**63 else float(digits)


def _parts(text: str) -> tuple[str, str, bool]:
    """Sign, digits and whether there is a per cent sign. A currency sign is dropped."""
    percent = text.endswith("%")
    text = re.sub(r"^([-+]?) ?[$€£¥] ?| ?[$€£¥%]$", r"\1", text)
    sign = text[:1] if text.startswith(("-", "+")) else ""
    return sign, text[len(sign) :].lstrip(), percent
