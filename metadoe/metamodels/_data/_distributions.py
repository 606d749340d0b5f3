"""The distributions of generalised linear models: each has a link and a variance function."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from metadoe.factors import Array


class Distribution(NamedTuple):
    """A run with mean μ has a variance in proportion to `variance`, and link(μ) is what is fitted.

    `slope`, which is dμ/dη, and `variance` take η = link(μ): a chance near 1 then loses no digits.
    """

    link_name: str
    link: Callable[[Array], Array]
    mean: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    variance: Callable[[Array], Array]

    def weight(self, eta: Array) -> Array:
        """What one run tells of η, as the inverse of a variance."""
        return self.slope(eta) / self.variance(eta) * self.slope(eta)


def _exp(eta: Array) -> Array:
    return np.exp(np.clip(eta, -300, 300))


def _chance(eta: Array) -> Array:
    return np.asarray(scipy.special.expit(eta))


def _chance_variance(eta: Array) -> Array:
    return np.maximum(_chance(eta) * _chance(-eta), 1e-130)


def _logit(chance: Array) -> Array:
    return np.asarray(scipy.special.logit(chance))


DISTRIBUTIONS = {
    "binomial": Distribution("logit", _logit, _chance, _chance_variance, _chance_variance),
    "poisson": Distribution("log", np.log, _exp, _exp, _exp),
    "gamma": Distribution("log", np.log, _exp, _exp, lambda eta: _exp(eta) ** 2),
}
