"""B-spline columns for one factor, and their products for several."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy

from metadoe.factors import Array, Factors
from metadoe.terms import Term

_LINE, _PARABOLA = 3.0, 6.7


def _abscissae(knots: Array, degree: int) -> Array:
    """The coefficients of the spline y = x; for steps, the middles of the pieces."""
    if not degree:
        return (knots[1:] + knots[:-1]) / 2
    return np.convolve(knots[1:-1], np.ones(degree) / degree, "valid")


def _derivative(knots: Array, degree: int, order: int) -> Array:
    """A matrix D such that |Dc|² is about the mean square of this derivative of the spline c."""
    matrix = np.eye(len(knots) - degree - 1)
    for n in range(order):
        steps = np.diff(_abscissae(knots[n : len(knots) - n], degree - n))[:, None]
        matrix = np.diff(matrix, axis=0) / steps
    return np.asarray(matrix * np.sqrt(steps / 2))


class Margin:
    """The splines of one factor, without the constant.

    The B-splines are rotated (after Demmler and Reinsch) into a straight line and ever rougher
    waves, orthonormal over the range. A roughness penalty is then one number for each column, and
    the first few columns are a coarser basis.
    """

    def __init__(self, low: float, high: float, interior: Array, degree: int) -> None:
        self.low, self.high, self.interior = low, high, interior
        ends = np.concatenate([[-1], self._unit(interior), [1]])
        knots = np.concatenate([[-1] * degree, ends, [1] * degree])
        size = len(knots) - degree - 1
        nodes, weights = np.polynomial.legendre.leggauss(degree + 1)
        halves = np.diff(ends)[:, None] / 2
        values = scipy.interpolate.BSpline(knots, np.eye(size), degree)(
            (ends[:-1, None] + halves * (nodes + 1)).ravel()
        )
        gram = values.T @ ((halves * weights).reshape(-1, 1) / 2 * values)
        line = _abscissae(knots, degree) * math.sqrt(3)
        # With the Cholesky factor of the Gram matrix, orthonormal splines are orthonormal vectors.
        factor = np.linalg.cholesky(gram).T
        rest = np.linalg.qr(factor @ np.column_stack([np.ones(size), line]), "complete")[0][:, 2:]
        rest = scipy.linalg.solve_triangular(factor, rest)
        order = min(degree + 1, 3)
        _, roughness, waves = np.linalg.svd(_derivative(knots, degree, order) @ rest)
        columns = np.column_stack([line, rest @ waves[::-1].T])
        columns *= np.where(columns[-1] < 0, -1, 1)
        roughness = np.pad(roughness, (0, size - 2 - len(roughness)))[::-1]
        self.energy = np.append(_LINE, np.maximum(roughness ** (2 / order), _PARABOLA))
        """About each column's squared frequency."""
        self._spline = scipy.interpolate.BSpline(knots, columns, degree)

    def recipe(self) -> dict[str, Any]:
        ends = {"low": self.low, "high": self.high}
        return ends | {"interior": self.interior, "degree": self._spline.k}

    def _unit(self, coded: Array) -> Array:
        return (coded - self.low) / (self.high - self.low) * 2 - 1

    def matrix(self, coded: Array) -> Array:
        """Outside its range each column goes on in a straight line."""
        x = self._unit(coded)
        inside = np.clip(x, -1, 1)
        values = self._spline(inside)
        if (x != inside).any():
            values += (x - inside)[:, None] * self._spline(inside, 1)
        return np.asarray(values)


class Contrasts:
    """The margin of a text factor, or of one that was not varied."""

    interior = np.empty(0)

    def __init__(self, levels: Array) -> None:
        self._between = (levels[1:] + levels[:-1]) / 2
        self._rows = -scipy.linalg.helmert(len(levels)).T * math.sqrt(len(levels))
        self.energy = np.full(len(levels) - 1, _LINE)

    def recipe(self) -> dict[str, Any]:
        return {"between": self._between}

    @classmethod
    def from_recipe(cls, between: Array) -> Self:
        contrasts = cls(np.zeros(len(between) + 1))
        contrasts._between = between
        return contrasts

    def matrix(self, coded: Array) -> Array:
        return np.asarray(self._rows[np.searchsorted(self._between, coded)])


@dataclass(frozen=True)
class Layout:
    """Products of up to `order` factors, which use the first `depth` columns of each margin."""

    order: int
    depth: int

    def size(self, widths: Sequence[int]) -> int:
        """The number of columns, for margins of these widths."""
        sums = [1] + [0] * self.order  # Elementary symmetric polynomials of the cut widths.
        for width in widths:
            sums = [a + min(width, self.depth) * b for a, b in zip(sums, [0, *sums], strict=False)]
        return 1 + sum(widths) + sum(sums[2:])


class SplineBasis:
    """An intercept, each factor's margin, and products of margins."""

    def __init__(
        self,
        factors: Factors,
        margins: Sequence[Margin | Contrasts],
        layout: Layout,
        smoothing: float = 0.0,
    ) -> None:
        self.factors, self.margins, self.layout = factors, margins, layout
        self.smoothing = smoothing
        varied = [j for j, margin in enumerate(margins) if len(margin.energy)]
        orders = range((layout.order if layout.depth else 1) + 1)
        self.terms = tuple(t for n in orders for t in itertools.combinations(varied, n))
        costs = []
        for term in self.terms:
            energy = sum(np.ix_(*(margins[j].energy[self._cut(term)] for j in term)), np.zeros(1))
            costs.append(np.where(energy > _LINE, energy**3, 0).ravel())
        self.costs = np.concatenate(costs)
        """About each column's mean squared third derivative, but 0 only for a plane."""
        self.owners = np.repeat(np.arange(len(costs)), [len(cost) for cost in costs])

    def recipe(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("factors", "margins", "layout", "smoothing")}

    def _cut(self, term: Term) -> slice:
        return slice(self.layout.depth if len(term) > 1 else None)

    def name(self, term: Term) -> str:
        return ":".join(list(self.factors)[j] for j in term) or "Intercept"

    @property
    def parts(self) -> list[tuple[tuple[int, int], ...]]:
        """What each column multiplies: a factor's position, and a column of its margin."""
        own = [[(j, i) for i in range(len(each.energy))] for j, each in enumerate(self.margins)]
        return [
            parts
            for term in self.terms
            for parts in itertools.product(*(own[j][self._cut(term)] for j in term))
        ]

    @property
    def names(self) -> list[str]:
        names = list(self.factors)
        return [
            ":".join(f"{names[j]}[{i + 1}]" for j, i in parts) or "Intercept"
            for parts in self.parts
        ]

    def matrix(self, coded: Array) -> Array:
        values = [margin.matrix(x) for margin, x in zip(self.margins, coded.T, strict=True)]
        pieces = []
        for term in self.terms:
            piece = np.ones((len(coded), 1))
            for j in term:
                product = piece[:, :, None] * values[j][:, None, self._cut(term)]
                piece = product.reshape(len(coded), product.shape[1] * product.shape[2])
            pieces.append(piece)
        return np.hstack(pieces)
