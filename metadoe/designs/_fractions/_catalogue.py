"""The least aliased fraction known for each size.

`fractions.txt` holds the results of `scripts/fractions/search.py`. Other sizes are built from them.
"""

from functools import cache
from importlib.resources import files
from itertools import islice
from math import inf

import numpy as np

from metadoe.designs._fractions._algebra import Fraction, spectrum, walsh

# Runs times steps that building one fraction may take, which keeps it to a fraction of a second.
_MOST_WORK = 1 << 20


def best_resolution(factors: int, bits: int) -> float:
    """The highest resolution known for `factors` in 2^bits runs."""
    if factors <= bits:
        return inf
    if row := _row(factors, bits):
        return row[0]
    return 4 if factors <= 1 << bits - 1 else 3 if factors < 1 << bits else 2


@cache
def best_fraction(factors: int, bits: int) -> Fraction:
    """The fraction of least aberration known, for fewer factors than runs."""
    if factors <= bits:
        return Fraction.of(1 << bit for bit in range(factors))
    half = 1 << bits - 1
    if factors > half:
        # Minimum aberration here is every column that holds the last basic factor, joined with
        # the minimum aberration design for the other factors in half the runs.
        return Fraction.of([*range(half, 2 * half), *_columns(factors - half, bits - 1)])
    if row := _row(factors, bits):
        return Fraction.of(_prune(row[1], factors, bits))
    # Doubling keeps resolution IV, and is best for many factors; growing is better for few.
    smaller = _columns((factors + 1) // 2, bits - 1)
    options = [
        _prune(list(Fraction.of([*smaller, *(c + half for c in smaller)]).columns), factors, bits)
    ]
    largest = max(_table()[bits])
    if (factors - largest) << bits <= _MOST_WORK:
        options.append(_grow(_columns(largest, bits), factors, bits))
    return min(map(Fraction.of, options), key=lambda each: list(islice(each.word_counts(), 8)))


def foldover_fraction(factors: int, bits: int) -> Fraction:
    """A fraction that splits into the most blocks that its size allows."""
    half = 1 << bits - 1
    if factors <= bits:
        return best_fraction(factors, bits)
    if factors > half:
        rest = foldover_fraction(factors - half, bits - 1).columns
        return Fraction.of([*range(half, 2 * half), *rest])
    return Fraction.of(half | column for column in [0, *_columns(factors - 1, bits - 1)])


@cache
def _table() -> dict[int, dict[int, tuple[int, str]]]:
    table: dict[int, dict[int, tuple[int, str]]] = {}
    for line in files(__package__).joinpath("fractions.txt").read_text("ascii").splitlines():
        if not line.startswith("#"):
            runs, factors, resolution, generators = line.split(maxsplit=3)
            rows = table.setdefault(int(runs).bit_length() - 1, {})
            rows[int(factors)] = (int(resolution), generators)
    return table


def _row(factors: int, bits: int) -> tuple[int, list[int]] | None:
    """Resolution and columns of the smallest tabled fraction with at least this many factors."""
    rows = _table().get(bits, {})
    size = min((size for size in rows if size >= factors), default=None)
    if size is None:
        return None
    resolution, generators = rows[size]
    return resolution, [*(1 << bit for bit in range(bits)), *map(int, generators.split())]


def _columns(factors: int, bits: int) -> list[int]:
    return list(best_fraction(factors, bits).columns)


def _prune(columns: list[int], factors: int, bits: int) -> list[int]:
    """Drop the generated columns that are in the most short words."""
    steps = min(len(columns) - factors, _MOST_WORK >> bits + 1)
    if steps:
        shortest = int(Fraction.of(columns).resolution)
        for size in np.linspace(len(columns), factors, steps + 1).round().astype(int)[1:]:
            sums = spectrum(columns, bits)
            power = np.prod([sums] * (shortest - 1), axis=0)
            words = walsh(np.array([power * sums, power]))[:, columns[bits:]]
            columns = columns[:bits] + [columns[bits + j] for j in np.lexsort(words)[: size - bits]]
    return columns[:factors]


def _grow(columns: list[int], factors: int, bits: int) -> list[int]:
    """Add the columns that make the fewest words of length three, and then four."""
    while len(columns) < factors:
        sums = spectrum(columns, bits)
        three, four = walsh(np.array([sums * sums, sums * sums * sums]))
        three[[0, *columns]] = inf
        columns = [*columns, int(np.where(three == three.min(), four, inf).argmin())]
    return columns
