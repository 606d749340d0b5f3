"""From the cells of a column, as people write them, to typed values."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from metadoe.errors import ArgumentError, listing, shown, warn

_PLAIN = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_NUMBER = {
    decimal: re.compile(
        rf"(?P<whole>[0-9]*|[1-9][0-9]{{0,2}}(?P<group>[{thousands} '’])"
        r"(?:[0-9]{2,3}(?P=group))*[0-9]{3})"
        rf"(?P<fraction>[{decimal}][0-9]*)?(?:[eE](?P<exponent>[-+]?[0-9]{{1,4}}))?"
    )
    for decimal, thousands in (".,", ",.")
}
_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—−", "-"))
_INVISIBLE = re.compile("[\u200b\u200e\u200f\ufeff]")
_ERROR = re.compile(r"#(?:[A-ZА-Я_¡¿][\w/ ]*[!?]|N/[ADB]|NV|#+)|Err:\d+")
_MISSING = {"na", "n/a", "n.a.", "nan", "null", "none", "<na>", "-", "--", ".", "?"}
_TRUTHS = {"true": True, "false": False, "wahr": True, "falsch": False, "vrai": True, "faux": False}
_AMBIGUOUS = re.compile(r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}")


def parse(cell: Any, decimal: str) -> int | float | None:
    """A cell's number with this decimal mark, or None. `79.8%` is 0.798, and `(5)` is -5."""
    if not isinstance(cell, str):
        return cell if type(cell) in (int, float) else None
    if _PLAIN.fullmatch(cell) and (decimal == "." or "." not in cell):
        return int(cell) if len(cell) < 19 and cell.lstrip("+-").isdigit() else float(cell)
    if len(cell) > 60 or re.search("[²³¹⁰-⁹₀-₉]", cell):
        return None
    text = _normal(cell)
    if text.lower().lstrip("+-") in ("inf", "infinity", "∞"):
        return -math.inf if text.startswith("-") else math.inf
    text = re.sub(r"^\((.*)\)$|^(.*[0-9])-$", r"-\1\2", text)
    sign, digits, percent = _parts(text)
    match = _NUMBER[decimal].fullmatch(digits)
    if not match or not (match["whole"] or len(match["fraction"] or "") > 1):
        return None
    whole = sign + re.sub(r"\D", "", match["whole"])
    if not (match["fraction"] or match["exponent"] or percent) and len(whole) < 19:
        return int(whole)
    exponent = int(match["exponent"] or 0) - 2 * percent
    return float(f"{whole}.{(match['fraction'] or '')[1:]}e{exponent}")


def looks_numeric(cell: Any) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def looks_missing(cell: Any) -> bool:
    """Whether a cell among numbers would stand for a missing one."""
    return isinstance(cell, str) and (
        not cell or _normal(cell).lower() in _MISSING or bool(_ERROR.fullmatch(cell))
    )


def clean(cell: str) -> str:
    """Text as it was meant: accents composed, and the mark that guards a formula removed."""
    text = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell).replace("\xa0", " ")).strip()
    return re.sub(r"^'(?='*\s*[-=+@])", "", text)


