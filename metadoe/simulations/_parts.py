"""What the queueing models share: streams, random times, the clock and the averages."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray

from metadoe.errors import ArgumentError, finite, is_number, positive, shown, whole_number

if TYPE_CHECKING:
    import simpy

Array: TypeAlias = NDArray[np.float64]
Streams: TypeAlias = Mapping[Any, np.random.Generator]

MOST_SERVICES = 10**7


def generators(
    names: Iterable[Hashable], rng: np.random.Generator | None, streams: Streams | None
) -> list[np.random.Generator]:
    """A generator for each name: from `streams`, or else spawned from `rng`."""
    if streams is not None:
        return [streams[name] for name in names]
    return np.random.default_rng(rng).spawn(len(list(names)))


def counted(name: str, value: Any, least: int) -> int:
    """A whole number, with advice for a design that has put it between two."""
    if is_number(value) and value != int(value):
        raise ArgumentError(
            f"{name} must be a whole number, not {shown(value)}. As a factor, give it a list of "
            "levels or md.Factor(low, high, integer=True)."
        )
    return whole_number(name, value, least)


def not_negative(name: str, value: Any) -> float:
    if finite(name, value) < 0:
        raise ArgumentError(f"{name} must be 0 or more, not {shown(value)}.")
    return float(value)


def window(warmup: float, horizon: float) -> tuple[float, float]:
    """The stretch of time that the responses cover."""
    start, end = not_negative("warmup", warmup), positive("horizon", horizon)
    if start >= end:
        raise ArgumentError(f"A warmup of {start:g} leaves nothing of a horizon of {end:g}.")
    return start, end


def check_size(services: float) -> None:
    if services > MOST_SERVICES:
        raise ArgumentError(
            f"This run holds about {services:.3g} services, and the limit is {MOST_SERVICES:,}. "
            "Use a shorter run and more replications."
        )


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


def run_through(env: simpy.Environment, until: Any) -> None:
    """Process every event up to and including the time `until`."""
    while (time := env.peek()) <= until and time != math.inf:
        env.step()


def mean_count(begin: Array, end: Array, span: tuple[float, float]) -> float:
    """The time-average number of stays under way in `span`. Times not reached are infinite."""
    return float((end.clip(*span) - begin.clip(*span)).sum() / (span[1] - span[0]))


def mean(values: NDArray[Any]) -> float:
    return float(values.mean()) if len(values) else math.nan


def head_count(
    arrival: Array, departure: Array, start: float
) -> tuple[NDArray[np.intp], dict[str, float]]:
    """Which of those who arrived from `start` on have left, and the counts as responses."""
    seen = arrival >= start
    left = np.flatnonzero(seen & np.isfinite(departure))
    arrivals = int(seen.sum())
    return left, {"arrivals": arrivals, "finished": len(left), "unfinished": arrivals - len(left)}
