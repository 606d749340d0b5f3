"""The effect of a group of factors, measured by mirror runs or by Morris's elementary effects."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from metadoe.factors import Array
from metadoe.influence._inputs import RARE
from metadoe.influence._study import Study

DISTRIBUTION_ENDS = 0.05  # a distribution's low and high setting leave out this chance each
TIES = 0.1  # a response counts as discrete if more than this share of its repeats are alike
# A group's variance is shrunk towards that of all groups by this many degrees of freedom. More
# steady the first decisions, and suit a noise that varies with the factors less.
POOLED_DF = 2
STEERING = 0.04  # the chance of following up noise; less saves runs, and finds weak effects later
FALSE = 0.05  # the chance that a study names a factor that has no effect
MISS = 0.025  # the chance that an effect exceeds the limit that is stated for it
TO_BOUND = 6  # in fewer trajectories, two equal effects too often cancel every time


class OutOfBudgetError(Exception):
    """The next runs do not fit in the budget."""


class Verdict(NamedTuple):
    """What the runs say of a group. `size` is compared with the threshold."""

    size: float = 0.0
    least: float = 0.0
    most: float = math.inf
    seen: bool = False
    """Whether the effect stands out from the noise enough to follow it up."""
    proven: bool = False
    """Whether it stands out even among all the factors that are tested."""
    mean: float = math.nan
    error: float = math.nan
    directed: bool = False
    """Whether the sign of the mean is proven."""


class Runs:
    """The runs so far, and what they show of the noise. Responses are in units of `unit`."""

    def __init__(self, study: Study) -> None:
        self.study, self.limit = study, study.budget
        self.exact, self.unit, self.step = False, 0.0, 0.0
        self._made: dict[tuple[bytes, int], float] = {}
        self._latest: dict[bytes, float] = {}
        self._changes: list[float] = []
        self._values: set[float] = set()

    def at(self, numbers: Array, replications: ArrayLike) -> Array:
        rows = numbers.reshape(-1, numbers.shape[-1])
        which = np.broadcast_to(replications, numbers.shape[:-1]).ravel().tolist()
        keys = [(row.tobytes(), number) for row, number in zip(rows, which, strict=True)]
        new = {key: i for i, key in enumerate(keys) if key not in self._made}
        if new:
            if len(self._made) + len(new) > self.limit:
                raise OutOfBudgetError
            y = self.study.run(rows[list(new.values())], [number for _, number in new])
            self._made.update(zip(new, y.tolist(), strict=True))
            self._note([(key[0], self._made[key]) for key in new if np.isfinite(self._made[key])])
        return np.reshape([self._made[key] / (self.unit or 1) for key in keys], numbers.shape[:-1])

    @property
    def used(self) -> int:
        return len(self._made)

    @property
    def failed(self) -> int:
        return sum(map(math.isnan, self._made.values()))

    def judge_noise(self) -> None:
        """Stop replicating a simulation that takes no random numbers and has repeated itself."""
        alike = len(self._changes) >= 4 and not any(self._changes) and not self._values <= {0, 1}
        self.exact = alike and not self.study.runner.hands_out_random_numbers

    def _note(self, runs: list[tuple[bytes, float]]) -> None:
        for setting, value in runs:
            if setting in self._latest:
                self._changes.append(abs(value - self._latest[setting]))
            self._latest[setting], self.unit = value, self.unit or abs(value)
            self._values.add(value)
        changes = np.array(self._changes)
        discrete = changes.any() and np.mean(changes == 0) > TIES
        step = np.median(changes[changes > 0]) if discrete else self._values <= {0, 1}
        self.step = float(step) / (self.unit or 1)


class Effects:
    """One way to measure a group, of which `before` are the factors that have moved already.

    `measure` gives a row for each replication, and `judge` reads such rows.
    """

    to_dismiss = to_prove = 0  # the fewest replications for either decision
    tests = 0  # a factor's chances to pass by luck: one-sided tests, times independent looks

    def __init__(self, runs: Runs) -> None:
        self.runs, self.inputs = runs, runs.study.inputs
        u = np.repeat(np.linspace(0, 1, 4)[:, None], len(self.inputs), axis=1)
        self.places = u.copy()  # Morris's four places from low to high, as levels allow them
        for i, each in enumerate(self.inputs):
            if each.count:
                self.places[:, i] = np.round(u[:, i] * (each.count - 1)) / (each.count - 1)
                u[:, i] = (self.places[:, i] * (each.count - 1) + 0.5) / each.count
            elif each.quantile:
                u[:, i] = DISTRIBUTION_ENDS + u[:, i] * (1 - 2 * DISTRIBUTION_ENDS)
                if not np.ptp(each.numbers(u[:, i])):  # one value is nearly certain
                    u[:, i] = RARE, RARE, 1 - RARE, 1 - RARE
                    self.places[:, i] = 0, 0, 1, 1
        self.grid = runs.study.numbers(u)

    def measure(self, before: Sequence[int], members: Sequence[int], n: int) -> Array:
        raise NotImplementedError

    def scatter(self, data: Array) -> tuple[float, int]:
        """The sum of squares that is due to noise, and its degrees of freedom."""
        raise NotImplementedError

    def judge(self, data: Array, pooled: float, single: bool, rivals: int) -> Verdict:
        """`rivals` factors share the chance of a false find, by Bonferroni's bound."""
        raise NotImplementedError

    def _masks(self, before: Sequence[int], members: Sequence[int]) -> Array:
        moved = np.zeros((2, len(self.inputs)))
        moved[:, list(before)] = moved[1, list(members)] = 1
        return moved

    def _floor(self, data: Array) -> float:
        """A sum of squares for rounding, and for a step that a discrete response may yet take."""
        return float(self.runs.step**2 + 1e-24 * (1 + np.mean(data**2)))

    def _mean(self, values: Array, rivals: int) -> tuple[float, float, bool]:
        """The mean, its 95% margin, and whether it is proven not to be zero."""
        n, mean = values.size, float(values.mean())
        df = max(n - 1, 1)
        error = math.sqrt((np.sum((values - mean) ** 2) + self._floor(values)) / df / n)
        return mean, _t(df, 0.025) * error, abs(mean) > _t(df, FALSE / self.tests / rivals) * error


