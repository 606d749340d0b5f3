"""The random streams and random times of the ready simulations."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import scipy

from metadoe.errors import ArgumentError, positive, shown
from metadoe.factors import Array
from metadoe.simulations._checks import not_negative

Streams: TypeAlias = Mapping[Any, np.random.Generator]


def generators(
    names: Iterable[Hashable], rng: np.random.Generator | None, streams: Streams | None
) -> list[np.random.Generator]:
    """A generator for each name: from `streams`, or else spawned from `rng`."""
    if streams is not None:
        return [streams[name] for name in names]
    return np.random.default_rng(rng).spawn(len(list(names)))


class Times:
    """Random times: gamma with a rate and a coefficient of variation, or a given distribution.

    Gamma times come by inversion, so they stay in step on common random numbers when either
    parameter changes.
    """

    def __init__(self, what: str, rate: float, cv: float, distribution: Any = None) -> None:
        self.what, self.distribution = what, distribution
        self.mean, self.cv = 1 / positive(f"{what}_rate", rate), not_negative(f"{what}_cv", cv)
        if self.cv > 20:
            raise ArgumentError(f"{what}_cv, the sd over the mean, is at most 20, not {cv:g}.")
        if distribution is not None:
            if not (hasattr(distribution, "rvs") and hasattr(distribution, "mean")):
                raise ArgumentError(
                    f"{what}_distribution must be a frozen scipy distribution, such as "
                    f"md.inputs.fit(data).best, not {shown(distribution)}."
                )
            self.mean = positive(f"The mean of {what}_distribution", distribution.mean())

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        times: Array
        if self.distribution is not None:
            times = np.asarray(self.distribution.rvs(size=n, random_state=rng), dtype=float)
            if not (times >= 0).all():
                raise ArgumentError(
                    f"{self.what}_distribution gave the time {times.min():g}. "
                    "Use a family without negative values, such as gamma or lognormal."
                )
        elif self.cv < 1e-6:
            times = np.full(n, self.mean)
        elif self.cv == 1:
            times = -np.log1p(-rng.random(n)) * self.mean
        else:
            times = scipy.special.gammaincinv(self.cv**-2, rng.random(n)) * self.mean * self.cv**2
        return times

    def endless(self, rng: np.random.Generator) -> Iterator[float]:
        while True:
            yield from self.draw(256, rng).tolist()
