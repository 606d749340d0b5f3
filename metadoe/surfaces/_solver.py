"""A global search of fitted models: sample the cube, then polish the best starts."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy
from numpy.typing import NDArray

from metadoe.designs import nothing_allowed, rows_inside
from metadoe.factors import Array
from metadoe.metamodels import CodedModel
from metadoe.surfaces._goals import Ramp
from metadoe.surfaces._space import Space

_SAMPLE = 4096
_ENUMERATE = 100_000
_STARTS = 12
_STARTS_WITH_MARGINS = 4  # fewer, since intervals take much longer than predictions
# Under a rule. More of each finds the best of several optima more often, and takes longer.
_EVOLUTIONS = 3
_MEMBERS = (20, 6)  # in a population, and more for each factor
_GENERATIONS = 600
_BEYOND = 0.1  # members may go so far past a bound, and then count as on it; more reach it sooner
_SLACK = 1e-9  # of a response's spread: the margin kept inside a limit, and the least gain counted


@dataclass(frozen=True)
class Criterion:
    """What to look for. Responses are named by their model's position in the space.

    `goal` applies to the first response; without one, the `ramps` are combined. Each ramp comes
    with its response and its weight. Each limit is (response, low, high). It applies to the
    prediction or, for a response in `margins`, to the two ends of intervals of these levels.
    """

    goal: str | float | None
    limits: Sequence[tuple[int, float, float]] = ()
    ramps: Sequence[tuple[int, Ramp, float]] = ()
    margins: Mapping[int, tuple[float, float]] = field(default_factory=dict)


class Solver:
    """Finds the row of the unit cube that is best by a criterion."""

    def __init__(self, space: Space, criterion: Criterion) -> None:
        self.space, self.criterion = space, criterion
        self.rng = np.random.default_rng(0)
        sizes = np.array([side.size for side in space.sides])
        self.continuous = np.isinf(sizes)
        self.numeric = np.array([not side.text for side in space.sides]) & (sizes > 1)
        self.complete = math.prod(sizes.tolist()) <= _ENUMERATE
        self._ruled = False  # Whether the rule counts. It does not until it stands in the way.
        self._inside: Array | None = None
        self.sample = self._sample()
        self.predictions = self.predict(self.sample)
        quartiles = np.nanpercentile(
            self.predictions[:, : len(space.models)], [0, 25, 75, 100], axis=0
        )
        spread = np.maximum(quartiles[2] - quartiles[1], 1e-3 * (quartiles[3] - quartiles[0]))
        self.spread: Array = np.maximum(spread, 1e-9 * np.abs(quartiles[1]) + 1e-300)

    def solve(self) -> Array:
        """The best row. Of equally good ones, that reached from the centre comes first."""
        order = np.lexsort(self.ranks(self.predictions).T[::-1])
        if self.complete:
            if not len(order := order[self.space.allows(self.sample)[order]]):
                raise nothing_allowed()
            return np.asarray(self.sample[order[0]])
        starts, left = [self.sample[0]], self.sample[order[: len(order) // 8]]
        most = _STARTS_WITH_MARGINS if self.criterion.margins else _STARTS
        while len(left) and len(starts) < most:
            starts.append(left[0])
            left = left[np.abs(left - left[0]).max(axis=1) > 0.2]
        best: Array = starts[0]
        for start in starts:
            best = self._better(best, self._polish_and_round(start))
        best = self._settle(best)
        if self.space.allows(best[None])[0]:
            return best
        self._ruled = True
        for _ in range(_EVOLUTIONS):
            best = self._better(best, self._evolve())
        return self._settle(self._better(best, self._polish(best, self.continuous)))

    def predict(self, u: Array) -> Array:
        """A column for each response, and then the low and high end for each margin."""
        columns = [self.space.predict(u)]
        models = list(self.space.coded(u)) if self.criterion.margins else []
        for i, levels in self.criterion.margins.items():
            model, x = models[i]
            bands = {level: CodedModel(model).band(x, level) or () for level in set(levels)}
            columns += [bands[level][side] for side, level in enumerate(levels)]
        return np.column_stack(columns)

    def keeps_limits(self, row: Array) -> bool:
        """Whether one row is within the limits, but for rounding."""
        return not self.shortfall(self.predict(row[None]))[0] > 1e-7

    def _evolve(self) -> Array:
        """Differential evolution, since a rule that says only yes or no has no gradient."""
        space, k = self.space, len(self.space.sides)

        def energy(members: Array) -> Array:
            u = space.snap(members.T)
            short, loss = np.minimum(self.ranks(self.predict(u)), 1e30).T
            return np.where(space.allows(u), np.where(short > 0, 1e15 * (1 + short), loss), np.inf)

        named = space.region.named if space.region else np.ones(k, dtype=bool)
        size = _MEMBERS[0] + _MEMBERS[1] * k
        if self._inside is None:
            self._inside = rows_inside(lambda u: space.allows(space.snap(u)), named, 1024, self.rng)
        rows = self.rng.permutation(self._inside)[: 4 * size]
        found = scipy.optimize.differential_evolution(
            energy,
            [(-_BEYOND, 1 + _BEYOND)] * k,
            strategy="randtobest1bin",
            init=rows[np.argsort(energy(rows.T))[:size]],
            recombination=0.95,
            maxiter=_GENERATIONS,
            tol=1e-14,
            atol=1e-12,
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=self.rng,
        )
        return space.snap(found.x)

    def _settle(self, best: Array) -> Array:
        for _ in range(100):
            before, best = best, self._try_neighbours(best)
            if best is before:
                break
        return best

    def shortfall(self, y: Array) -> Array:
        """How far each row of predictions is outside the limits, in spreads."""
        return np.asarray(np.maximum(-self._room(y), 0).sum(axis=1))

    def _sample(self) -> Array:
        sides = self.space.sides
        if self.complete:
            grid = np.meshgrid(*(side.every() for side in sides if side.size > 1))
            rows = np.zeros((grid[0].size if grid else 1, len(sides)))
            for j, column in zip([j for j, s in enumerate(sides) if s.size > 1], grid, strict=True):
                rows[:, j] = column.ravel()
            return rows
        inner = scipy.stats.qmc.Sobol(len(sides), rng=self.rng).random(_SAMPLE)
        faces = np.clip(2 * inner[: _SAMPLE // 4] - 0.5, 0, 1)
        centre = np.full(len(sides), 0.5)
        return self.space.snap(np.vstack([centre, inner, faces, inner[-_SAMPLE // 8 :].round()]))

    def _room(self, y: Array) -> Array:
        """The distance of each row from each limit, in spreads; negative outside."""
        ends = {i: len(self.spread) + 2 * n for n, i in enumerate(self.criterion.margins)}
        rooms = [
            sign * (y[:, ends[i] + (sign < 0) if i in ends else i] - end) / self.spread[i]
            for i, low, high in self.criterion.limits
            for sign, end in ((1, low), (-1, high))
            if math.isfinite(end)
        ]
        return np.column_stack(rooms) if rooms else np.zeros((len(y), 0))

    def _loss(self, y: Array) -> Array:
        goal = self.criterion.goal
        if goal is None:
            logs = (
                weight * ramp.power * np.log(np.clip(ramp.height(y[:, i]), 1e-300, 1))
                for i, ramp, weight in self.criterion.ramps
            )
            return -sum(logs, np.zeros(len(y)))
        if isinstance(goal, str):
            return np.asarray((-1 if goal == "max" else 1) * y[:, 0] / self.spread[0])
        return np.asarray(np.abs(y[:, 0] - goal) / self.spread[0])

    def ranks(self, y: Array) -> Array:
        """Shortfall and loss of each row: the lower the better, and shortfall counts first."""
        return np.nan_to_num(np.column_stack([self.shortfall(y), self._loss(y)]), nan=np.inf)

    def _better(self, best: Array, rows: Array) -> Array:
        """The best of `rows` if it clearly beats `best`, or else `best` itself."""
        rows = np.vstack([best, rows])
        ranks = self.ranks(self.predict(rows))
        if self._ruled:
            ranks[~self.space.allows(rows)] = np.inf
        winner = np.lexsort(ranks.T[::-1])[0]
        (short, loss), (new_short, new_loss) = ranks[0], ranks[winner]
        gained = new_short == 0 or new_short < short - _SLACK if short else new_loss < loss - _SLACK
        return np.asarray(rows[winner]) if gained else best

    def _polish_and_round(self, start: Array) -> Array:
        """Polish with whole numbers relaxed, round them, and polish what is continuous."""
        u = self.space.snap(self._polish(start, self.numeric))[0]
        if (self.numeric != self.continuous).any():
            u = self._polish(u, self.continuous)
        return self._better(start, u)

    def _try_neighbours(self, best: Array) -> Array:
        """Try what gradients cannot see: other levels, the next integers, and steps in a model."""
        u = best
        for j, side in enumerate(self.space.sides):
            if 1 < side.size < math.inf:
                steps = side.unit(side.position(u[j]) + np.array([-1, 1]))
                for value in side.every() if side.text else steps:
                    moved = u.copy()
                    moved[j] = value
                    polished = (
                        self._polish_and_round(moved)
                        if side.text
                        else self._polish(moved, self.continuous)
                    )
                    u = self._better(u, polished)
        for radius in (0.2, 0.05, 0.01):
            steps = self.rng.normal(0, radius, (256, len(u))) * self.numeric
            found = self._better(u, self.space.snap(u + steps))
            u = u if found is u else self._better(found, self._polish(found, self.continuous))
        return u

    def _polish(self, start: Array, free: NDArray[np.bool_]) -> Array:
        """Sequential quadratic programming over the `free` sides.

        Desirability has kinks, so each ramp's logarithm becomes a variable of its own, kept at or
        below both 0 and the ramp. That problem is smooth and has the same solution.
        """
        n, ramps = int(free.sum()), self.criterion.ramps
        if not n:
            return start
        weights = np.array([weight * ramp.power for _, ramp, weight in ramps])

        def evaluate(z: Array) -> Array:
            """For each row of variables, the objective and then the constraints."""
            u = np.tile(start, (len(z), 1))
            u[:, free] = z[:, :n]
            y, logs = self.predict(u), z[:, n:]
            loss = -logs @ weights if self.criterion.goal is None else self._loss(y)
            loss = loss**2 if isinstance(self.criterion.goal, float) else loss
            under = [r.height(y[:, i]) - np.exp(logs[:, j]) for j, (i, r, _) in enumerate(ramps)]
            return np.column_stack([loss, self._room(y) - _SLACK, *under])

        last: dict[bytes, tuple[Array, Array]] = {}

        def linearised(z: Array) -> tuple[Array, Array]:
            if z.tobytes() not in last:
                steps = 1e-6 * np.eye(len(z))
                rows = evaluate(np.vstack([z, z + steps, z - steps]))
                last.clear()
                last[z.tobytes()] = rows[0], (rows[1 : len(z) + 1] - rows[len(z) + 1 :]).T / 2e-6
            return last[z.tobytes()]

        first = np.concatenate([start[free], np.full(len(ramps), -1.0)])
        constraint = {
            "type": "ineq",
            "fun": lambda z: linearised(z)[0][1:],
            "jac": lambda z: linearised(z)[1][1:].copy(),
        }
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            found = scipy.optimize.minimize(
                lambda z: linearised(z)[0][0],
                first,
                jac=lambda z: linearised(z)[1][0].copy(),
                method="SLSQP",
                bounds=[(0, 1)] * n + [(-30, 0)] * len(ramps),
                constraints=[constraint] if self.criterion.limits else [],
                options={"ftol": 1e-20 if isinstance(self.criterion.goal, float) else 1e-13},
            )
        polished = start.copy()
        polished[free] = np.clip(np.nan_to_num(found.x[:n]), 0, 1)
        return polished
