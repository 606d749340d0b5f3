"""The adaptive method over all factors: searches that race for text levels, and restarts."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from metadoe.errors import ArgumentError
from metadoe.factors import Array
from metadoe.search._lattice import Lattice
from metadoe.search._objective import Trials, mean_of
from metadoe.search._result import Optimum, Stop, confirm
from metadoe.search._trust_region._local_model import batch_size
from metadoe.search._trust_region._local_search import Problem, Search

MAX_FACTORS = 100


class _Entrant(NamedTuple):
    """A search over the numeric factors, at these coded levels of the text ones."""

    levels: tuple[float, ...]
    search: Search
    stops: list[Stop]


class Race:
    """Spends a budget on one search or, where there is a choice between several, on the best."""

    def __init__(self, trials: Trials, start: Array) -> None:
        factors = trials.factors
        self._trials, self._start, self._lattice = trials, start, Lattice(factors)
        self._text = np.array([factors.is_text(name) for name in factors])
        self._levels = [
            np.asarray(factors.coded_levels(name)).tolist()
            for name in itertools.compress(factors, self._text)
        ]
        self._batches: Iterator[int] = itertools.count()
        self._rng = np.random.default_rng(trials.runner.seed)
        self._stops = [Stop(0, "start", start, math.nan, 1.0)]
        self._clear = True
        if len(self._lattice) > MAX_FACTORS:
            raise ArgumentError(
                f"{len(self._lattice)} numeric factors are too many; the limit is {MAX_FACTORS}. "
                "Screen them first, and pass the unimportant ones in fixed=."
            )
        least = len(self._lattice) + sum(map(len, self._levels)) + 5
        trials.require(least, "The adaptive search")

    def finish(self) -> Optimum:
        """Search, then confirm."""
        trials, numeric = self._trials, len(self._lattice)
        best = self._enter(tuple(self._start[self._text]), self._start[~self._text])
        if self._levels:
            best = self._choose_levels(best)
        self._advance(best, trials.left)
        best = self._restart(best)
        kind = best.search.kind if numeric else "minimum" if self._clear else "unresolved"
        notes = [] if self._clear else ["Another choice of text levels did about as well."]
        stops = sorted([*self._stops, *best.stops], key=lambda stop: stop.runs)
        return confirm(trials, self._position(best), kind, stops, notes)

    def _restart(self, best: _Entrant) -> _Entrant:
        """After a search has settled, look elsewhere until three new ones in a row do no better.

        The first shrinks slowly from the whole box; the others begin far from what is known.
        """
        trials, k = self._trials, len(self._lattice)
        known, misses, allowance = [best.search.point], 0, 2 * trials.used
        while best.search.settled and best.search.kind != "target" and misses < 3:
            if trials.left < 10 * batch_size(k):
                break
            first, starts = len(known) == 1, self._rng.uniform(-0.8, 0.8, (5, k))
            start = starts[scipy.spatial.distance.cdist(starts, known).min(axis=1).argmax()]
            other = self._enter(best.levels, start, 1.0 if first else 0.2)
            repeats = min(max(trials.left // 40, 2), 50)
            self._advance(other, min(trials.left - 2 * repeats, allowance), slowly=first)
            known += [start, other.search.point]
            y = self._values([best, other], 2 if other.search.settled else repeats)
            own, rival = trials.loss(np.array([mean_of(row) for row in y]))
            misses += 1
            if rival < own - 1e-6 * best.search.span:
                self._stops += best.stops
                best, misses = other, 0
                self._advance(best, trials.left)
            self._stop("restart", best, math.nan)
        return best

    def _choose_levels(self, best: _Entrant) -> _Entrant:
        """Race all combinations of levels or, if they are too many, one factor at a time."""
        trials, numeric = self._trials, len(self._lattice)
        runs = int(trials.left * (0.6 if numeric else 1))
        total = math.prod(map(len, self._levels))
        each = 4 * batch_size(numeric) + 8 if numeric else 1
        if len(self._levels) == 1 or total * math.log2(2 * total) * each <= runs:
            every = itertools.product(*self._levels)
            return self._race([self._enter(levels, best.search.point) for levels in every], runs)
        end = trials.left - runs
        self._advance(best, runs // 3)
        sweeps = 2 if runs >= 12 * sum(map(len, self._levels)) else 1
        order = list(range(len(self._levels))) * sweeps
        for turn, j in enumerate(order):
            rivals = [
                self._enter((*best.levels[:j], level, *best.levels[j + 1 :]), best.search.point)
                for level in self._levels[j]
                if level != best.levels[j]
            ]
            share = (len(rivals) + 1) / sum(len(self._levels[i]) for i in order[turn:])
            self._clear |= j == 0
            best = self._race([best, *rivals], int((trials.left - end) * share))
        return best

    def _race(self, field: list[_Entrant], runs: int) -> _Entrant:
        """Successive halving: all search a little and are compared, and the better half go on."""
        trials, numeric = self._trials, len(self._lattice)
        end, last = trials.left - runs, None
        while len(field) > 1 and (room := trials.left - end) >= len(field):
            each = max(room // math.ceil(math.log2(len(field))) // len(field), 1)
            repeats = each
            if numeric and each >= 3 * batch_size(numeric):
                repeats = max(each // 5, 2)
                for entrant in field:
                    self._advance(entrant, each - repeats)
            y = self._values(field, repeats)
            if not numeric and last is not None:
                y = np.hstack([last, y])
            means = np.array([mean_of(row) for row in y])
            order = np.lexsort((trials.loss(means), np.isnan(y).mean(axis=1) > 0.5))
            if len(field) == 2:
                self._clear &= _differ(*trials.loss(y))
            order = order[: (len(field) + 1) // 2]
            field, last = [field[i] for i in order], y[order]
            self._stop("levels", field[0], means[order[0]])
        self._clear &= len(field) == 1
        return field[0]

    def _enter(self, levels: tuple[float, ...], start: Array, radius: float = 1.0) -> _Entrant:
        def evaluate(x: Array, batches: NDArray[Any]) -> Array:
            return self._trials.sign * self._run(self._join(levels, x), batches)

        problem = Problem(self._lattice, evaluate, self._batches, self._rng, self._trials.target)
        return _Entrant(levels, Search(problem, start, radius), [])

    def _advance(self, entrant: _Entrant, runs: int, *, slowly: bool = False) -> None:
        trials, runs = self._trials, runs * bool(self._lattice)
        for action, predicted, radius in entrant.search.advance(runs, slowly=slowly):
            point = self._position(entrant)
            entrant.stops.append(Stop(trials.used, action, point, trials.sign * predicted, radius))

    def _stop(self, action: str, entrant: _Entrant, predicted: float) -> None:
        point = self._position(entrant)
        self._stops.append(Stop(self._trials.used, action, point, predicted, math.nan))

    def _values(self, field: list[_Entrant], repeats: int) -> Array:
        """A row of responses for each entrant, each column on one set of random numbers."""
        points = np.repeat([self._position(entrant) for entrant in field], repeats, axis=0)
        batches = np.tile(list(itertools.islice(self._batches, repeats)), len(field))
        return self._run(points, batches).reshape(len(field), repeats)

    def _run(self, points: Array, batches: NDArray[Any]) -> Array:
        if self._trials.target is None:
            return self._trials.common(points, batches.tolist())
        return self._trials.fresh(points)

    def _position(self, entrant: _Entrant) -> Array:
        return np.asarray(self._join(entrant.levels, entrant.search.point[None])[0])

    def _join(self, levels: tuple[float, ...], x: Array) -> Array:
        points = np.empty((len(x), len(self._text)))
        points[:, self._text], points[:, ~self._text] = levels, x
        return points


def _differ(a: Array, b: Array) -> bool:
    """Whether paired losses differ beyond doubt, by a t-test at the 5% level."""
    both = np.isfinite(a) & np.isfinite(b)
    if both.sum() < 2:
        return bool(np.isinf(a).all() != np.isinf(b).all())
    gaps = a[both] - b[both]
    margin = scipy.special.stdtrit(len(gaps) - 1, 0.975) * gaps.std(ddof=1) / math.sqrt(len(gaps))
    return bool(abs(gaps.mean()) > margin)
