"""Full and fractional factorial designs."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from metadoe.designs import _layout
from metadoe.designs._catalogue import best_fraction, best_resolution
from metadoe.designs._design import Design, Recipe
from metadoe.designs._fraction import Fraction, parse_generators, parse_resolution
from metadoe.errors import whole_number
from metadoe.factors import Factors, FactorsLike


def full_factorial(
    factors: FactorsLike,
    *,
    levels: int | Sequence[int] | Mapping[str, int] = 2,
    center: int = 0,
) -> Design:
    """Every combination of the factors' levels."""
    factors, center = Factors(factors), whole_number("center", center)
    values = [_layout.coded_levels(factors, name, int(levels)) for name in factors]  # type: ignore[arg-type]
    _layout.check_size(math.prod(map(len, values)), len(factors), "Use a fraction.")
    coded = _layout.grid(values)
    coded, labels = _layout.with_centres(factors, coded, np.ones(len(coded), dtype=int), center)
    return Design._build(factors, coded, Recipe("Full factorial design"), labels)


def fractional_factorial(
    factors: FactorsLike,
    *,
    resolution: int | str | None = None,
    runs: int | None = None,
    generators: Sequence[str] | None = None,
    center: int = 0,
) -> Design:
    """A regular two-level fraction."""
    factors, center = Factors(factors), whole_number("center", center)
    _layout.require_two_ends(factors, "A fractional factorial")
    k = len(factors)
    if generators is not None:
        fraction = parse_generators(generators, list(factors))
    elif runs is not None:
        fraction = best_fraction(k, runs.bit_length() - 1)
    else:
        fraction = smallest_fraction(k, parse_resolution(resolution))
    coded = fraction.matrix()
    coded, labels = _layout.with_centres(factors, coded, np.ones(len(coded), dtype=int), center)
    return Design._build(factors, coded, Recipe("Fractional factorial design", fraction), labels)


def smallest_fraction(k: int, resolution: int) -> Fraction:
    return best_fraction(k, next(b for b in range(1, 21) if best_resolution(k, b) >= resolution))
