"""Polynomials of any degree, or of chosen terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy

from metadoe.display import count
from metadoe.errors import ArgumentError, listing, one_of, probability, shown, whole_number
from metadoe.factors import Array
from metadoe.metamodels._assessment import Lenth, Test, curvature, effects
from metadoe.metamodels._data import Sample
from metadoe.metamodels._inference import expand, fine_matrix, refine, shifted
from metadoe.metamodels._models import Family, LeastSquares, parts
from metadoe.plots import draw_half_normal, draw_pareto
from metadoe.terms import Term, Terms, parse_term

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEGREES = {0: "constant", 1: "linear", 2: "quadratic", 3: "cubic"}


@dataclass(frozen=True)
class Polynomial(Family):
    """Every term up to `degree`, or just `terms` and the intercept.

    With `intercept=False` the model passes through the origin of the natural units.

    >>> Polynomial(terms=["A", "A:B", "A^2"]).terms
    ('A', 'A:B', 'A^2')
    """

    degree: int | None = None
    _: KW_ONLY
    terms: Sequence[str] | None = None
    intercept: bool = True

    def __post_init__(self) -> None:
        if (self.degree is None) == (self.terms is None):
            raise ArgumentError(
                "Give a Polynomial either a degree, as in Polynomial(2), or terms, as in "
                "Polynomial(terms=['A', 'A:B'])."
            )
        if self.terms is None:
            object.__setattr__(self, "degree", whole_number("degree", self.degree))
        elif isinstance(self.terms, str) or np.iterable(self.terms):
            terms = [self.terms] if isinstance(self.terms, str) else self.terms
            object.__setattr__(self, "terms", tuple(terms))
        else:
            raise ArgumentError(
                f"terms must be a list such as ['A', 'A:B'], not {shown(self.terms)}."
            )

    def _fit(self, sample: Sample) -> PolynomialModel:
        terms = Terms.of(self, sample.factors)
        if self.degree is None:
            title = "polynomial model"
        else:
            title = f"{_DEGREES.get(self.degree, f'degree-{self.degree}')} model"
        return fit_terms(self, sample, terms, title, intercept=self.intercept)


@dataclass(frozen=True)
class Named(Family):
    """A polynomial asked for by name, such as "quadratic" or "auto"."""

    name: str

    def _fit(self, sample: Sample) -> PolynomialModel:
        for name in ["quadratic", "interactions"] if self.name == "auto" else []:
            try:
                terms = _varying(Terms.of(name, sample.factors), sample)
                squares = any(len(set(term)) < len(term) for term in terms.terms)
                if (
                    terms.degree == 2
                    and squares == (name == "quadratic")
                    and len(terms) <= len(sample.distinct)
                ):
                    model = fit_terms(self, sample, terms, f"{name} model")
                    if not model._solution.aliases:
                        return model
            except ArgumentError:
                continue
        if self.name == "auto":
            plane = _varying(Terms.of("linear", sample.factors), sample)
            return fit_terms(self, sample, plane, "linear model")
        return fit_terms(self, sample, Terms.of(self.name, sample.factors), f"{self.name} model")


def _varying(terms: Terms, sample: Sample) -> Terms:
    """Without the powers that a factor has too few levels to show."""
    levels = [len(sample.levels(j)) for j in range(len(sample.factors))]
    return Terms(terms.factors, [t for t in terms.terms if all(t.count(j) < levels[j] for j in t)])


def fit_terms(
    family: Family, sample: Sample, terms: Terms, title: str, *, intercept: bool = True
) -> PolynomialModel:
    """Fit, unless the design is too small. A fraction's aliases are named rather than refused."""
    size, possible = len(terms) - (not intercept), _varying(terms, sample)
    needed, points = len(possible) - (not intercept), len(sample.distinct)
    powers = [max(map(term.count, term), default=0) for term in terms.terms]
    lost = max(powers) > max([1, *(t.count(j) for t in possible.terms for j in t)])
    if not size:
        raise ArgumentError("Without an intercept this polynomial has no terms. Add one.")
    if needed <= len(sample.cell) and not lost and (needed <= points or max(powers) < 2):
        basis = terms if intercept else _ThroughOrigin(terms)
        without: frozenset[Term] = frozenset([] if intercept else [()])
        model = PolynomialModel(family, sample, basis, title, without=without)
        if needed <= points or all(len(mix) == 1 for mix in model._solution.aliases.values()):
            return model
    few = {
        name: len(sample.levels(j))
        for j, name in enumerate(sample.factors)
        if any(term.count(j) >= len(sample.levels(j)) for term in terms.terms)
    }
    levels = (
        f" and only {count(max(few.values()), 'level')} of {listing(few, most=5)}" if few else ""
    )
    remedy = "axial points with design.augment()" if few and max(powers) == 2 else "points"
    simpler = 'fit model="auto"' if terms.degree > 1 else "leave some factors out"
    raise ArgumentError(
        f"{'An' if title[0] == 'i' else 'A'} {title} in {count(len(sample.factors), 'factor')} has "
        f"{count(size, 'term')}, but this design has {count(points, 'distinct point')}{levels}. "
        f"Add {remedy}, or {simpler}."
    )


