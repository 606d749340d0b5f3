"""The algebra of regular two-level fractions.

In 2^m runs a factor's column is a product of some of m basic columns, and is written as the integer
whose bits say which. The column of an interaction is then the exclusive or of its factors' columns,
and a word of the defining relation is a set of factors whose columns cancel.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from metadoe.errors import ArgumentError, is_number, listing, shown
from metadoe.factors import Array, default_names

Integers: TypeAlias = NDArray[np.int64]

_UNITS = ("", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX")


@dataclass(frozen=True)
class Fraction:
    """A column and a sign for each factor. The basic factors have the columns 1, 2, 4, ..."""

    columns: tuple[int, ...]
    signs: tuple[int, ...]

    @classmethod
    def of(cls, columns: Iterable[int]) -> Fraction:
        """The fraction with these columns, its independent ones first and all signs positive."""
        reduced = in_own_basis(columns)
        ordered = sorted(reduced, key=lambda column: (column.bit_count() > 1, column))
        return cls(tuple(ordered), (1,) * len(ordered))

    @classmethod
    def find(cls, corners: Array) -> Fraction | None:
        """The fraction whose runs are these rows of -1 and 1, each equally often, if any."""
        low = corners < 0
        _, repeats = np.unique(np.packbits(low, axis=1), axis=0, return_counts=True)
        packed = np.packbits(low ^ low[0], axis=0).T
        columns = in_own_basis(int.from_bytes(column.tobytes()) for column in packed)
        if len(repeats) != 1 << max(columns).bit_length() or np.ptp(repeats) or 0 in columns:
            return None
        first = sum({c for j, c in enumerate(columns) if low[0, j] and _is_basic(columns, j)})
        flipped = (((c & first).bit_count() + int(low[0, j])) % 2 for j, c in enumerate(columns))
        return cls(tuple(columns), tuple(-1 if flip else 1 for flip in flipped))

    @property
    def bits(self) -> int:
        """The number of basic factors."""
        return max(self.columns).bit_length()

    @property
    def runs(self) -> int:
        return 1 << self.bits

    @cached_property
    def resolution(self) -> float:
        """The length of the shortest word; infinite if there is none."""
        return next((n for n, words in enumerate(self.word_counts(), 1) if words), inf)

    def word_counts(self) -> Iterator[int]:
        """The numbers of words of length 1, 2, 3, ..., exactly, by the MacWilliams identities.

        They follow from the sum of each run's levels, so the 2^p words are never listed.
        """
        k = len(self.columns)
        sums, repeats = np.unique(spectrum(self.columns, self.bits), return_counts=True)
        x = sums.astype(np.int64).astype(object)
        before, krawtchouk = x * 0, repeats.astype(object)
        for j in range(k):
            before, krawtchouk = krawtchouk, (x * krawtchouk - (k - j + 1) * before) // (j + 1)
            yield int(krawtchouk.sum()) >> self.bits

    def matrix(self) -> Array:
        """The runs in standard order."""
        low = ~np.arange(self.runs, dtype=np.uint32)
        odd = np.bitwise_count(np.array(self.columns, dtype=np.uint32)[:, None] & low) & 1
        signs = np.array(self.signs, dtype=np.int8)[:, None]
        return np.asarray(((1 - 2 * odd.astype(np.int8)) * signs).T, dtype=float)

    def generators(self, names: Sequence[str]) -> list[str]:
        """`D=AB` and `E=-AC`, with colons in the products if any name is longer than a letter."""
        joint = "" if all(len(name) == 1 and name.isalpha() for name in names) else ":"
        basic = [self.columns.index(1 << bit) for bit in range(self.bits)]
        return [
            f"{names[j]}={'-' * (sign < 0)}"
            + joint.join(names[i] for bit, i in enumerate(basic) if column >> bit & 1)
            for j, (column, sign) in enumerate(zip(self.columns, self.signs, strict=True))
            if j not in basic
        ]


def in_own_basis(vectors: Iterable[int]) -> list[int]:
    """Each bit vector as a combination of the first independent ones among them."""
    pivots: dict[int, tuple[int, int]] = {}
    columns = []
    for vector in vectors:
        column = 0
        while pivot := pivots.get(vector.bit_length()):
            vector, column = vector ^ pivot[0], column ^ pivot[1]
        if vector:
            new = 1 << len(pivots)
            pivots[vector.bit_length()] = (vector, column ^ new)
            column = new
        columns.append(column)
    return columns


def walsh(values: Array) -> Array:
    """The Walsh-Hadamard transform along the last axis."""
    half = values.shape[-1] // 2
    for _ in range(half.bit_length()):
        even, odd = values[..., ::2], values[..., 1::2]
        values = np.empty(values.shape)
        np.add(even, odd, out=values[..., :half])
        np.subtract(even, odd, out=values[..., half:])
    return values


def spectrum(columns: Sequence[int], bits: int) -> Array:
    """For each run, the sum of the levels of these columns."""
    return walsh(np.bincount(columns, minlength=1 << bits).astype(float))


def roman(resolution: float) -> str:
    """A resolution as it is written."""
    tens, units = divmod(int(resolution), 10)
    return "X" * tens + _UNITS[units] if tens < 4 else str(int(resolution))


def parse_resolution(value: Any) -> int:
    """A resolution given as a number or a Roman numeral."""
    written = {text: n for n in range(3, 40) for text in (roman(n), str(n))}
    number = written.get(value.strip().upper()) if isinstance(value, str) else value
    if number is None or not is_number(number) or number != int(number) or number < 3:
        raise ArgumentError(
            f"resolution must be 3, 4, 5, ... or 'III', 'IV', 'V', ..., not {shown(value)}. "
            "Below III, main effects cannot be told apart."
        )
    return int(number)


def parse_generators(generators: Any, names: Sequence[str]) -> Fraction:
    """Read generators like `E=-AC`. One without a left side defines one of the last factors."""
    texts = re.split(r"\s*[,;]\s*", generators) if isinstance(generators, str) else generators
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise ArgumentError(
            f"generators must be a list such as ['D=AB', 'E=-AC'], not {shown(generators)}."
        )
    if len(texts) >= len(names):
        raise ArgumentError(
            f"{len(texts)} generators are too many for {len(names)} factors. "
            "Each generator defines one of the factors from the others."
        )
    defined: dict[int, tuple[int, list[int]]] = {}
    for default, text in enumerate(texts, len(names) - len(texts)):
        target, sign, product = _read_generator(text, names, default)
        if target in defined:
            raise ArgumentError(f"Two generators define {names[target]!r}. Keep one.")
        defined[target] = (sign, product)
    basic = [j for j in range(len(names)) if j not in defined]
    known = {j: (1 << bit, 1) for bit, j in enumerate(basic)}
    while defined:
        ready = [j for j, (_, product) in defined.items() if all(i in known for i in product)]
        if not ready:
            raise ArgumentError(
                f"The generators of {listing(names[j] for j in defined)} go round in a circle. "
                f"Write them as products of {listing(names[j] for j in basic)}."
            )
        for j in ready:
            column, (sign, product) = 0, defined.pop(j)
            for i in product:
                column, sign = column ^ known[i][0], sign * known[i][1]
            known[j] = (column, sign)
    columns, signs = zip(*(known[j] for j in range(len(names))), strict=True)
    _require_distinct(columns, names)
    return Fraction(columns, signs)


def _is_basic(columns: Sequence[int], j: int) -> bool:
    return columns[j].bit_count() == 1 and columns.index(columns[j]) == j


def _read_generator(text: str, names: Sequence[str], default: int) -> tuple[int, int, list[int]]:
    letters = default_names(len(names))
    splits = [(text[:at].strip(), text[at + 1 :]) for at, sign in enumerate(text) if sign == "="]
    # Letters stand for the factors by position, unless one of them names another factor.
    clash = any(a != b and a in letters for a, b in zip(names, letters, strict=True))
    for spelling in [list(names)] if clash else [list(names), letters]:
        for left, right in splits or [(spelling[default], text)]:
            right = right.strip()
            for sign, prefix in ((1, ""), (1, "+"), (-1, "-"), (-1, "−")):
                product = _read_product(right.removeprefix(prefix), spelling)
                if product and left in spelling:
                    return spelling.index(left), sign, product
    raise ArgumentError(
        f"Cannot read the generator {shown(text)}. Write it like 'D=AB' or 'E=-A:C', "
        f"from the factors {listing(names)}."
    )


def _read_product(text: str, names: list[str]) -> list[int] | None:
    text = text.strip()
    for name in sorted((name for name in names if text.startswith(name)), key=len, reverse=True):
        rest = text[len(name) :].strip()
        others = _read_product(re.sub(r"^[:*]", "", rest), names) if rest else []
        if others is not None:
            return [names.index(name), *others]
    return None


def _require_distinct(columns: Sequence[int], names: Sequence[str]) -> None:
    seen: dict[int, str] = {}
    for name, column in zip(names, columns, strict=True):
        if not column:
            raise ArgumentError(
                f"The generator of {name!r} cancels out, so {name!r} would never vary. "
                "Give it a product of different factors."
            )
        if seen.setdefault(column, name) != name:
            raise ArgumentError(
                f"With these generators {seen[column]!r} and {name!r} would be one column. "
                "Give each generated factor its own product of two factors or more."
            )
