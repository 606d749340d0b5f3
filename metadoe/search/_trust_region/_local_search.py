"""Sequential response-surface search with a trust region, over numeric factors in coded units."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metadoe.factors import Array
from metadoe.search._lattice import Lattice
from metadoe.search._trust_region._evidence import Fading, Fence, Log, Noise, find_fence
from metadoe.search._trust_region._local_model import Runs, batch_size, fit_local
from metadoe.search._trust_region._moves import Move
from metadoe.search._trust_region._region import TrustRegion, latin
from metadoe.search._trust_region._reshape import Lesson, reshape

SURVEY = 0.1  # the share of the runs that is spread over the whole box
QUIET = 0.03  # noise below this share of a batch's spread is checked only at every sixth step
WINS = 0.25  # the region shrinks if a smaller share of its runs beats the centre


class Problem(NamedTuple):
    """What searches for one optimum share.

    `evaluate(points, batches)` gives one value for each point, NaN for a failure; points with the
    same batch number share random numbers. `batches` yields numbers not used before. The values are
    minimised, or brought to `target`.
    """

    lattice: Lattice
    evaluate: Callable[[Array, NDArray[Any]], Array]
    batches: Iterator[int]
    rng: np.random.Generator
    target: float | None

    def loss(self, y: Array) -> Array:
        """Lower is better, and a failure is worst."""
        return np.where(np.isnan(y), np.inf, y if self.target is None else np.abs(y - self.target))


class Stage(NamedTuple):
    """Where a search stood after one step."""

    action: str
    predicted: float
    radius: float


class Search:
    """One local search. It begins with the whole box, or with a smaller `radius` around the start.

    `point` is its best setting, and `span` how much the response varies over the box. It is
    `settled` when, without noise to average out, no step finds anything better.
    """

    def __init__(self, problem: Problem, start: Array, radius: float = 1.0) -> None:
        k = len(start)
        self.point, self.span = problem.lattice.snap(start), 0.0
        self._problem, self._size = problem, batch_size(k)
        self._region = TrustRegion(
            problem.lattice, self.point * (radius < 1), radius**2 * np.eye(k)
        )
        self._log, self._noise, self._wins = Log(problem.evaluate, k), Noise(), Fading()
        self._move: Move | None = None
        self._sharp: Move | None = None  # the last move whose model stood well clear of rounding
        self._drift, self._gained, self._overruled = np.zeros(k), 0.0, False
        self._unchecked = self._idle = 0

    @property
    def settled(self) -> bool:
        return self._idle > 8 + len(self.point)

    @property
    def kind(self) -> str:
        """One of minimum, ridge, boundary, target and unresolved."""
        if self._move is None or self._sharp is None:
            return "unresolved"
        kind = self._sharp.kind
        if self.settled:
            edge = (np.abs(self.point) == 1).any()
            return kind if kind != "unresolved" else "boundary" if edge else "minimum"
        model = self._move.model
        if self._quiet:
            steady = not self._overruled or model.scale < 1e-4 * self.span
        else:
            drift = np.abs(self._region.inverse @ self._drift).max()
            steady = drift < 1 and model.near >= 8 * len(self.point) + 4
        return kind if steady and self._move.is_final(self.span) else "unresolved"

    def advance(self, runs: int, *, slowly: bool = False) -> Iterator[Stage]:
        """Take steps until `runs` runs are spent, or the search is settled.

        `slowly` spreads the shrinking over all the runs, which smooths over small local optima.
        """
        log, end = self._log, len(self._log) + runs
        while not self.settled and (room := end - len(log) - 3) >= 2:
            if self._move is None:
                self._survey(min(room, max(self._size + 1, int(SURVEY * runs))))
                if np.isfinite(log.y).sum() < 3:
                    continue
            else:
                self._sample(self._move, room, runs // 100)
            spent = 1 - (end - len(log)) / runs
            yield self._step(end - len(log), math.exp(-10 * spent**2) / 2 if slowly else 0.0)

    @property
    def _quiet(self) -> bool:
        """Whether the noise is so small that one set of random numbers serves for many steps."""
        if self._move is None or not self._noise.known:
            return False
        return self._noise.apart < QUIET * self._move.model.scale

    def _survey(self, runs: int) -> None:
        """Batches over the first region or, while runs mostly fail, around one that did not."""
        problem, log, k = self._problem, self._log, len(self.point)
        runs = min(runs, 30 * (k + 1))
        count = max(1, round(runs / (3 * self._size)))
        u = latin(runs - 2 * count + 1, k, problem.rng)
        x = problem.lattice.snap(self._region.coded(u))
        if np.isfinite(log.y).any():
            self.point = log.x[np.argmin(problem.loss(log.y))]
            self._region = TrustRegion(problem.lattice, self.point, self._region.shape / 4)
            x = self._region.place(u)
        parts = [np.vstack([self.point, part]) for part in np.array_split(x, count)]
        numbers, sizes = [next(problem.batches) for _ in parts], [len(part) for part in parts]
        losses = problem.loss(log.run(np.vstack(parts), np.repeat(numbers, sizes)))
        each = zip(parts, np.split(losses, np.cumsum(sizes)[:-1]), strict=True)
        log.run(np.array([part[np.argmin(loss)] for part, loss in each]), numbers[-1])

    def _sample(self, move: Move, room: int, least: int) -> None:
        """Fill up the open batch, and add more batches the longer the search has stood still."""
        problem, log, model, fence = self._problem, self._log, move.model, self._fence()
        if self._quiet:
            log.run(self._design(min(room, len(self.point) // 2 + 1), 1, fence), log.batch[-1])
            return
        size = self._size + 4 * (model.white and model.near > 4 * self._size)
        sizes = [max(size - 2, 2)] + [size] * int(max(0.14 * model.near, least) / size)
        numbers = [log.batch[-1], *(next(problem.batches) for _ in sizes[1:])]
        # Each new batch begins with the centre; the open one has it, and gets a near twin of it.
        x = np.vstack([self._design(n, 0 if i else 0.07, fence) for i, n in enumerate(sizes)])
        x, batch = x[:room], np.repeat(numbers, sizes)[:room]
        y = log.run(x, batch)
        centre = np.array([log.recall(self.point, number) for number in batch])

        others = (x != self.point).any(axis=1)
        before, after = model.value(move.region.local(np.array([self.point, x[0]])))
        self._noise.note_twin(y[0] - centre[0] - (after - before) if others[0] else None)
        losses, rivals = (problem.loss(values)[1:][others[1:]] for values in (y, centre))
        self._wins.add((losses < rivals).sum() + (losses == rivals).sum() / 2, len(losses), 0.5)

    def _design(self, n: int, first: float, fence: Fence | None) -> Array:
        """A Latin hypercube drawn towards the region's edges, its first point scaled by `first`."""
        u = np.sin(np.pi / 2 * latin(n, len(self.point), self._problem.rng))
        u[0] *= first
        if fence is not None:
            beyond = np.maximum(u @ fence.normal - max(fence.offset + fence.margin, 0), 0)
            u -= 1.5 * np.outer(beyond, fence.normal)
        return self._region.place(u)

    def _fence(self) -> Fence | None:
        x, failed = self._log.x[-600:], np.isnan(self._log.y[-600:])
        return find_fence(self._region.local(x), failed) if failed.any() else None

    def _step(self, room: int, least: float) -> Stage:
        """Fit, try the model's best point against the best of the batch, and move to the winner."""
        last, noise, move = self._move, self._noise, self._propose()
        self._move, model = move, move.model
        noise.keep = 0.85 * min(1, model.scale / last.model.scale) if last else 0.0
        self.span = max(self.span, model.scale)
        rounding = 1e-13 * (abs(model.level) + self.span)
        if model.scale > max(1e5 * rounding, 1e-90):
            self._sharp = move
        winner, gain = self._duel(move, room, rounding)

        small = 1e-4 if self._region.radii.max() < 1e-3 else 1e-10
        exact = (self._quiet or noise.apart <= rounding) and least < 1e-3
        self._idle = self._idle + 1 if exact and not gain > small * self._gained + rounding else 0
        self._gained += gain if 0 < gain < math.inf else 0.0
        steady = last is not None and not self._overruled
        self._drift, self.point = (0.6 * self._drift + winner - self.point) * steady, winner
        floor = min(noise.floor, 1.5 * model.scale * math.sqrt(model.variances[0]))
        lesson = Lesson(winner, self._drift, self._shrink(floor / model.scatter), least, floor)
        self._region = reshape(move, lesson)
        predicted = model.level + float(model.value(move.region.local(winner)))
        return Stage("best run" if self._overruled else "model", predicted, self._region.size)

    def _propose(self) -> Move:
        log, noise, target = self._log, self._noise, self._problem.target
        done = np.isfinite(log.y)
        runs = Runs(self._region.local(log.x[done]), log.y[done], log.batch[done])
        model = fit_local(runs, noise.apart, self._move.model if self._move else None, target)
        known = noise.apart if noise.known else math.inf
        return Move(model, self._region, self._fence(), target, known)

    def _duel(self, move: Move, room: int, rounding: float) -> tuple[Array, float]:
        """The model's point, unless a rival clearly beats it in the last batch and in a new one.

        Also returns the winner's gain over the old centre, in the last batch.
        """
        log, loss, noise = self._log, self._problem.loss, self._noise
        batch, opening = log.batch[np.isfinite(log.y)][-1], not noise.known
        rivals = self._rivals(move.point, batch, min(4, room - 2) if opening else 1)
        x = np.vstack([move.point, rivals])
        y = [log.run(x, batch) if batch == log.batch[-1] else np.full(len(x), np.nan)]
        self._unchecked += 1
        if not self._quiet or self._unchecked > 5 or np.isnan(y[0][1]):
            y.append(log.run(x, next(self._problem.batches)))
            noise.note_repeats(y[1] - y[0], rounding)
            self._unchecked = 0
        losses = loss(np.array(y))
        rival = 1 + int(losses[:, 1:].sum(axis=0).argmin())

        # The longer the search has stood still, the more it takes to overrule the model.
        margin = 0.5 if opening else 1.5 * math.sqrt(max(2, move.model.near / self._size))
        self._overruled = max(_lead(row[0], row[rival]) for row in losses) < -margin * noise.apart
        won = rival * self._overruled
        return x[won], _lead(losses[0, won], float(loss(log.recall(self.point, batch))))

    def _rivals(self, point: Array, batch: int, most: int) -> Array:
        """The best other run of a batch; if more may be had, also the centre and the next best."""
        log = self._log
        rows = np.isfinite(log.y) & (log.batch == batch) & (log.x != point).any(axis=1)
        ranked = log.x[rows][np.argsort(self._problem.loss(log.y[rows]), kind="stable")]
        if not len(ranked):
            return self.point[None]
        centre = (ranked == self.point).all(axis=1)
        chosen = [0, *np.flatnonzero(centre), len(ranked) // 4, len(ranked) // 2]
        return np.asarray(ranked[list(dict.fromkeys(chosen))[:most]])

    def _shrink(self, lasting: float) -> float:
        """Contract if the model misled, or if hardly any run beats the centre and less would do.

        `lasting` is the share of the scatter that a smaller region would still have.
        """
        shrink = 0.7 if self._overruled else 1.0
        share = (self._wins.total + 0.2) / (self._wins.weight + 1)
        failing = np.isnan(self._log.y[-2 * self._size :]).mean() > 0.5
        if not self._quiet and (failing or lasting < 0.7):
            shrink = min(shrink, math.pow(0.58, 1 - share / WINS))
        return shrink


def _lead(own: float, rival: float) -> float:
    """By how much the first loss is the lower."""
    return -math.inf if own == math.inf else float(rival - own)
