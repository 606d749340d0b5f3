"""Many samples side by side, and Newton's method for all of them at once."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from metadoe.factors import Array
from metadoe.inputs._observations import Flags

_H = 1e-3  # for finite differences, in parameters scaled to the order of 1


@dataclass(frozen=True)
class Samples:
    """One sample a row: its distinct values in ascending order, and how often each occurs.

    A row with fewer distinct values than another repeats its largest, with a weight of 0.
    """

    x: Array
    weight: Array
    censored: Flags
    size: int

    @classmethod
    def of(cls, values: Array, censored: Flags) -> Samples:
        """From a sample, or a matrix with one in each row."""
        values, censored = np.atleast_2d(values, censored)
        if censored.any():
            order = np.lexsort((censored, values))
            values = np.take_along_axis(values, order, 1)
            censored = np.take_along_axis(censored, order, 1)
        else:
            values = np.sort(values)
        rows, size = values.shape
        new = np.ones(values.shape, bool)
        new[:, 1:] = (values[:, 1:] != values[:, :-1]) | (censored[:, 1:] != censored[:, :-1])
        if new.all():
            return cls(values, np.ones(values.shape), censored, size)
        place = new.cumsum(axis=1) - 1
        width = place.max() + 1
        place += width * np.arange(rows)[:, None]
        x, flags = values[:, -1:].repeat(width, axis=1), censored[:, -1:].repeat(width, axis=1)
        x.flat[place[new]], flags.flat[place[new]] = values[new], censored[new]
        weight = np.bincount(place.ravel(), minlength=x.size).reshape(x.shape)
        return cls(x, weight.astype(float), flags, size)

    def __getitem__(self, rows: Any) -> Samples:
        return Samples(self.x[rows], self.weight[rows], self.censored[rows], self.size)

    def total(self, values: Any) -> Array:
        """The sum over each sample, as a column."""
        return np.asarray(np.vecdot(self.weight, values))[:, None]

    def mean(self, values: Any) -> Array:
        """The mean over each sample, as a column."""
        return self.total(values) / self.size

    def moments(self, values: Array) -> tuple[Array, Array]:
        """Mean and standard deviation (with divisor n) over each sample."""
        mean, spread = self.mean(values), np.ptp(values, axis=1, keepdims=True) + 1e-300
        return mean, spread * np.sqrt(self.mean(((values - mean) / spread) ** 2))

    def distinct(self) -> Any:
        """How many different values each sample has that are not censored."""
        return ((self.weight > 0) & ~self.censored).sum(axis=1)


def maximise(
    objective: Callable[[Any], Callable[[Array], Array]], rows: int, k: int, tolerance: float
) -> Array:
    """Maximise a function of k parameters for each row, from 0. Returns (k, rows, 1).

    `objective(chosen)` gives the function for those rows. A row stops once its next step
    promises less than `tolerance`; that step is still taken.
    """
    t, active = np.zeros((k, rows, 1)), np.arange(rows)
    value = objective(active)(t)
    for _ in range(100):
        step, gain = _newton_step(objective(active), t[:, active], value[active])
        waiting = np.arange(len(active))
        for _ in range(12):
            chosen = active[waiting]
            trial = t[:, chosen] + step[:, waiting]
            reached = objective(chosen)(trial)
            better = (reached > value[chosen])[:, 0]
            t[:, chosen[better]], value[chosen[better]] = trial[:, better], reached[better]
            waiting = waiting[~better & (gain[waiting] > tolerance)]
            if not len(waiting):
                break
            step /= 3
        gain[waiting] = 0
        active = active[gain > tolerance]
        if not len(active):
            break
    return t


def _newton_step(f: Callable[[Array], Array], t: Array, value: Array) -> tuple[Array, Array]:
    """An uphill step of bounded length, and the rise that it promises."""
    k = len(t)
    shifts = _H * np.eye(k)[:, :, None, None]
    up, down = (np.hstack([f(t + sign * shift) - value for shift in shifts]) for sign in (1, -1))
    hessian = (up + down)[:, :, None] * np.eye(k)
    for i, j in itertools.combinations(range(k), 2):
        both = f(t + shifts[i] + shifts[j]) + f(t - shifts[i] - shifts[j]) - 2 * value
        hessian[:, i, j] = hessian[:, j, i] = (both[:, 0] - hessian[:, i, i] - hessian[:, j, j]) / 2
    gradient = np.nan_to_num((up - down) / (2 * _H), posinf=0, neginf=0)
    values, vectors = np.linalg.eigh(np.nan_to_num(hessian / _H**2, posinf=0, neginf=0))
    along = np.einsum("rij,ri->rj", vectors, gradient)
    lengths = np.clip(along / np.maximum(np.abs(values), 1e-9), -2, 2)
    return np.einsum("rij,rj->ir", vectors, lengths)[:, :, None], np.vecdot(along, lengths) / 2
