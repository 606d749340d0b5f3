"""The adaptive method over all factors: a local search for each text level, and restarts."""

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
from metadoe.search._objective import Objective, mean_of
from metadoe.search._result import HistoryRow, Optimum, confirm
from metadoe.search._trust_region._local_model import batch_size
from metadoe.search._trust_region._local_search import LocalSearch, Problem

MAX_FACTORS = 100  # a fit to more numeric factors would take too long
SPARE_RUNS = 5  # the least budget, beyond a run for each factor and level; less allows no step

# Restarts. More of them find a better optimum more often, and spend runs that could be saved.
MOST_MISSES = 3  # they end when this many in a row do no better,
RESTART_BATCHES = 10  # or when the runs left would not fill this many batches
RESTART_RUNS = 2  # each may spend this multiple of the first search's runs
START_CHOICES = 5  # it starts at the remotest of this many random points; more favours corners
START_RANGE = 0.8  # those lie within this coded distance; more covers the bounds, but cramps it
RESTART_RADIUS = 0.2  # its first radius; more may slide back to the known optimum
RUNS_PER_REPEAT = 40  # its end is rerun once for every so many runs left; fewer compares better,
REPEAT_LIMITS = (2, 50)  # within these limits
LEAST_GAIN = 1e-6  # it must win by this share of the response's range; less chases rounding

# Text levels. More runs choose among them more surely, and leave fewer for the numeric factors.
LEVELS_SHARE = 0.6  # the share of the runs that goes to the choice
ROUND_BATCHES = 4  # all combinations are tried if each can have this many batches in a round,
ROUND_EXTRA = 8  # and this many runs more
FIRST_SEARCH_PART = 3  # otherwise one run in this many first tunes the numeric factors,
SECOND_SWEEP_RUNS = 12  # and with this many runs for each level, every factor has a second turn
SEARCH_BATCHES = 3  # a candidate searches in a round only if it has this many batches,
COMPARING_PART = 5  # and then keeps one run in this many for the comparison
MOSTLY_FAILING = 0.5  # one with a greater share of failures ranks last, however good the rest
CONFIDENCE = 0.975  # the quantile at which the last two differ; higher reports more ties


class _Candidate(NamedTuple):
    """A search over the numeric factors, at these coded levels of the text ones."""

    levels: tuple[float, ...]
    search: LocalSearch
    history: list[HistoryRow]


