"""The algebra of regular two-level fractions.

In 2^m runs a factor's column is a product of some of m basic columns, and is written as the integer
whose bits say which. The column of an interaction is then the exclusive or of its factors' columns,
and a word of the defining relation is a set of factors whose columns cancel.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from metadoe.factors import Array

_UNITS = ("", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX")


@dataclass(frozen=True)
class Fraction:
    """A column and a sign for each factor. The basic factors have the columns 1, 2, 4, ..."""

    columns: tuple[int, ...]
    signs: tuple[int, ...]

    @classmethod
    def of(cls, columns: Iterable[int]) -> Self:
        """The fraction with these columns, its independent ones first and all signs positive."""
        reduced = in_own_basis(columns)
        ordered = sorted(reduced, key=lambda column: (column.bit_count() > 1, column))
        return cls(tuple(ordered), (1,) * len(ordered))

    @classmethod
    def find(cls, corners: Array) -> Self | None:
        """The fraction whose runs are these rows of -1 and 1, each equally often, if any."""
        low = corners < 0
        _, repeats = np.unique(np.packbits(low, axis=1), axis=0, return_counts=True)
        packed = np.packbits(low ^ low[0], axis=0).T
        columns = in_own_basis(int.from_bytes(column.tobytes()) for column in packed)
        bits = max(columns).bit_length()
        if len(repeats) != 1 << bits or np.ptp(repeats) or 0 in columns:
            return None
        first = sum(1 << bit for bit in range(bits) if low[0, columns.index(1 << bit)])
        flipped = (((c & first).bit_count() + int(low[0, j])) % 2 for j, c in enumerate(columns))
        return cls(tuple(columns), tuple(-1 if flip else 1 for flip in flipped))

    @property
    def bits(self) -> int:
        """The number of basic factors."""
        return max(self.columns).bit_length()

    @property
    def basic(self) -> list[int]:
        """The positions of the basic factors."""
        return [self.columns.index(1 << bit) for bit in range(self.bits)]

    @property
    def runs(self) -> int:
        return 1 << self.bits

    @cached_property
    def resolution(self) -> float:
        """The length of the shortest word; infinite if there is none."""
        return shortest_word(self.word_counts())

    def word_counts(self) -> Iterator[int]:
        """The numbers of words of length 1, 2, 3, ..., exactly, by the MacWilliams identities.

        They follow from the sum of each run's levels, so the 2^p words are never listed.
        """
        totals = krawtchouk_totals(spectrum(self.columns, self.bits), len(self.columns))
        return (total >> self.bits for total in totals)

    def matrix(self) -> Array:
        """The runs in standard order."""
        low = ~np.arange(self.runs, dtype=np.uint32)
        odd = parity(np.array(self.columns, dtype=np.uint32)[:, None] & low)
        signs = np.array(self.signs, dtype=np.int8)[:, None]
        return np.asarray(((1 - 2 * odd.astype(np.int8)) * signs).T, dtype=float)

    def generators(self, names: Sequence[str]) -> list[str]:
        """`D=AB` and `E=-AC`, with colons in the products if any name is longer than a letter."""
        joint = "" if all(len(name) == 1 and name.isalpha() for name in names) else ":"
        basic = self.basic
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


def parity(values: NDArray[Any]) -> NDArray[np.uint8]:
    """1 where an odd number of bits is set."""
    return np.asarray(np.bitwise_count(values) & 1, dtype=np.uint8)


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


def krawtchouk_totals(sums: Array, factors: int) -> Iterator[int]:
    """For j = 1, 2, ...: the total of all products of j levels, over rows with these level sums."""
    values, repeats = np.unique(sums, return_counts=True)
    x = values.astype(np.int64).astype(object)
    before, now = x * 0, repeats.astype(object)
    for j in range(factors):
        before, now = now, (x * now - (factors - j + 1) * before) // (j + 1)
        yield int(now.sum())


def shortest_word(counts: Iterable[float]) -> float:
    """The first length, counted from 1, that has any words."""
    return next((length for length, words in enumerate(counts, 1) if words), inf)


def roman(resolution: float) -> str:
    """A resolution as it is written."""
    tens, units = divmod(int(resolution), 10)
    return "X" * tens + _UNITS[units] if tens < 4 else str(int(resolution))