class MirrorEffects(Effects):
    """The sum of a group's main effects, with each factor turned so that its effect is positive.

    Every setting is also run with all factors at their other end. The difference between the two is
    free of two-factor interactions. Factors without a sign stay at their centre.
    """

    tests = 2 * 6  # a factor is alone only after its group has shown an effect, so looks are fewer

    def __init__(self, runs: Runs, signs: Array) -> None:
        super().__init__(runs)
        centre = runs.study.numbers(np.full(len(signs), 0.5))
        self._ends = np.where(signs, np.where(signs > 0, self.grid[::3], self.grid[::-3]), centre)

    @property
    def to_dismiss(self) -> int:  # type: ignore[override]
        return 1 if self.runs.exact else 3

    @property
    def to_prove(self) -> int:  # type: ignore[override]
        return 1 if self.runs.exact else 4

    def measure(self, before: Sequence[int], members: Sequence[int], n: int) -> Array:
        moved = self._masks(before, members)
        settings = np.where(np.vstack([moved, 1 - moved]), self._ends[1], self._ends[0])
        y = self.runs.at(np.tile(settings, (n, 1, 1)), 4 * np.arange(n)[:, None])
        return np.asarray((y[:, 1:2] - y[:, :1]) - (y[:, 3:] - y[:, 2:3])) / 2

    def scatter(self, data: Array) -> tuple[float, int]:
        return float(np.sum((data - data.mean()) ** 2)), len(data) - 1

    def judge(self, data: Array, pooled: float, single: bool, rivals: int) -> Verdict:
        mean, margin, proven = self._mean(data, rivals)
        squares, df = self.scatter(data)
        df += POOLED_DF
        error = math.sqrt(
            ((squares + POOLED_DF * pooled) / df + self._floor(data) / len(data)) / len(data)
        )
        size, reach = abs(mean), _t(df, MISS) * error
        seen = proven or size > _t(df + POOLED_DF, STEERING / 2) * error
        return Verdict(size, size - reach, size + reach, seen, proven, mean, margin, proven)


