"""Kinds of simulation output whose true mean is known.

A kind is called as `kind(mean, rng, size)`, and `mean` may be an array that broadcasts to `size`.
It draws only standard normals and transforms them, so that common numbers work for every kind.
"""

import numpy as np
from scipy import special, stats

CUSTOMERS = 100
CORRELATION = 0.8


def normal(mean, rng, size=()):
    """With a standard deviation of 1."""
    return mean + rng.standard_normal(size)


def lognormal(mean, rng, size=()):
    """The logarithm has a standard deviation of 1, which gives a skewness of 6.2."""
    return mean * np.exp(rng.standard_normal(size) - 0.5)


def queue(mean, rng, size=()):
    """The mean wait of 100 customers in an M/M/1 queue that starts in its steady state."""
    load = mean / (1 + mean)
    draws = -special.log_ndtr(rng.standard_normal((2 * CUSTOMERS - 1, *np.broadcast_shapes(size))))
    total = wait = np.maximum(draws[0] + np.log(load), 0) / (1 - load)
    for service, gap in zip(draws[1::2], draws[2::2], strict=True):
        wait = np.maximum(wait + service - gap / load, 0)
        total = total + wait
    return total / CUSTOMERS


def poisson(mean, rng, size=()):
    return stats.poisson.ppf(special.ndtr(rng.standard_normal(size)), mean)


def binary(mean, rng, size=()):
    """0 or 1, as numbers: nothing tells the library that no other value can occur."""
    return 1.0 * (special.ndtr(rng.standard_normal(size)) < mean)


# Each kind with a typical mean. At a mean wait of 4 the queue's load is 0.8.
KINDS = {
    "normal": (normal, 10.0),
    "lognormal": (lognormal, 10.0),
    "M/M/1": (queue, 4.0),
    "Poisson": (poisson, 3.0),
    "0/1": (binary, 0.3),
    "rare 0/1": (binary, 0.02),
}


def rare_cost(mean, rng, size=()):
    """0 in nine runs of ten, and otherwise exponential."""
    happens = binary(0.1, rng, size)
    return 10 * mean * happens * -special.log_ndtr(rng.standard_normal(size))


def two_valued(mean, rng, size=()):
    """5 or 105."""
    return 5 + 100 * binary((mean - 5) / 100, rng, size)


def offset_lognormal(mean, rng, size=()):
    """Lognormal noise far from 0, where the spread does not give the skewness away."""
    return mean + lognormal(1, rng, size) - 1


def true_or_false(mean, rng, size=()):
    return binary(mean, rng, size) == 1


# Further kinds, on which only the main procedures are tried.
HARDER = {
    "True/False": (true_or_false, 0.3),
    "rare count": (poisson, 0.05),
    "rare cost": (rare_cost, 10.0),
    "5 or 105": (two_valued, 15.0),
    "offset lognormal": (offset_lognormal, 100.0),
}


class CommonNumbers:
    """Stands in for an rng. Those with one `seed` give normals that have this correlation."""

    def __init__(self, seed, rng, correlation=CORRELATION):
        self.shared, self.own, self.correlation = np.random.default_rng(seed), rng, correlation

    def standard_normal(self, size=()):
        shared, own = self.shared.standard_normal(size), self.own.standard_normal(size)
        return np.sqrt(self.correlation) * shared + np.sqrt(1 - self.correlation) * own


def sample(kind, means, size, rng, common=False):
    """For each of the `means`, output of this size: independent, or on common numbers."""
    seed = rng.integers(2**62)
    return np.array(
        [kind(mean, CommonNumbers(seed, rng) if common else rng, size) for mean in means]
    )