class _ThroughOrigin(Terms):
    """Columns that are all zero where the natural units are."""

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms.factors, terms.terms)
        self.origin = [column.get(0, Fraction(0)) for column in expand(terms)[1]]

    def matrix(self, coded: Array) -> Array:
        return np.asarray(super().matrix(coded) - np.array(self.origin, dtype=float))


class PolynomialModel(LeastSquares):
    """A fitted polynomial."""

    _basis: Terms

    @cached_property
    def _terms(self) -> Terms:
        return Terms(self.factors, [(), *self._term_columns()])

    @cached_property
    def _to_terms(self) -> Array:
        """The matrix that takes the estimates to the coefficients of `_terms`."""
        basis = self._basis
        columns = np.flatnonzero([basis.terms[i] in self._terms.terms for i in basis.owners])
        matrix = (columns[:, None] == self._kept).astype(float)
        if isinstance(basis, _ThroughOrigin):
            matrix[0] = -np.array(basis.origin, dtype=float)[columns] @ matrix
        return np.asarray(matrix)

    @property
    def _estimates(self) -> Array:
        return self._to_terms @ self._solution.estimates

    def _contrast(self, rows: Array) -> tuple[Array, float]:
        """The covariance of rows @ `_estimates`, and the fewest degrees of freedom of any row."""
        rows = np.atleast_2d(rows) @ self._to_terms
        errors, df, _ = self._errors(rows)
        root = rows @ self._solution.inverse @ self._root * (errors != 0)[:, None]
        return root @ root.T, float(df.min())

    @property
    def _total_squares(self) -> float:
        """About zero rather than the mean if there is no intercept, as is the custom."""
        sample = self._sample
        if self._intercept:
            return sample.total_squares
        return float(sample.squares.sum() + sample.total @ sample.mean**2)

    @property
    def _total_df(self) -> int:
        return len(self._sample.cell) - self._intercept

    @property
    def _unused(self) -> list[str]:
        used = {j for term in self._terms.terms for j in term}
        return [name for j, name in enumerate(self.factors) if j not in used]

    @property
    def coefficients(self) -> pd.DataFrame:
        """Estimates in coded units, with standard errors, t tests and 95% intervals."""
        if self._intercept:
            return super().coefficients
        rows = np.vstack([self._to_terms[:1], np.eye(len(self._names))])
        names = [self._terms.names[0], *self._names]
        return self._table(rows, rows @ self._solution.estimates, names)

    @property
    def natural_coefficients(self) -> pd.DataFrame:
        """The same model in the factors' own units.

        Text factors stay coded, and a log factor appears as `log(name)`. A product or power brings
        its lower terms with it.
        """
        return self._natural.copy()

    def _effect(self, name: str) -> tuple[float, float, float]:
        table = self.coefficients
        if name not in table.index:
            if any(name.casefold() == factor.casefold() for factor in self.factors):
                return super()._effect(name)
            name = one_of("term", self._basis.name(parse_term(name, self.factors)), table.index)
        estimate, low, high = table.loc[name, ["estimate", "low", "high"]]
        return estimate, low, high

    def curvature(self) -> Test:
        """Test whether the centre points lie off the plane through the corners."""
        return curvature(self._sample, self._terms, self._heading)

    def lenth(self, alpha: float = 0.05) -> Lenth:
        """Find the active effects of an unreplicated two-level design, by Lenth's method.

        The model's terms are completed with the design's other interactions, which supply the
        method with inactive effects.
        """
        found = effects(self._sample, self._terms)
        return Lenth(found, self.response, probability("alpha", alpha))

    def _inactive(self, alpha: float) -> frozenset[Term]:
        active = {parse_term(name, self.factors) for name in self.lenth(alpha).active}
        return frozenset(self._basis.terms) - {()}.union(active, *map(parts, active))

    def plot_pareto(self, *, ax: Axes | None = None) -> Axes:
        """The terms' t values by size; without standard errors, the effects and Lenth's margin."""
        return draw_pareto(ax, *self._standardised())

    def plot_half_normal(self, *, ax: Axes | None = None) -> Axes:
        """The same values against half-normal quantiles. Inactive ones lie on the line."""
        values, limits, label = self._standardised()
        slope = 1.0 if label.startswith("|t|") else self.lenth().pse
        return draw_half_normal(ax, values.abs(), values.abs() > limits, slope, label)

    def _standardised(self) -> tuple[pd.Series, pd.Series, str]:
        """Signed sizes of the terms, the sizes that noise reaches, and what they measure."""
        if not (groups := list(self._term_columns().values())):
            raise ArgumentError("This model has no terms to plot besides its intercept.")
        rows = np.eye(len(self._names))[columns := np.concatenate(groups)]
        errors, df, _ = self._errors(rows)
        index, estimates = pd.Index(self._names)[columns], self._solution.estimates[columns]
        if not self._has_errors:
            lenth = self.lenth()
            values, limits = lenth.effects, pd.Series(lenth.margin, lenth.effects.index)
        elif (errors == 0).any():
            values, limits = (
                pd.Series(2 * estimates, index),
                pd.Series(2 * self._limits(rows)[1], index),
            )
        else:
            limits = pd.Series(scipy.special.stdtrit(df, 0.975), index)
            return pd.Series(estimates / errors, index), limits, f"|t| for {self.response}"
        return values, limits, f"|effect| on {self.response}"

    @cached_property
    def _natural(self) -> pd.DataFrame:
        sample, basis, blocks = self._sample, self._basis, self._sample.block_terms
        high, low = fine_matrix(Terms(self.factors, basis.terms), sample)
        if isinstance(basis, _ThroughOrigin):
            high, low = shifted((high, low), basis.origin)
        shifts = sample.block_columns(sample.block)
        matrix = (
            np.hstack([high, shifts])[:, self._kept],
            np.hstack([low, 0 * shifts])[:, self._kept],
        )
        estimates = [Fraction(value) for value in self._solution.estimates]
        if sample.weighting != "gls":
            estimates = refine(matrix, sample, self._solution.estimates, self._solution.inverse)
        natural, sums = expand(basis)
        sums += [{len(natural) + i: Fraction(1)} for i in range(len(blocks))]
        rows = np.zeros((len(natural) + len(blocks), len(estimates)))
        values = [Fraction(0)] * len(rows)
        for i, column in enumerate(self._kept):
            for row, share in sums[column].items():
                rows[row, i] = share
                values[row] += share * estimates[i]
        order = [0] * self._intercept + [*range(len(natural), len(rows)), *range(1, len(natural))]
        order = [row for row in order if rows[row].any()]
        logs = {f"log({n})" if getattr(f, "log", False) else n: f for n, f in self.factors.items()}
        names = Terms(type(self.factors)(logs), natural.terms).names + blocks
        return self._table(
            rows[order], np.array(values, dtype=float)[order], [names[i] for i in order]
        )
