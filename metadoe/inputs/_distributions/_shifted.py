"""Families that start at a location which is estimated too."""

from dataclasses import replace

import numpy as np

from metadoe.factors import Array
from metadoe.inputs._distributions._families import Family, Parameters
from metadoe.inputs._distributions._vectorised import Samples

_GAPS = (1e-9, 10.0)  # from the location to the smallest value, in ranges of the data
_GOLDEN = (np.sqrt(5) - 1) / 2


def shifted(family: Family) -> Family:
    """The family with `location` as one more parameter.

    The plain likelihood grows without limit as the location nears the smallest value x1. As Hall
    and Wang propose, it is multiplied by (x1 - location) / (x2 - location). The exponential
    needs no such factor: it starts at x1.
    """

    def start(samples: Samples) -> Parameters:
        low = samples.x[:, :1]
        above, single = samples.x - low, len(low) == 1

        def at(gap: Array) -> tuple[Array, Parameters]:
            moved = replace(samples, x=above + gap)
            theta = family.estimate(moved, rough=not single)
            penalty = samples.weight[:, :1] * np.log(gap / moved.x[:, 1:2])
            return family.log_likelihood(moved, theta) + penalty, theta

        gap = np.zeros(low.shape)
        if family.support == "positive":
            a, b = (np.log(end * above[:, -1:]) for end in _GAPS)
            inner = a + _GOLDEN * (b - a)
            likelihood = at(np.exp(inner))[0]
            for _ in range(30 if single else 10):  # golden-section search
                mirror = a + b - inner
                reached = at(np.exp(mirror))[0]
                best, worst = np.where(reached > likelihood, [mirror, inner], [inner, mirror])
                a, b = np.where(worst < best, [worst, b], [a, worst])
                inner, likelihood = best, np.fmax(likelihood, reached)
            gap = np.exp(inner)
        return (*at(gap)[1], low - gap)

    def arguments(*theta: Array) -> tuple[Array, ...]:
        *shapes, _, scale = family.arguments(*theta[:-1])
        return (*shapes, theta[-1], scale)

    names = (*family.parameters, "location")
    return Family(names, "real", family.scipy_name, arguments, start, tight=True)
