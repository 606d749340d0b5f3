"""What kind of design a coded matrix is, read from the matrix itself."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from metadoe.designs._fractions import Fraction, krawtchouk_totals, shortest_word
from metadoe.designs._levels import Integers, has_middle, multilevel_text
from metadoe.factors import Array, Factors

_MOST_COMPARED = 2048


@dataclass(frozen=True, eq=False)
class Structure:
    """A design in coded units. `core` is the fraction that it was built on, if that is known."""

    factors: Factors
    coded: Array
    blocks: Integers
    core: Fraction | None = None

    @cached_property
    def centres(self) -> NDArray[np.bool_]:
        """For each row, whether it is a centre point, as near as rounding allows."""
        factors, middle = self.factors, has_middle(self.factors)
        found = np.full(len(self.coded), any(middle))
        for j, name in enumerate(factors):
            if middle[j] and found.any():
                nearest = factors.code_column(name, factors.decode_column(name, [0.0]))
                found &= np.abs(self.coded[:, j] - nearest) <= 1e-9
        return found

    @cached_property
    def two_ended(self) -> list[str]:
        """All factors but the text ones with three levels or more."""
        many = set(multilevel_text(self.factors))
        return [name for name in self.factors if name not in many]

    @cached_property
    def corners(self) -> NDArray[np.bool_]:
        """For each row, whether every factor that has two ends is at one of them."""
        ends = (np.abs(self.coded) == 1)[:, np.isin(list(self.factors), self.two_ended)]
        return np.asarray(ends.all(axis=1))

    @cached_property
    def cube(self) -> bool:
        """Whether the rows are corners, with at most some centre points."""
        return bool(self.corners.any() and (self.corners | self.centres).all())

    @property
    def two_level(self) -> bool:
        return self.cube and len(self.two_ended) == len(self.factors)

    @cached_property
    def fraction(self) -> Fraction | None:
        """The regular fraction that the corners form, in the factors that have two ends."""
        if self.core is None and self.two_level:
            return Fraction.find(self.coded[self.corners])
        return self.core

    @property
    def regular(self) -> Fraction | None:
        """The fraction, if it is the whole design apart from centre points."""
        return self.fraction if self.two_level else None

    @cached_property
    def complete(self) -> bool:
        """Whether every combination of the levels is there, with or without centre points."""
        if self.regular:
            return self.regular.bits == len(self.factors)
        for rows in (self.coded, self.coded[~self.centres]):
            levels = [len(np.unique(column)) for column in rows.T]
            if min(levels) > 1 and math.prod(levels) <= len(rows):
                return len(np.unique(rows, axis=0)) == math.prod(levels)
        return False

    @cached_property
    def resolution(self) -> float | None:
        if self.fraction:
            return self.fraction.resolution
        if self.complete:
            return math.inf
        counts = self.word_counts()
        return shortest if counts and (shortest := shortest_word(counts)) >= 3 else None

    def word_counts(self) -> Iterator[float] | None:
        """The words of length 1, 2, ...; for a non-regular design, Xu and Wu's generalised ones."""
        if self.fraction:
            return self.fraction.word_counts()
        rows = self.coded[self.corners]
        if not self.two_level or len(rows) > _MOST_COMPARED:
            return None
        totals = krawtchouk_totals(rows @ rows.T, len(self.factors))
        return (total / len(rows) ** 2 for total in totals)
