"""Simulation. Each state's visits are drawn ahead in blocks, and the walk takes them in turn."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import scipy

from metadoe.simulations._graphs._network import Array, Network

BATCHES = 20

_CHECK_EVERY = 2**20  # visits between two checks that the run is not too long
_DRAWS_AT_ONCE = 2**16
_VISITS_AHEAD = 2**22  # over all states

_Draw: TypeAlias = Callable[[np.random.Generator, int], tuple[Array, Array, Array]]
"""For some visits to a state: the time held, the time until the next entry, and the edge taken."""


def walk(
    network: Network,
    horizon: float,
    rng: np.random.Generator,
    check_visits: Callable[[float], None],
) -> tuple[tuple[Array, Array], Array]:
    """The time in and the entries to each observed state by batch, and every state's entries.

    During a long run, `check_visits` is told how many visits the whole horizon seems to hold.
    """
    # A stream for each state keeps runs in step under common random numbers.
    key = rng.integers(2**32, size=4).tolist()
    branches = _Branches(network) if network.branching.any() else None
    blocks = (_blocks(network, state, key, branches) for state in range(network.size))
    draws = [itertools.chain.from_iterable(each) for each in blocks]
    time, visits = [0.0] * network.size, [0] * network.size
    totals = np.zeros((2, BATCHES + 1, len(network.observed)))
    observed = network.observed.tolist()
    state = following = 0
    clock = entered = hold = before = 0.0
    for batch, end in enumerate(np.linspace(0, horizon, BATCHES + 1).tolist()[1:], 1):
        while clock < end:
            for _ in itertools.repeat(None, _CHECK_EVERY):
                state, entered = following, clock
                hold, step, following = next(draws[state])
                before = time[state]
                time[state] = before + hold
                visits[state] += 1
                clock += step
                if clock >= end:
                    break
            else:
                check_visits(sum(visits) * horizon / clock if clock else math.inf)
        totals[:, batch] = [time[each] for each in observed], [visits[each] for each in observed]
        # The last visit counts only up to the end of the batch.
        totals[0, batch, network.observed == state] = before + min(hold, end - entered)
    return (np.diff(totals[0], axis=0), np.diff(totals[1], axis=0)), np.array(visits)


def estimates(
    network: Network, batches: tuple[Array, Array], horizon: float, level: float, unseen: float
) -> pd.DataFrame:
    """Occupancies and visit rates, with batch-means intervals that keep within their ranges.

    `unseen` is the share of the long run that this run missed, and that the lower ends allow for.
    """
    share, rate = (each * BATCHES / horizon for each in batches)
    occupancy, visit_rate = share.mean(axis=0).clip(0, 1), rate.mean(axis=0)
    factor = scipy.special.stdtrit(BATCHES - 1, (1 + level) / 2) / math.sqrt(BATCHES)
    factor = np.where(np.count_nonzero(rate, axis=0) >= BATCHES / 2, factor, np.nan)
    if network.size > 1 and not network.fixed.all():
        # A share that never varied in a random graph may only have missed a rare event.
        factor[np.ptp(share, axis=0) < 1e-9 * occupancy] = np.nan
    with np.errstate(all="ignore"):
        odds = scipy.special.logit(occupancy)
        reach = factor * share.std(axis=0, ddof=1) / np.maximum(occupancy * (1 - occupancy), 1e-300)
        reach[occupancy > 1 - 1e-12] *= 0
        ratio = np.exp(factor * rate.std(axis=0, ddof=1) / visit_rate)
    columns = {
        "occupancy": occupancy,
        "visit_rate": visit_rate,
        "occupancy_low": scipy.special.expit(odds - reach) * (1 - unseen),
        "occupancy_high": scipy.special.expit(odds + reach),
        "visit_rate_low": visit_rate / ratio * (1 - unseen),
        "visit_rate_high": visit_rate * ratio,
        "visits": batches[1].sum(axis=0).astype(int),
    }
    return pd.DataFrame(columns, network.index.copy())


def _blocks(
    network: Network, state: int, key: list[int], branches: "_Branches | None"
) -> Iterator[Any]:
    """Ever larger blocks of visits to a state, each as (hold, step, next state)."""
    edges = network.order[network.first[state] : network.first[state + 1]]
    if len(edges) == 0:
        yield [(math.inf, math.inf, state)]
        return
    rng, targets = np.random.default_rng([*key, state]), network.target[edges]
    if branches and network.branching[edges[0]]:
        draw, size, most = branches.of(edges), 128, _DRAWS_AT_ONCE // 16
    else:
        draw, size, most = _racing(network, edges), 64, _DRAWS_AT_ONCE // max(len(edges), 16)
    most = max(min(most, _VISITS_AHEAD // network.size), 1)
    while True:
        size = min(size, most)
        hold, step, taken = draw(rng, size)
        yield zip(hold.data, step.data, targets[taken].data, strict=True)
        size *= 2


def _racing(network: Network, edges: Array) -> _Draw:
    """Every edge draws a delay, and the smallest wins."""
    groups = list(network.by_kind(edges))
    fixed = np.where(network.fixed[edges], network.values[edges, 0], np.inf)
    tied = np.isfinite(fixed) & (fixed == fixed.min())
    rivals = np.flatnonzero(tied)

    def draw(rng: np.random.Generator, size: int) -> tuple[Array, Array, Array]:
        delays = np.empty((size, len(edges)))
        for kind, places, p in groups:
            delays[:, places] = kind.draw(rng, (size, len(places)), p)
        winner = delays.argmin(axis=1)
        hold = delays[np.arange(size), winner]
        if len(rivals) > 1:
            winner = np.where(tied[winner], rng.choice(rivals, size), winner)
        return hold, hold, winner

    return draw


class _Branches:
    """One edge is chosen, and its hold and transit are drawn with their five moments.

    Both are gamma variables. Their means shift together with a variable z that is -u or 1 / u and
    has mean 0 and variance 1, which gives the correlation; u is chosen to keep the means positive.
    The remaining variance is in proportion to the squared mean, so a small mean gets no long tail.
    """

    def __init__(self, network: Network) -> None:
        values = (network.values * network.branching[:, None]).T
        chance, mean, sd, correlation = values[0], values[[1, 3]], values[[2, 4]], values[5]
        shift, rest = sd * np.sqrt(abs(correlation)), sd**2 * (1 - abs(correlation))
        with np.errstate(all="ignore"):
            room = np.where(shift > 0, mean / shift, 1e100)
            u = np.where(
                correlation < 0, np.sqrt(room[0] / room[1]), np.minimum(room.min(0) / 2, 1)
            )
            shift[1] *= np.sign(correlation)
            means = np.maximum(np.dstack([mean - shift * u, mean + shift / u]), 0)
            squared_cv = (rest / (mean**2 + shift**2))[..., None] * np.ones(2)
            varies = squared_cv > 0
            scale, shape = np.where(varies, [means * squared_cv, 1 / squared_cv], 0)
            self.chances = np.column_stack([chance / (1 + u**2), chance / (1 + u**-2.0)])
        # By parameter, then hold or transit, then edge, then the value of z.
        self.table = np.array([np.where(varies, 0, means), scale, shape])

    def of(self, edges: Array) -> _Draw:
        bounds, table = self.chances[edges].cumsum(), self.table[:, :, edges].reshape(3, 2, -1)

        def draw(rng: np.random.Generator, size: int) -> tuple[Array, Array, Array]:
            chosen = bounds[:-1].searchsorted(rng.random(size) * bounds[-1], side="right")
            constant, scale, shape = table.take(chosen, axis=2)
            hold, transit = constant + scale * rng.standard_gamma(shape)
            return hold, hold + transit, chosen // 2

        return draw
