"""Coefficients in natural units, to the last digit that the data allow.

Expanding a coded polynomial cancels many digits. So the coded estimates are first refined with
numbers held as a sum of two floats (about 32 digits, by Dekker's and Knuth's exact sums and
products), and then expanded in exact fractions. Neither depends on the platform's long double.
"""

import itertools
import math
from collections import Counter
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from metadoe.factors import Array
from metadoe.metamodels._data import Sample
from metadoe.terms import Term, Terms

Pair: TypeAlias = tuple[Any, Any]
Expansion: TypeAlias = list[dict[int, Fraction]]


def _add(a: Pair, b: Pair) -> Pair:
    high = a[0] + b[0]
    part = high - a[0]
    low = (a[0] - (high - part)) + (b[0] - part) + a[1] + b[1]
    total = high + low
    return total, low - (total - high)


def _halves(a: Any) -> Pair:
    scaled = a * (2.0**27 + 1)
    high = scaled - (scaled - a)
    return high, a - high


def _times(a: Pair, b: Pair) -> Pair:
    high = a[0] * b[0]
    (a1, a2), (b1, b2) = _halves(a[0]), _halves(b[0])
    low = ((a1 * b1 - high) + a1 * b2 + a2 * b1) + a2 * b2 + (a[0] * b[1] + a[1] * b[0])
    return _add((high, 0.0), (low, 0.0))


def _sum(a: Pair) -> Pair:
    """The sum along the first axis."""
    high, low = a
    while len(high) > 1:
        half = len(high) // 2
        top, rest = _add((high[:half], low[:half]), (high[-half:], low[-half:]))
        high, low = np.concatenate([top, high[half:-half]]), np.concatenate([rest, low[half:-half]])
    return high[0], low[0]


def pair(value: Fraction) -> Pair:
    return float(value), float(value - Fraction(float(value)))


def fine_matrix(terms: Terms, sample: Sample) -> Pair:
    """`terms.matrix` at the cells, coded afresh from their natural values."""
    coded: dict[int, Pair] = {}
    for j, (name, factor) in enumerate(sample.factors.items()):
        if not sample.factors.is_text(name):
            natural = sample.settings[name].to_numpy(dtype=float)
            natural = np.log(natural) if getattr(factor, "log", False) else natural
            centre, half = sample.factors.scale(name)
            coded[j] = _times(_add((natural, 0.0), (-centre, 0.0)), pair(1 / Fraction(half)))
    contrasts = sample.coded.copy()
    contrasts[:, list(coded)] = 1
    high = terms.matrix(contrasts)
    low = np.zeros_like(high)
    for i, owner in enumerate(terms.owners):
        for j in filter(coded.__contains__, terms.terms[owner]):
            high[:, i], low[:, i] = _times((high[:, i], low[:, i]), coded[j])
    return high, low


def shifted(matrix: Pair, row: list[Fraction]) -> Pair:
    """`matrix` less `row` in each of its rows."""
    high, low = np.array([pair(-value) for value in row]).T
    return _add(matrix, (high, low))


def refine(matrix: Pair, sample: Sample, estimates: Array, inverse: Array) -> list[Fraction]:
    """Iterative refinement of weighted least squares, where inverse @ inverse' = (X'WX)⁻¹."""
    fine: Pair = (estimates, np.zeros_like(estimates))
    for _ in range(3):
        high, low = _times(matrix, fine)
        residuals = _add((sample.mean, 0.0), _sum((-high.T, -low.T)))
        high, low = _times(residuals, (sample.total, 0.0))
        gradient = _sum(_times(matrix, (high[:, None], low[:, None])))[0]
        step = inverse @ (inverse.T @ gradient)
        if not np.isfinite(step).all():
            break
        fine = _add(fine, (step, 0.0))
    return [Fraction(high) + Fraction(low) for high, low in zip(*fine, strict=True)]


def expand(terms: Terms) -> tuple[Terms, Expansion]:
    """The terms in natural units, and each coded column as a sum of those.

    A product such as A:B brings A and B with it. Text factors stay coded.
    """
    factors, names = terms.factors, list(terms.factors)
    sums = []
    for term in terms.terms:
        choices: list[list[tuple[Term, Fraction]]] = []
        for j, power in Counter(term).items():
            if factors.is_text(names[j]):
                choices.append([((j,), Fraction(1))])
                continue
            centre, half = map(Fraction, factors.scale(names[j]))
            choices.append(
                [
                    ((j,) * n, math.comb(power, n) * (-centre) ** (power - n) / half**power)
                    for n in range(power + 1)
                    if centre or n == power
                ]
            )
        sums.append(
            {
                sum((part for part, _ in parts), ()): math.prod(
                    (c for _, c in parts), start=Fraction(1)
                )
                for parts in itertools.product(*choices)
            }
        )
    more = set(itertools.chain(*sums)) - set(terms.terms)
    natural = Terms(
        factors, sorted([*terms.terms, *sorted(more)], key=len) if more else terms.terms
    )
    start = dict(
        zip(natural.terms, np.unique(natural.owners, return_index=True)[1].tolist(), strict=True)
    )
    level = np.arange(len(terms)) - np.searchsorted(terms.owners, terms.owners)
    return natural, [
        {start[term] + int(level[i]): c for term, c in sums[owner].items()}
        for i, owner in enumerate(terms.owners)
    ]