class ElementaryEffects(Effects):
    """The change in the response when a group moves, scaled to the factors' whole ranges.

    Each replication is one of Morris's trajectories: a random start on a grid of four places, from
    which each factor moves two places up or down. A noisy simulation runs it twice.
    """

    to_dismiss, to_prove = 10, 3  # two equal effects cancel in half of the trajectories
    tests = 3 * 10  # either sign and the F test, for factors that may be alone from the start

    def __init__(self, runs: Runs) -> None:
        super().__init__(runs)
        self._paths = np.empty((0, 3, len(self.inputs)))

    def measure(self, before: Sequence[int], members: Sequence[int], n: int) -> Array:
        if n > len(self._paths):
            self._paths = np.vstack([self._paths, [*map(self._path, range(len(self._paths), n))]])
        paths = self._paths[:n, :, None]
        settings = np.where(self._masks(before, members), paths[:, 1], paths[:, 0])
        twice = np.arange(1 if self.runs.exact else 2)[:, None]
        numbers = 4 * np.arange(n)[:, None, None] + 1 + twice
        y = self.runs.at(np.repeat(settings[:, None], len(twice), axis=1), numbers)
        steps = paths[:, 2, :, list(members)]
        return np.asarray(
            (y[..., 1] - y[..., 0]) / (steps[0] if len(steps) == 1 else np.abs(steps).min(axis=0))
        )[:, [0, -1]]

    def scatter(self, data: Array) -> tuple[float, int]:
        return float(np.sum((data[:, 0] - data[:, 1]) ** 2) / 2), len(data)

    def judge(self, data: Array, pooled: float, single: bool, rivals: int) -> Verdict:
        squares, n = self.scatter(data)
        floor = 2 * self._floor(data)
        between = 2 * float(np.mean(data.mean(axis=1) ** 2))  # noise, and twice the size squared
        noise = (squares + POOLED_DF * pooled) / (n + POOLED_DF) + floor / n
        mean, margin, _ = self._mean(data.mean(axis=1), rivals)
        directed = single and self._mean(data[:, 0] if self.runs.exact else data, rivals)[2]
        # A few extreme or rare values count for fewer degrees of freedom than their number.
        weights = np.sum(data**2, axis=1) + floor / n
        df = min(n, math.ceil(2 * weights.sum() ** 2 / np.sum(weights**2)))
        proven = (
            directed or between > _f(df, df, FALSE / self.tests / rivals) * (squares + floor) / n
        )
        seen = proven or between > _f(df, df + 2 * POOLED_DF, STEERING) * noise
        seen |= single and abs(mean) > _t(2 * n, STEERING / 2) * math.sqrt(noise / 2 / n)
        products = data[:, 0] * data[:, 1]
        square = float(products.mean())
        reach = _t(max(n - 1, 1), MISS) * math.sqrt(products.var() / max(n - 1, 1))
        most = square + reach
        if not (single and proven):  # as if the elementary effects were normal with mean 0
            most = between / 2 * _f(10**6, n, MISS) - min(squares / n, between) / 2
        if not single and n < TO_BOUND:
            most = math.inf
        size, least, most = np.sqrt(np.maximum([square, square - reach, most + floor / n], 0))
        if single and abs(mean) - margin > least:  # In strong noise the mean is known far better.
            size, least = max(size, abs(mean)), abs(mean) - margin
            most = max(most, abs(mean) + margin)
        return Verdict(size, least, most, seen, proven, mean, margin, directed)

    def _path(self, number: int) -> Array:
        """The start, the end, and each factor's step as a share of its range."""
        rng, k = self.runs.study.rng(2, number), len(self.inputs)
        places = (rng.integers(4, size=k) + np.array([[0], [2]])) % 4
        ends = self.grid[places, np.arange(k)]
        steps = np.diff(self.places[places, np.arange(k)], axis=0)[0]
        for i, each in enumerate(self.inputs):
            if each.text:  # Names have no order, so any two are a whole step apart.
                ends[:, i] = rng.choice(each.count, 2, replace=False)
                steps[i] = np.sign(ends[1, i] - ends[0, i])
        return np.vstack([ends, steps])


@lru_cache(maxsize=4096)
def _t(df: int, chance: float) -> float:
    return float(-scipy.special.stdtrit(df, chance))


@lru_cache(maxsize=4096)
def _f(above: int, below: int, chance: float) -> float:
    return float(scipy.special.fdtri(above, below, 1 - chance))
