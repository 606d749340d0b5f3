"""Functions on the unit cube whose Sobol' indices are known, for benchmarks/sensitivity.py."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

GRID = (np.arange(200_000) + 0.5) / 200_000


class Known(NamedTuple):
    function: Any
    main: Any
    total: Any
    variance: float


def product(*parts):
    """A product of functions of one factor each."""
    mean, square = (np.array([np.mean(f(GRID) ** p) for f in parts]) for p in (1, 2))
    own, whole = square - mean**2, square.prod() - mean.prod() ** 2
    main, total = (
        np.array([own[i] * np.delete(moment, i).prod() for i in range(len(parts))]) / whole
        for moment in (mean**2, square)
    )
    return Known(
        lambda x: np.prod([f(x[..., i]) for i, f in enumerate(parts)], axis=0), main, total, whole
    )


def additive(*parts):
    own = np.array([f(GRID).var() for f in parts])
    shares = own / own.sum()
    return Known(
        lambda x: sum(f(x[..., i]) for i, f in enumerate(parts)), shares, shares, own.sum()
    )


def ishigami():
    def function(u):
        x = np.pi * (2 * u - 1)
        return np.sin(x[..., 0]) * (1 + 0.1 * x[..., 2] ** 4) + 7 * np.sin(x[..., 1]) ** 2

    first, second, both = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    whole = first + second + both
    main, total = np.array([first, second, 0]), np.array([first + both, second, both])
    return Known(function, main / whole, total / whole, whole)


def sobol_g(*weights):
    return product(*(lambda x, a=a: (np.abs(4 * x - 2) + a) / (1 + a) for a in weights))


def triangle():
    """Whether the first two of three factors add up to more than 1."""
    main, total = np.array([1, 1, 0]) / 3, np.array([2, 2, 0]) / 3
    return Known(lambda x: 1.0 * (x[..., 0] + x[..., 1] > 1), main, total, 0.25)


FUNCTIONS = {
    "Ishigami": ishigami(),
    "Sobol' g, 8 factors": sobol_g(0, 1, 4.5, 9, 99, 99, 99, 99),
    "Sobol' g, 6 alike": sobol_g(*[0] * 6),
    "linear, 20 factors": additive(*(lambda x, i=i: x * 0.8**i for i in range(20))),
    "steps": additive(*(lambda x, c=c: c * (x > c) for c in (0.3, 0.45, 0.6, 0.85))),
    "waves": additive(*(lambda x, w=w: np.sin(w * x) for w in (5, 30, 90))),
    "skewed": product(*(lambda x, c=c: np.exp(c * x) for c in (4, 3, 2, 1, 0.5))),
    "lognormal": product(*(lambda x, c=c: np.exp(c * special.ndtri(x)) for c in (0.6, 0.4, 0.2))),
    "0/1, a corner": product(*(lambda x, c=c: 1.0 * (x > c) for c in (0.7, 0.4, 0.2, -1))),
    "0/1, a diagonal": triangle(),
}
