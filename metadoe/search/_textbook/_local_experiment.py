"""A small region of the textbook method: its runs, its polynomial, and the tests on them."""

import math
import warnings
from dataclasses import replace
from typing import Any, cast

import numpy as np
import scipy

from metadoe.errors import MetadoeWarning
from metadoe.factors import Array, Factor, Factors
from metadoe.metamodels import CodedModel, Polynomial, PolynomialEstimates, fit
from metadoe.search._lattice import Lattice
from metadoe.search._objective import Objective
from metadoe.terms import Terms


class LocalExperiment:
    """The box of half-width `radius` around a coded point, moved inwards where it crosses a bound.

    `x` and `y` are its successful runs, and `model` the last fit, coded by the box's own ranges.
    """

    def __init__(self, objective: Objective, point: Array, radius: float) -> None:
        self._trials, self._lattice = objective, (lattice := Lattice(objective.factors))
        self.radius = min(radius, 1.0)
        half = np.minimum(np.maximum(radius, lattice.spacing(point)), 1)
        middle = lattice.snap(np.clip(point, half - 1, 1 - half))
        self.low = np.minimum(lattice.snap(middle - half), lattice.snap(middle, -1))
        self.high = np.maximum(lattice.snap(middle + half), lattice.snap(middle, 1))
        self.centre = lattice.snap((self.low + self.high) / 2)
        self.x, self.y = np.empty((0, len(point))), np.empty(0)
        self.model: Any = None

    def run(self, design: Array, replications: int) -> None:
        """Run a design in the box's coding, as often as asked for or as the budget allows."""
        x = self._lattice.snap((self.low + self.high + design * (self.high - self.low)) / 2)
        x = np.repeat(x, min(replications, self._trials.left // len(x)), axis=0)
        y = self._trials.fresh(x)
        self.x, self.y = np.vstack([self.x, x[~np.isnan(y)]]), np.append(self.y, y[~np.isnan(y)])

    def fit(self, degree: str) -> Any:
        """The polynomial, less the squares of two-level factors; None if too many runs failed."""
        factors, runs = self._trials.factors, self._trials.table(self.x, self.y)
        ends = factors.decode(np.array([self.low, self.high]))
        local = Factors(
            {
                name: replace(factor, low=ends[name][0], high=ends[name][1])
                if isinstance(factor, Factor)
                else Factor(*ends[name])
                for name, factor in factors.items()
            }
        )
        curved = [runs[name].nunique() > 2 for name in factors]
        every = Terms.of(degree, local).terms
        terms = Terms(local, [t for t in every if len(set(t)) == len(t) or curved[t[0]]])
        self.model = None
        if len(runs) and np.linalg.matrix_rank(terms.matrix(local.code(runs)), 1e-5) == len(terms):
            with warnings.catch_warnings(action="ignore", category=MetadoeWarning):
                family = Polynomial(terms=terms.names[1:])
                self.model = fit(runs, runs.columns[-1], family, factors=local)
        return self.model

    @property
    def polynomial(self) -> PolynomialEstimates:
        """The terms and estimates of the last fit."""
        return cast(PolynomialEstimates, CodedModel(self.model).polynomial)

    def predict(self, x: Array) -> Array:
        coded = self.model.factors.code(self._trials.factors.decode(x))
        return CodedModel(self.model).predict(coded)

    def slope_p(self, slopes: Array) -> float:
        """The p-value that these slopes of the plane are all zero."""
        corners = (self.x != self.centre).any(axis=1).sum()
        return self._p(corners * float(slopes @ slopes), len(slopes))

    def curvature(self) -> tuple[float, float]:
        """How far the corners lie above the centre, beyond what the plane says, and its p-value."""
        middle = (self.x == self.centre).all(axis=1)
        if not middle.any():
            return math.nan, 1.0
        residuals = self.y - self.predict(self.x)
        bend = float(residuals[~middle].mean() - residuals[middle].mean())
        return bend, self._p(bend**2 / (1 / middle.sum() + 1 / (~middle).sum()), 1)

    def lack_of_fit_p(self) -> float:
        """The p-value of the model's lack of fit."""
        squares, df = self._pure_error()
        spare = len(self.y) - len(self.polynomial.values) - df
        return self._p(float(np.sum((self.y - self.predict(self.x)) ** 2)) - squares, spare)

    def model_p(self) -> float:
        """The p-value that the model explains nothing."""
        explained = float(np.sum((self.predict(self.x) - self.y.mean()) ** 2))
        return self._p(explained, len(self.polynomial.values) - 1)

    def _p(self, squares: float, terms: int) -> float:
        """An F-test against pure error, which is taken to be no less than rounding error."""
        error, df = self._pure_error()
        if min(terms, df) < 1:
            return 1.0
        variance = error / df + (1e-9 * np.abs(self.y).max()) ** 2 + 1e-300
        return float(scipy.stats.f.sf(squares / terms / variance, terms, df))

    def _pure_error(self) -> tuple[float, int]:
        _, group, counts = np.unique(self.x, axis=0, return_inverse=True, return_counts=True)
        means = np.bincount(group.ravel(), self.y) / counts
        return float(np.sum((self.y - means[group.ravel()]) ** 2)), len(self.y) - len(counts)
