"""A fitted polynomial: its terms, and its coefficients in coded and in natural units."""

from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from metadoe.factors import Array, Factors
from metadoe.metamodels._inference._extended_precision import expand, fine_matrix, refine, shifted
from metadoe.metamodels._inference._linear import LinearFit
from metadoe.terms import Terms


class ThroughOrigin(Terms):
    """Columns that are all zero where the natural units are."""

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms.factors, terms.terms)
        self.origin = [column.get(0, Fraction(0)) for column in expand(terms)[1]]

    def recipe(self) -> dict[str, Any]:
        return {"terms": Terms(self.factors, self.terms)}

    def matrix(self, coded: Array) -> Array:
        return np.asarray(super().matrix(coded) - np.array(self.origin, dtype=float))


class PolynomialFit(LinearFit):
    """A least-squares fit whose basis is `Terms`."""

    basis: Terms

    @cached_property
    def terms(self) -> Terms:
        return Terms(self.sample.factors, [(), *self.term_columns()])

    @cached_property
    def to_terms(self) -> Array:
        """The matrix that takes the estimates to the coefficients of `terms`."""
        basis = self.basis
        columns = np.flatnonzero([basis.terms[i] in self.terms.terms for i in basis.owners])
        matrix = (columns[:, None] == self.kept).astype(float)
        if isinstance(basis, ThroughOrigin):
            matrix[0] = -np.array(basis.origin, dtype=float)[columns] @ matrix
        return np.asarray(matrix)

    @property
    def estimates(self) -> Array:
        return self.to_terms @ self.solution.estimates

    def contrast(self, rows: Array) -> tuple[Array, float]:
        """The covariance of rows @ `estimates`, and the fewest degrees of freedom of any row."""
        rows = np.atleast_2d(rows) @ self.to_terms
        errors, df, _ = self.errors(rows)
        root = rows @ self.solution.inverse @ self.root * (errors != 0)[:, None]
        return root @ root.T, float(df.min())

    @property
    def total_squares(self) -> float:
        """About zero rather than the mean if there is no intercept, as is the custom."""
        sample = self.sample
        if self.intercept:
            return sample.total_squares
        return float(sample.squares.sum() + sample.total @ sample.mean**2)

    @property
    def total_df(self) -> int:
        return len(self.sample.cell) - self.intercept

    @property
    def unused(self) -> list[str]:
        used = {j for term in self.terms.terms for j in term}
        return [name for j, name in enumerate(self.sample.factors) if j not in used]

    @property
    def coefficients(self) -> pd.DataFrame:
        if self.intercept:
            return super().coefficients
        rows = np.vstack([self.to_terms[:1], np.eye(len(self.names))])
        names = [self.terms.names[0], *self.names]
        return self.table(rows, rows @ self.solution.estimates, names)

    @cached_property
    def natural(self) -> pd.DataFrame:
        """The table of coefficients in natural units, to the last digit that the data allow."""
        sample, basis, blocks = self.sample, self.basis, self.sample.block_terms
        high, low = fine_matrix(Terms(self.sample.factors, basis.terms), sample)
        if isinstance(basis, ThroughOrigin):
            high, low = shifted((high, low), basis.origin)
        shifts = sample.block_columns(sample.block)
        matrix = (
            np.hstack([high, shifts])[:, self.kept],
            np.hstack([low, 0 * shifts])[:, self.kept],
        )
        estimates = [Fraction(value) for value in self.solution.estimates]
        if sample.weighting != "gls":
            estimates = refine(matrix, sample, self.solution.estimates, self.solution.inverse)
        natural, sums = expand(basis)
        sums += [{len(natural) + i: Fraction(1)} for i in range(len(blocks))]
        rows = np.zeros((len(natural) + len(blocks), len(estimates)))
        values = [Fraction(0)] * len(rows)
        for i, column in enumerate(self.kept):
            for row, share in sums[column].items():
                rows[row, i] = share
                values[row] += share * estimates[i]
        order = [0] * self.intercept + [*range(len(natural), len(rows)), *range(1, len(natural))]
        order = [row for row in order if rows[row].any()]
        logs = {
            f"log({n})" if getattr(f, "log", False) else n: f
            for n, f in self.sample.factors.items()
        }
        names = Terms(Factors(logs), natural.terms).names + blocks
        return self.table(
            rows[order], np.array(values, dtype=float)[order], [names[i] for i in order]
        )
