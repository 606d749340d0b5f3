"""Where runs fail: a smooth boundary between the failed runs and the others."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from metadoe.factors import Array
from metadoe.search._global._covariance import pairs

# The prior variances of the log odds that are tried. The first suits failures that strike anywhere,
# and the last a sharp boundary.
SHARPNESS = (0.1, 10.0, 1000.0, 30000.0)
BEND = 0.1  # the variance of the boundary's curved part; more follows a curve, on more failures
NEWTON_STEPS = 20  # of each fit; more is more exact, and slower
RISK = 0.25  # a setting is avoided if it fails this much more often than the safest; more is bolder
MOST_RUNS = (
    200  # the last ones, which are fitted; more is surer, at a cost that grows with the cube
)


@dataclass(frozen=True, eq=False)
class Failures:
    """Kernel logistic regression: the log odds of failure are a sum over the runs at `x`."""

    x: Array
    text: NDArray[Any]
    weights: Array
    limit: float
    """The highest log odds of a safe setting."""

    def margin(self, points: Array) -> Array:
        """How far the log odds are below the limit."""
        return np.asarray(self.limit - _kernel(points, self.x, self.text) @ self.weights)

    def success(self, points: Array) -> Array:
        return np.asarray(scipy.special.expit(self.margin(points) - self.limit))

    def safe(self, points: Array) -> NDArray[np.bool_]:
        return self.margin(points) > -0.05  # A descent ends on the limit, or just beyond it.


def fit_failures(x: Array, failed: NDArray[Any], text: NDArray[Any]) -> Failures:
    """Of several degrees of sharpness, take the most probable by Laplace's approximation."""
    x, failed = x[-MOST_RUNS:], failed[-MOST_RUNS:]
    shape, fits, odds = _kernel(x, x, text), [], np.zeros(len(x))
    for sharpness in SHARPNESS:
        kernel = sharpness * shape
        for _ in range(NEWTON_STEPS):
            p = scipy.special.expit(odds)
            root = np.sqrt(p * (1 - p))
            lower = np.linalg.cholesky(np.eye(len(x)) + root * kernel * root[:, None])
            pull = root**2 * odds + failed - p
            weights = pull - root * scipy.linalg.cho_solve((lower, True), root * (kernel @ pull))
            odds, before = kernel @ weights, odds
            if np.allclose(odds, before, 0.02, 0.02):
                break
        misfit = np.logaddexp(0, np.where(failed, -odds, odds)).sum()
        cost = weights @ odds / 2 + misfit + np.log(lower.diagonal()).sum()
        limit = scipy.special.logit(min(scipy.special.expit(odds.min()) + RISK, 0.99))
        fits.append((cost, Failures(x, text, sharpness * weights, limit)))
    return min(fits, key=lambda fit: fit[0])[1]


def _kernel(a: Array, b: Array, text: NDArray[Any]) -> Array:
    between = pairs(a, b, text)
    curved = np.exp(-2 * between.squares.mean(axis=0))
    return np.asarray(1 + between.products.sum(axis=0) + BEND * curved)
