"""Sequential response-surface search with a trust region, over numeric factors in coded units."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metadoe.factors import Array
from metadoe.optimization._local import LocalModel, Runs, batch_size, fit_local
from metadoe.optimization._moves import Fence, Move, Noise, find_fence
from metadoe.optimization._trust import Lattice, TrustRegion, latin
from metadoe.optimization._tune import T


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
    point: Array
    predicted: float
    radius: float


@dataclass
class _Fading:
    """A running mean in which old values lose weight."""

    total: float = 0.0
    weight: float = 0.0

    def add(self, total: float, weight: float, keep: float) -> None:
        self.total, self.weight = keep * self.total + total, keep * self.weight + weight

    @property
    def root(self) -> float:
        return math.sqrt(self.total / self.weight) if self.weight else 0.0


class Search:
    """One local search. It begins with the whole box, and can be advanced in instalments."""

    def __init__(self, problem: Problem, start: Array) -> None:
        self.problem, self.point, self.settled = problem, problem.lattice.snap(start), False
        k = len(start)
        self._size = batch_size(k)
        self._region = TrustRegion(problem.lattice, np.zeros(k), np.eye(k))
        self._x, self._y = np.empty((0, k)), np.empty(0)
        self._batch = np.empty(0, dtype=int)
        self._seen: dict[tuple[int, bytes], float] = {}
        self._move: Move | None = None
        self._apart, self._floor, self._wins = _Fading(), _Fading(), _Fading()
        self._memory = 0.0  # the weight that old estimates of the noise keep
        self.span = self._gained = 0.0
        self._unchecked = self._idle = 0
        self._rejected = self._jumpy = False

    @property
    def kind(self) -> str:
        """One of minimum, ridge, boundary, target and unresolved."""
        if self._move is None:
            return "unresolved"
        kind = self._move.kind(self._noise, self.span)
        if self.settled and kind == "unresolved" and self._gained > 0:
            return "boundary" if (np.abs(self.point) == 1).any() else "minimum"
        return "unresolved" if self._rejected and self._quiet and not self.settled else kind

    def advance(self, runs: int, *, slowly: bool = False) -> Iterator[Stage]:
        """Take steps until `runs` runs are spent, or until no step finds anything better."""
        end = len(self._y) + runs
        while not self.settled and (room := end - len(self._y) - 3) >= 2:
            if self._move is None:
                self._survey(min(room, max(self._size + 1, int(T.first * runs))))
                if np.isfinite(self._y).sum() < 3:
                    continue
            else:
                self._sample(self._move, room, runs)
            left = end - len(self._y)
            yield self._step(left, slowly * math.exp(-T.L * (1 - left / runs) ** T.Lp - T.L0))

    @property
    def _noise(self) -> Noise:
        apart = self._apart.root
        return Noise(
            apart, min(max(T.direct * self._floor.root, T.jump * apart * self._jumpy), 2 * apart)
        )

    @property
    def _quiet(self) -> bool:
        """Whether the noise is so small that one set of random numbers serves for many steps."""
        if self._move is None or not self._apart.weight:
            return False
        return self._apart.root < T.quiet * self._move.model.scale

    def _run(self, x: Array, batch: NDArray[Any] | int) -> Array:
        """The values at `x`. A point is run once in a batch, however often it is asked for."""
        batches = np.broadcast_to(batch, len(x))
        keys = [(b, row.tobytes()) for b, row in zip(batches.tolist(), x + 0.0, strict=True)]
        new = {key: i for i, key in enumerate(keys) if key not in self._seen}
        if rows := list(new.values()):
            y = self.problem.evaluate(x[rows], batches[rows])
            self._seen.update(zip(new, y.tolist(), strict=True))
            self._x, self._y = np.vstack([self._x, x[rows]]), np.append(self._y, y)
            self._batch = np.append(self._batch, batches[rows])
        return np.array([self._seen[key] for key in keys])

    def _survey(self, runs: int) -> None:
        """One batch over the whole box or, while runs mostly fail, around one that did not."""
        problem, k = self.problem, len(self.point)
        u = latin(min(runs - 1, 8 * k + 4), k, problem.rng)
        if np.isfinite(self._y).any():
            self.point = self._x[np.argmin(problem.loss(self._y))]
            self._region = TrustRegion(problem.lattice, self.point, self._region.shape / 4)
            x = self._region.place(u)
        else:
            x = problem.lattice.snap(u)
        self._run(np.vstack([self.point, x]), next(problem.batches))

    def _sample(self, move: Move, room: int, runs: int) -> None:
        """Fill up the open batch, and add more batches the longer the search has stood still."""
        problem, model, size = self.problem, move.model, self._size
        if self._quiet:
            self._run(self._design(min(room, int(T.qn * len(self.point)) + 1)), self._batch[-1])
            return
        if model.variances[[1, 3, 4]].sum() < T.sl * model.variances[0] and model.near > 4 * size:
            size += 4  # the batches differ in their intercepts alone, so larger ones waste less
        more = int(max(T.share * model.near, runs / 100) / size)
        sizes = [max(size - 2, 2)] + [size] * more
        firsts = np.cumsum([0, *sizes[:-1]])
        x = np.vstack([self._design(n, 0 if i else T.twin) for i, n in enumerate(sizes)])[:room]
        numbers = [self._batch[-1], *(next(problem.batches) for _ in range(more))]
        y = self._run(x, np.repeat(numbers, sizes)[:room])

        # Each batch holds the centre, and the open one also a twin very near to it.
        centre = self._recall(self.point, numbers[0])
        expected = np.diff(model.value(move.region.local(np.array([self.point, x[0]]))))[0]
        if (x[0] == self.point).all():
            self._floor = _Fading(self._apart.total, self._apart.weight)
        elif np.isfinite(surprise := y[0] - centre - expected):
            self._floor.add(surprise**2 / 2, 1, self._memory)
        line = np.repeat(np.arange(len(sizes)), sizes)[:room]
        rivals = problem.loss(np.where(line, y[firsts[line]], centre))
        losses, others = problem.loss(y), (x != self.point).any(axis=1)
        others[0] = False
        wins = (losses < rivals) + (losses == rivals) / 2
        self._wins.add(wins[others].sum(), others.sum(), 0.5)

    def _design(self, n: int, first: float = 1.0) -> Array:
        """A Latin hypercube drawn towards the region's edges, its first point scaled by `first`."""
        u = np.sin(np.pi / 2 * latin(n, len(self.point), self.problem.rng))
        u[0] *= first
        if (fence := self._fence()) is not None:
            beyond = np.maximum(u @ fence.normal - max(fence.offset + fence.margin, 0), 0)
            u -= 1.5 * np.outer(beyond, fence.normal)
        return self._region.place(u)

    def _fence(self) -> Fence | None:
        failed = np.isnan(self._y[-600:])
        return find_fence(self._region.local(self._x[-600:]), failed) if failed.any() else None

    def _fit(self) -> LocalModel:
        done = np.isfinite(self._y)
        runs = Runs(self._region.local(self._x[done]), self._y[done], self._batch[done])
        last = self._move.model if self._move else None
        model = fit_local(runs, self._apart.root, last, self.problem.target)
        self._memory = T.fade * min(1, model.scale / last.scale) if last else 0.0
        self.span = max(self.span, model.scale)
        return model

    def _step(self, room: int, least: float) -> Stage:
        """Fit, try the model's best point against the best of the batch, and move to the winner."""
        loss, model = self.problem.loss, self._fit()
        self._move = move = Move(model, self._region, self._fence(), self.problem.target)
        batch = self._batch[np.isfinite(self._y)][-1]
        rows = np.flatnonzero((self._batch == batch) & (self._x != move.point).any(axis=1))
        rows = rows[np.isfinite(self._y[rows])]
        rows = rows[np.argsort(loss(self._y[rows]), kind="stable")]
        if not self._apart.weight:  # the noise is still unknown: repeat more of the better half
            rows = rows[: len(rows) // 2 + 1 : max(len(rows) // 6, 1)]
        rows = rows[: 1 if self._apart.weight else min(4, room - 2)]
        x = np.vstack([move.point, self._x[rows] if len(rows) else self.point])
        first = self._run(x, batch) if batch == self._batch[-1] else np.full(len(x), np.nan)
        leads = [_lead(*loss(first[:2]))]
        self._unchecked += 1
        if not self._quiet or self._unchecked > 5 or np.isnan(first[1]):
            self._unchecked = 0
            second = self._run(x, next(self.problem.batches))
            leads.append(_lead(*loss(second[:2])))
            self._note_noise((second - first)[np.isfinite(second - first)], model)

        # The longer the search has stood still, the more it takes to overrule the model.
        patience = T.z * math.sqrt(max(2, model.near / self._size))
        self._rejected = max(leads) < -patience * self._apart.root
        before = loss(self._recall(self.point, batch))
        self._idle *= not least > 1e-3
        self._note_progress(_lead(loss(first)[int(self._rejected)], float(before)), model)
        self.point = x[int(self._rejected)]
        self._region = move.reshape(self._noise, self.point, self._shrink(model), least)
        predicted = model.level + float(model.value(move.region.local(self.point)))
        radius = math.exp(np.log(self._region.radii).mean())
        return Stage("best run" if self._rejected else "model", self.point, predicted, radius)

    def _shrink(self, model: LocalModel) -> float:
        """Contract if the model misled, or if hardly any run beats the centre and less would do."""
        share = 1 if self._quiet else (self._wins.total + 0.2) / (self._wins.weight + 1)
        failing = np.isnan(self._y[-2 * self._size :]).mean() > 0.5
        crowded = share < T.succ and (failing or self._noise.floor < T.wf * model.scatter)
        return float(
            min(T.rej if self._rejected else 1, T.sr ** (1 - share / T.succ) if crowded else 1)
        )

    def _note_noise(self, changes: Array, model: LocalModel) -> None:
        """Learn from how differently some points changed between two sets of random numbers."""
        if len(changes) > 1:
            # No noise at all, where there was some before, means that it comes in rare jumps.
            jumpy = changes.std() < self._rounding(model) < self._apart.root
            self._jumpy |= jumpy
            squares = np.var(changes) * len(changes) / 2
            self._apart.add(squares, len(changes) - 1, 1 if jumpy else self._memory)

    def _rounding(self, model: LocalModel) -> float:
        return 1e-13 * (abs(model.level) + self.span)

    def _note_progress(self, gain: float, model: LocalModel) -> None:
        """A search without noise is settled when many steps in a row have gained nothing."""
        rounding = self._rounding(model)
        exact = self._quiet or self._apart.root <= rounding
        small = T.small if self._region.radii.max() < T.tiny else 1e-10
        self._idle = self._idle + 1 if exact and not gain > small * self._gained + rounding else 0
        self._gained += gain if 0 < gain < math.inf else 0.0
        self.settled = self._idle > 8 + len(self.point)

    def _recall(self, x: Array, batch: int) -> Array:
        return np.asarray(self._seen.get((int(batch), (x + 0.0).tobytes()), math.nan))


def _lead(own: float, rival: float) -> float:
    """By how much the first loss is the lower."""
    return -math.inf if own == math.inf else float(rival - own)
