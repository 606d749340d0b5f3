"""Polynomials that lack some lower terms in natural units, such as y = a + b x^2.

Coded, such a model has those terms too, but their coefficients follow from the others.
"""

from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from metadoe.factors import Array, Factors
from metadoe.metamodels._inference._extended_precision import expand
from metadoe.metamodels._inference._polynomial import PolynomialFit
from metadoe.terms import Term, Terms


def implied_terms(terms: Terms) -> list[Term]:
    """The lower terms that coding adds to these."""
    return [term for term in expand(terms)[0].terms if term not in terms.terms]


class NaturalTerms(Terms):
    """Each coded column, plus as much of the implied ones as cancels them in natural units."""

    def __init__(self, terms: Terms, intercept: bool) -> None:
        super().__init__(terms.factors, terms.terms)
        self.intercept = intercept
        self.whole = whole = Terms(terms.factors, [*terms.terms, *implied_terms(terms)])
        sums = expand(whole)[1]
        implied = [*range(len(whole) - 1, len(self) - 1, -1), *[0] * (not intercept)]
        self.mix, self.sums = np.eye(len(self), len(whole)), [dict(s) for s in sums[: len(self)]]
        for i, natural in enumerate(self.sums[1:], 1):
            for j in implied:  # from the highest degree down
                self.mix[i, j] = share = -natural.get(j, Fraction(0)) / sums[j][j]
                for row, value in sums[j].items():
                    natural[row] = natural.get(row, Fraction(0)) + share * value

    def recipe(self) -> dict[str, Any]:
        return {"terms": Terms(self.factors, self.terms), "intercept": self.intercept}

    def matrix(self, coded: Array) -> Array:
        return np.asarray(self.whole.matrix(coded) @ self.mix.T)


class NaturalFit(PolynomialFit):
    """A least-squares fit whose basis is `NaturalTerms`."""

    basis: NaturalTerms

    @cached_property
    def _in_whole(self) -> Array:
        """The matrix that takes the estimates to all coded coefficients."""
        return np.asarray(
            np.pad(self.basis.mix, ((0, len(self.sample.block_terms)), (0, 0)))[self.kept].T
        )

    @cached_property
    def terms(self) -> Terms:
        whole = self.basis.whole
        used = whole.owners[self._in_whole.any(axis=1)]
        return Terms(whole.factors, [(), *(whole.terms[i] for i in used)])

    @cached_property
    def to_terms(self) -> Array:
        whole = self.basis.whole
        return np.asarray(
            self._in_whole[[whole.terms[i] in self.terms.terms for i in whole.owners]]
        )

    @cached_property
    def natural(self) -> pd.DataFrame:
        size, blocks = len(self.basis), self.sample.block_terms
        rows = np.eye(size + len(blocks))
        rows[:size, :size] = [[s.get(i, 0) for s in self.basis.sums] for i in range(size)]
        rows = rows[np.ix_(self.kept, self.kept)]
        logs = {
            f"log({name})" if getattr(factor, "log", False) else name: factor
            for name, factor in self.sample.factors.items()
        }
        names = Terms(Factors(logs), self.basis.terms).names + blocks
        return self.table(rows, rows @ self.solution.estimates, [names[i] for i in self.kept])