class AdaptiveSearch:
    """Spends a budget on one search or, where there is a choice between several, on the best."""

    def __init__(self, objective: Objective, start: Array) -> None:
        factors = objective.factors
        self._objective, self._start, self._lattice = objective, start, Lattice(factors)
        self._text = np.array([factors.is_text(name) for name in factors])
        self._levels = [
            np.asarray(factors.coded_levels(name)).tolist()
            for name in itertools.compress(factors, self._text)
        ]
        self._batches: Iterator[int] = itertools.count()
        self._rng = np.random.default_rng(objective.runner.seed)
        self._history = [HistoryRow(0, "start", start, math.nan, 1.0)]
        self._decisive = True
        if len(self._lattice) > MAX_FACTORS:
            raise ArgumentError(
                f"{len(self._lattice)} numeric factors are too many; the limit is {MAX_FACTORS}. "
                "Screen them first, and pass the unimportant ones in fixed=."
            )
        least = len(self._lattice) + sum(map(len, self._levels)) + SPARE_RUNS
        objective.require(least, "The adaptive search")

    def finish(self) -> Optimum:
        """Search, then confirm."""
        return confirm(self._objective, *self.search())

    def search(self) -> tuple[Array, str, list[HistoryRow], list[str]]:
        """The best point, its kind, the history and any notes. A search under limits calls it."""
        objective, numeric = self._objective, len(self._lattice)
        best = self._candidate(tuple(self._start[self._text]), self._start[~self._text])
        if self._levels:
            best = self._choose_levels(best)
        self._advance(best, objective.left)
        best = self._restart(best)
        kind = best.search.kind if numeric else "minimum" if self._decisive else "unresolved"
        notes = [] if self._decisive else ["Another choice of text levels did about as well."]
        history = sorted([*self._history, *best.history], key=lambda row: row.runs)
        return self._position(best), kind, history, notes

    def _restart(self, best: _Candidate) -> _Candidate:
        """After a search has settled, look elsewhere until several new ones in a row do no better.

        The first shrinks slowly from the whole box; the others begin far from what is known.
        """
        objective, k = self._objective, len(self._lattice)
        known, misses, allowance = [best.search.point], 0, RESTART_RUNS * objective.used
        while best.search.settled and best.search.kind != "target" and misses < MOST_MISSES:
            if objective.left < RESTART_BATCHES * batch_size(k):
                break
            first = len(known) == 1
            starts = self._rng.uniform(-START_RANGE, START_RANGE, (START_CHOICES, k))
            start = starts[scipy.spatial.distance.cdist(starts, known).min(axis=1).argmax()]
            other = self._candidate(best.levels, start, 1.0 if first else RESTART_RADIUS)
            repeats = int(np.clip(objective.left // RUNS_PER_REPEAT, *REPEAT_LIMITS))
            self._advance(other, min(objective.left - 2 * repeats, allowance), slowly=first)
            known += [start, other.search.point]
            y = self._values([best, other], 2 if other.search.settled else repeats)
            own, rival = objective.loss(np.array([mean_of(row) for row in y]))
            misses += 1
            if rival < own - LEAST_GAIN * best.search.span:
                self._history += best.history
                best, misses = other, 0
                self._advance(best, objective.left)
            self._record("restart", best, math.nan)
        return best

    def _choose_levels(self, best: _Candidate) -> _Candidate:
        """Compare all combinations of levels or, if they are too many, one factor at a time."""
        objective, numeric = self._objective, len(self._lattice)
        runs = int(objective.left * (LEVELS_SHARE if numeric else 1))
        total = math.prod(map(len, self._levels))
        each = ROUND_BATCHES * batch_size(numeric) + ROUND_EXTRA if numeric else 1
        if len(self._levels) == 1 or total * math.log2(2 * total) * each <= runs:
            every = itertools.product(*self._levels)
            candidates = [self._candidate(levels, best.search.point) for levels in every]
            return self._select(candidates, runs)
        end = objective.left - runs
        self._advance(best, runs // FIRST_SEARCH_PART)
        sweeps = 2 if runs >= SECOND_SWEEP_RUNS * sum(map(len, self._levels)) else 1
        order = list(range(len(self._levels))) * sweeps
        for turn, j in enumerate(order):
            rivals = [
                self._candidate((*best.levels[:j], level, *best.levels[j + 1 :]), best.search.point)
                for level in self._levels[j]
                if level != best.levels[j]
            ]
            share = (len(rivals) + 1) / sum(len(self._levels[i]) for i in order[turn:])
            self._decisive |= j == 0
            best = self._select([best, *rivals], int((objective.left - end) * share))
        return best

    def _select(self, candidates: list[_Candidate], runs: int) -> _Candidate:
        """Successive halving: all search a little and are compared, and the better half go on."""
        objective, numeric = self._objective, len(self._lattice)
        end, last = objective.left - runs, None
        while len(candidates) > 1 and (room := objective.left - end) >= len(candidates):
            each = max(room // math.ceil(math.log2(len(candidates))) // len(candidates), 1)
            repeats = each
            if numeric and each >= SEARCH_BATCHES * batch_size(numeric):
                repeats = max(each // COMPARING_PART, 2)
                for candidate in candidates:
                    self._advance(candidate, each - repeats)
            y = self._values(candidates, repeats)
            if not numeric and last is not None:
                y = np.hstack([last, y])
            means = np.array([mean_of(row) for row in y])
            order = np.lexsort((objective.loss(means), np.isnan(y).mean(axis=1) > MOSTLY_FAILING))
            if len(candidates) == 2:
                self._decisive &= _differ(*objective.loss(y))
            order = order[: (len(candidates) + 1) // 2]
            candidates, last = [candidates[i] for i in order], y[order]
            self._record("levels", candidates[0], means[order[0]])
        self._decisive &= len(candidates) == 1
        return candidates[0]

    def _candidate(
        self, levels: tuple[float, ...], start: Array, radius: float = 1.0
    ) -> _Candidate:
        def evaluate(x: Array, batches: NDArray[Any]) -> Array:
            return self._objective.sign * self._run(self._join(levels, x), batches)

        problem = Problem(self._lattice, evaluate, self._batches, self._rng, self._objective.target)
        return _Candidate(levels, LocalSearch(problem, start, radius), [])

    def _advance(self, candidate: _Candidate, runs: int, *, slowly: bool = False) -> None:
        objective, runs = self._objective, runs * bool(self._lattice)
        for action, predicted, radius in candidate.search.advance(runs, slowly=slowly):
            point = self._position(candidate)
            candidate.history.append(
                HistoryRow(objective.used, action, point, objective.sign * predicted, radius)
            )

    def _record(self, action: str, candidate: _Candidate, predicted: float) -> None:
        point = self._position(candidate)
        self._history.append(HistoryRow(self._objective.used, action, point, predicted, math.nan))

    def _values(self, candidates: list[_Candidate], repeats: int) -> Array:
        """A row of responses for each candidate, each column on one set of random numbers."""
        points = np.repeat([self._position(candidate) for candidate in candidates], repeats, axis=0)
        batches = np.tile(list(itertools.islice(self._batches, repeats)), len(candidates))
        return self._run(points, batches).reshape(len(candidates), repeats)

    def _run(self, points: Array, batches: NDArray[Any]) -> Array:
        if self._objective.target is None:
            return self._objective.common(points, batches.tolist())
        return self._objective.fresh(points)

    def _position(self, candidate: _Candidate) -> Array:
        return np.asarray(self._join(candidate.levels, candidate.search.point[None])[0])

    def _join(self, levels: tuple[float, ...], x: Array) -> Array:
        points = np.empty((len(x), len(self._text)))
        points[:, self._text], points[:, ~self._text] = levels, x
        return points


def _differ(a: Array, b: Array) -> bool:
    """Whether paired losses differ significantly, by a t-test."""
    both = np.isfinite(a) & np.isfinite(b)
    if both.sum() < 2:
        return bool(np.isinf(a).all() != np.isinf(b).all())
    gaps = a[both] - b[both]
    t = scipy.special.stdtrit(len(gaps) - 1, CONFIDENCE)
    return bool(abs(gaps.mean()) > t * gaps.std(ddof=1) / math.sqrt(len(gaps)))
