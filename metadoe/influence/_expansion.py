"""A sparse polynomial chaos expansion: a metamodel whose Sobol' indices are known exactly.

Each factor has functions of mean 0 and variance 1 that are uncorrelated, and a term is a product of
such functions of different factors. A term's variance is then its coefficient squared.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray

from metadoe.factors import Array

Term: TypeAlias = tuple[int, ...]
"""The columns that are multiplied, in rising order. The constant has none."""

# More of each of these three fits more closely, and takes longer.
MOST_TERMS = 160
ROUNDS = 7
PARENTS = 40  # the largest terms, which a round tries to multiply by one more function
RUNS_PER_TERM = 4  # fewer allow more terms, whose coefficients are then less certain
LEAST_T = 4.0  # a lower limit keeps more small terms, and more that are noise
EXACT = 1e-7  # the unexplained share of the variance at which the search ends


class Expansion(NamedTuple):
    terms: list[Term]
    coefficients: Array

    def parts(self, functions: Array) -> Array:
        """What each term adds to each prediction."""
        return _products(functions, self.terms) * self.coefficients

    def involves(self, owners: NDArray[np.intp], factors: int) -> NDArray[np.bool_]:
        """For each term and factor, whether the term depends on the factor."""
        found = np.zeros((len(self.terms), factors), dtype=bool)
        for row, term in zip(found, self.terms, strict=True):
            row[owners[list(term)]] = True
        return found


def fit_expansion(functions: Array, owners: NDArray[np.intp], y: Array) -> Expansion:
    """Add the terms that best match the residuals, drop the doubtful ones, and repeat.

    `y` has a row for each block of runs, and a variance near 1. `functions` adds an axis for the
    factors' functions, and `owners` says whose each is. Runs of a block share random numbers and
    most settings, so the fit is generalised least squares with one correlation within blocks.
    """
    most = min(MOST_TERMS, y.size // RUNS_PER_TERM)
    lowest = np.flatnonzero(np.arange(len(owners)) - np.searchsorted(owners, owners) < 2)
    model = Expansion([()], np.array([y.mean()]))
    residuals, tried = y - y.mean(), set(model.terms)
    for _ in range(ROUNDS):
        if residuals.var() < EXACT:
            break
        share = _shared(residuals)
        largest = [model.terms[i] for i in np.argsort(-np.abs(model.coefficients))[:PARENTS]]
        shorter = [term[:i] + term[i + 1 :] for term in largest for i in range(len(term))]
        singles = [(int(column),) for column in lowest[:PARENTS]]
        parents = list(dict.fromkeys([(), *largest, *shorter, *singles]))
        weighted = (
            _products(functions, parents) * _whiten(_whiten(residuals, share), share)[..., None]
        )
        scores = np.abs(_flat(weighted).T @ _flat(functions))
        for row, parent in zip(scores, parents, strict=True):
            row[np.isin(owners, owners[list(parent)])] = 0
            row /= 1 + len(parent) / 4  # of two that match alike, the simpler is likelier
        terms = dict.fromkeys(model.terms)
        room = min(most, len(terms) + max(most // 4, 8))
        for best in np.argsort(-scores, axis=None)[: 4 * most]:
            row, column = divmod(int(best), len(owners))
            if len(terms) < room and scores[row, column] > 0:
                terms[tuple(sorted([*parents[row], column]))] = None
        model, residuals = _pruned(functions, list(terms), y, share)
        if tried.issuperset(model.terms):
            break
        tried.update(model.terms)
    return model


def _pruned(functions: Array, terms: list[Term], y: Array, share: float) -> tuple[Expansion, Array]:
    """The fit and its residuals, after backward elimination."""
    columns = _products(functions, terms)
    x, target = _flat(_whiten(columns, share)), _whiten(y, share).ravel()
    # The small ridge keeps terms that the runs cannot tell apart from growing without limit.
    inverse = scipy.linalg.inv(x.T @ x + 1e-4 * np.eye(len(terms)))
    beta = inverse @ (x.T @ target)
    variance = max(np.sum((target - x @ beta) ** 2) / (y.size - len(terms)), EXACT / 100)
    kept = np.ones(len(terms), dtype=bool)
    while len(others := np.flatnonzero(kept)[1:]):
        gains = beta[others] ** 2 / inverse[others, others]
        if gains.min() > LEAST_T**2 * variance:
            break
        worst = others[gains.argmin()]
        pivot = inverse[worst] / inverse[worst, worst]
        beta, inverse = beta - pivot * beta[worst], inverse - np.outer(pivot, inverse[worst])
        kept[worst] = False
    model = Expansion([terms[i] for i in np.flatnonzero(kept)], beta[kept])
    return model, y - columns @ (beta * kept)


def _shared(residuals: Array) -> float:
    """The share of a block's mean whose removal leaves its runs uncorrelated."""
    within = residuals.var(axis=1, ddof=1).mean()
    between = residuals.shape[1] * np.mean(residuals.mean(axis=1) ** 2)
    return float(1 - np.sqrt(np.clip(within / between, 1e-4, 1))) if between > 0 else 0.0


def _whiten(values: Array, share: float) -> Array:
    return np.asarray(values - share * values.mean(axis=1, keepdims=True))


def _flat(values: Array) -> Array:
    return values.reshape(-1, values.shape[-1])


def _products(functions: Array, terms: list[Term]) -> Array:
    products = np.ones((len(terms), *functions.shape[:2]))
    for product, term in zip(products, terms, strict=True):
        for column in term:
            product *= functions[..., column]
    return np.moveaxis(products, 0, -1)