class Column:
    """One column's raw cells, with their line numbers for messages."""

    def __init__(self, name: str, cells: Sequence[Any], lines: Sequence[int]) -> None:
        self.name, self.cells, self.lines = name, cells, lines
        self.marks: dict[str, str] = {}  # a decimal mark, and a cell that can have no other
        self.ambiguous: list[str] = []  # cells such as 1,234, whose value depends on the mark
        for cell in dict.fromkeys(cells):
            if not isinstance(cell, str) or cell.isdigit():
                continue
            if _PLAIN.fullmatch(cell) and not _AMBIGUOUS.fullmatch(cell):
                if "." in cell:
                    self.marks.setdefault(".", cell)
                continue
            point, comma = parse(cell, "."), parse(cell, ",")
            if point is not None and comma is not None:
                self.ambiguous += [cell] * (point != comma)
            elif point is not None or comma is not None:
                self.marks.setdefault("." if comma is None else ",", cell)

    def decimal(self, others: set[str], separator: str | None) -> str:
        """The decimal mark that this column shows, or else the one that the `others` show."""
        if len(self.marks) == 2:
            raise ArgumentError(
                f"{self.name!r} has a decimal point in {self._at(self.marks['.'])} and a decimal "
                f"comma in {self._at(self.marks[','])}. Correct one, or keep the column as "
                f"written with text=[{self.name!r}]."
            )
        if self.marks or not self.ambiguous:
            return next(iter(self.marks), ".")
        points = not any("," in cell for cell in self.ambiguous)
        if points and separator == ",":
            return "," if others == {","} else "."
        if len(others) == 1:
            return next(iter(others))
        beside_hundreds = any(re.fullmatch(r"-?\d{3}", str(cell)) for cell in self.cells)
        if points and separator != ";" and not beside_hundreds:
            return "."
        cell = self.ambiguous[0]
        raise ArgumentError(
            f"in {self.name!r}, {self._at(cell)} may be {parse(cell, '.')} or {parse(cell, ',')}. "
            "Say decimal='.' for the first, or decimal=',' for the second."
        )

    def text(self) -> pd.Series:
        """The column as written."""
        return pd.Series([clean(str(cell)) or math.nan for cell in self.cells])

    def values(self, decimal: str) -> pd.Series:
        """Numbers, True and False, or text, with NaN for what is missing."""
        numbers = [parse(cell, decimal) for cell in self.cells]
        rest = [cell for cell, number in zip(self.cells, numbers, strict=True) if number is None]
        errors = {cell for cell in set(rest) if isinstance(cell, str) and _ERROR.fullmatch(cell)}
        if errors:
            first = next(cell for cell in rest if cell in errors)
            warn(f"In {self.name!r}, error cells such as {self._at(first)} are read as missing.")
        missing = {cell for cell in set(rest) if looks_missing(cell)}
        words, counted = [cell for cell in rest if cell not in missing], len(numbers) - len(rest)
        if counted and not words:
            self._refuse_mixed_percentages(numbers)
            if marks := missing - errors - {""}:
                warn(f"In {self.name!r}, {listing(sorted(marks))} is read as missing.")
            return pd.Series([math.nan if number is None else number for number in numbers])
        if words and (counted >= len(words) or all(map(looks_numeric, words))):
            self._report_words(words, counted, decimal)
        typed = [
            math.nan if cell == "" or cell in errors else _word(cell, number, counted >= len(words))
            for cell, number in zip(self.cells, numbers, strict=True)
        ]
        distinct = list(dict.fromkeys(value for value in typed if value == value))
        if distinct and all(str(value).lower() in _TRUTHS for value in distinct):
            return pd.Series([_TRUTHS.get(str(value).lower(), value) for value in typed])
        self._warn_of_similar_levels(value for value in distinct if isinstance(value, str))
        return pd.Series(typed)

    def _at(self, cell: Any) -> str:
        return f"{shown(cell)} (line {self.lines[self.cells.index(cell)]})"

    def _report_words(self, words: list[Any], counted: int, decimal: str) -> None:
        """A stray word among numbers is a slip. A word that recurs may be a level."""
        word, keep = words[0], f"keep the column as written with text=[{self.name!r}]"
        if looks_numeric(word):
            raise ArgumentError(
                f"in {self.name!r}, {self._at(word)} is no number with decimal={decimal!r}. "
                f"Correct it or decimal=, or {keep}."
            )
        if len(set(words)) == len(words) or counted > 4 * len(words):
            raise ArgumentError(
                f"{self.name!r} holds numbers, but also {self._at(word)}. Correct or empty that "
                f"cell, leave its line out with skip=[{self.lines[self.cells.index(word)]}], "
                f"or {keep}."
            )
        warn(f"{self.name!r} mixes numbers with text such as {self._at(word)}. Both are kept.")

    def _refuse_mixed_percentages(self, numbers: list[Any]) -> None:
        kinds = {
            isinstance(cell, str) and cell.endswith(("%", "％")): cell
            for cell, number in zip(self.cells, numbers, strict=True)
            if number
        }
        if len(kinds) == 2:
            raise ArgumentError(
                f"{self.name!r} has a percentage in {self._at(kinds[True])} but none in "
                f"{self._at(kinds[False])}. Write all of them in one way."
            )

    def _warn_of_similar_levels(self, levels: Iterable[str]) -> None:
        seen: dict[str, str] = {}
        for level in levels:
            twin = seen.setdefault(_normal(level).casefold().rstrip("."), level)
            if twin != level:
                warn(
                    f"{self.name!r} has both {twin!r} and {level!r}, which count as different "
                    "levels. If they are the same, spell them alike."
                )
                return


def _word(cell: Any, number: float | None, mostly_numbers: bool) -> Any:
    """A cell in a column with text: 5 is a number there, but a label such as 007 is not."""
    if number is not None and (mostly_numbers or str(number) == cell):
        return number
    return clean(cell) if isinstance(cell, str) else cell


def _normal(cell: str) -> str:
    return unicodedata.normalize("NFKC", clean(cell)).translate(_DASHES)


def _parts(text: str) -> tuple[str, str, bool]:
    """Sign, digits and whether there is a per cent sign. A currency sign is dropped."""
    percent = text.endswith("%")
    text = re.sub(r"^([-+]?) ?[$€£¥] ?| ?[$€£¥%]$", r"\1", text)
    sign = text[:1] if text.startswith(("-", "+")) else ""
    return sign, text[len(sign) :].lstrip(), percent
