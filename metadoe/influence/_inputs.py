"""Factors as functions of a uniform number, which is how both methods choose settings."""

from collections.abc import Callable, Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from metadoe.errors import ArgumentError
from metadoe.factors import Array, Factor, Factors, Levels
from metadoe.running import quantile_function

CELLS = 4096  # the steps in which the functions of a factor are tabled; more are smoother
RARE = 1e-4  # the chance that lies beyond each end of the range that a distribution is said to have
_TAIL = 1e-10  # the chance that is cut from each end of a distribution, to keep values finite


class Input:
    """A range, levels or a distribution. `factor` is what the table of runs calls it."""

    def __init__(self, name: str, given: Any) -> None:
        self.name, self.quantile = name, _quantile_function(name, given)
        if self.quantile:
            values = self.quantile(np.linspace(RARE, 1 - RARE, 101))
            if not np.ptp(values):
                raise ArgumentError(
                    f"Factor {name!r}: the distribution does not vary. Pass a constant in fixed=."
                )
            given = Factor(values[0], values[-1], integer=bool((values % 1 == 0).all()))
        self.factor = factor = Factors({name: given})[name]
        self.count = 0  # how many equally likely values there are, if they are few
        if isinstance(factor, Levels):
            self.count = len(factor.values)
        elif factor.integer and not factor.log and not self.quantile:
            self.count = int(factor.high - factor.low) + 1

    @property
    def text(self) -> bool:
        return isinstance(self.factor, Levels) and self.factor.text

    def numbers(self, u: Array) -> Array:
        """The value below which lies the share `u` of all; for levels, its position."""
        factor = self.factor
        if self.quantile:
            return np.asarray(self.quantile(np.clip(u, _TAIL, 1 - _TAIL)))
        if isinstance(factor, Levels):
            return np.minimum(np.floor(u * self.count), self.count - 1)
        low, high = factor.low - factor.integer / 2, factor.high + factor.integer / 2
        x = low ** (1 - u) * high**u if factor.log else low * (1 - u) + high * u
        return np.clip(np.floor(x + 0.5) if factor.integer else x, factor.low, factor.high)

    def values(self, numbers: Array) -> list[Any]:
        """What the simulation is given for these `numbers`."""
        return [self._levels[int(i)] for i in numbers] if self._levels else list(numbers.tolist())

    @cached_property
    def _levels(self) -> list[Any]:
        levels = list(getattr(self.factor, "values", ()))
        return sorted(levels) if all(isinstance(v, Real | np.bool_) for v in levels) else levels

    def functions(self, u: Array, degree: int) -> Array:
        """Uncorrelated functions of the factor with mean 0 and variance 1, along a new last axis.

        They are constant on narrow cells of `u`, so that this holds exactly.
        """
        edges = np.linspace(0, 1, (self.count if 0 < self.count <= CELLS else CELLS) + 1)
        if self.quantile:
            edges[1:-1] = scipy.special.ndtr(np.linspace(-6, 6, CELLS - 1))
        x = self.numbers((edges[1:] + edges[:-1]) / 2)
        x, first = np.unique(x, return_index=True)
        edges = np.append(edges[first], 1.0)
        weights, cells = np.diff(edges), np.searchsorted(edges, u, side="right") - 1
        raw = np.polynomial.legendre.legvander(edges[1:] + edges[:-1] - 1, degree)
        if self.quantile or getattr(self.factor, "log", False):
            # Responses are often near linear in the value itself. Its powers are of use only if
            # the runs have seen most of their variance, which a heavy tail prevents.
            z = (x - weights @ x) / np.ptp(x)
            seen = [
                p for p in (z, z**2) if p[cells].var() > (weights @ p**2 - (weights @ p) ** 2) / 4
            ]
            raw = np.column_stack([raw[:, 0], *seen, raw[:, 1:]])
        table = _orthonormal(raw, weights)[:, 1 : degree + 1]
        return np.asarray(table[cells])


def _orthonormal(raw: NDArray[Any], weights: Array) -> Array:
    """Gram-Schmidt under these weights, without the columns that add nothing."""
    basis = np.empty((0, len(raw)))
    for column in raw.T:
        size = weights @ column**2
        for _ in range(2):
            column = column - (basis @ (weights * column)) @ basis
        if (left := weights @ column**2) > 1e-12 * size:
            basis = np.vstack([basis, column / np.sqrt(left)])
    return basis.T


def inputs_of(factors: Any) -> list[Input]:
    """The factors of `md.run`, among which there may also be distributions."""
    given = factors if isinstance(factors, Mapping) and factors else Factors(factors)
    return [Input(name, each) for name, each in given.items()]


def _quantile_function(name: str, given: Any) -> Callable[[Array], Array] | None:
    if isinstance(given, pd.Series) or not any(hasattr(given, a) for a in ("ppf", "icdf", "best")):
        return None
    quantiles = quantile_function(name, given)
    return lambda u: np.reshape(quantiles(u.ravel()), u.shape).astype(float)
