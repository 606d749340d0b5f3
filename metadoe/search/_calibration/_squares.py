"""A sum of squares over the box: its slopes, its minima, and how far each factor can move."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from metadoe.factors import Array
from metadoe.search._lattice import Lattice

# A finite difference aims to change the values by this share. Less would show a solver's rounding,
# and more the curvature.
_CHANGE = 3e-5
_STEPS = (1e-10, 0.1)  # the least and greatest finite difference, in coded units
_RANK = 3e-4  # a singular value below this share of the greatest is an error of those differences
_STRIDE = 0.5  # of a profile; longer ones save runs, and may lose a curved valley
_NEAR = 0.04  # a profile ends when this near its limit, and extrapolates the rest


class SumOfSquares:
    """Of `(predict(x) - target) / scale`. Its values vary by `size` and are rounded to `grain`."""

    def __init__(
        self, predict: Callable[[Array], Array], lattice: Lattice, target: Any, scale: Any
    ) -> None:
        self.predict, self.lattice, self.target, self.scale = predict, lattice, target, scale
        self.size: Any = 1.0
        self.grain: Any = 0.0
        self._steps = np.full(len(lattice), 1e-5)
        self._slopes: dict[tuple[bytes, int], Array] = {}

    def residuals(self, x: Array) -> Array:
        return np.asarray((self.predict(self.lattice.snap(x)[None])[0] - self.target) / self.scale)

    def cost(self, x: Array) -> float:
        return float(np.nan_to_num(np.sum(self.residuals(x) ** 2), nan=np.inf, posinf=np.inf))

    def jacobian(self, x: Array, columns: Any) -> Array:
        """Forward differences, each with a step that suits its factor's effect."""
        x = self.lattice.snap(x)
        key, here = x.tobytes(), self.predict(x[None])[0]
        size = float(np.linalg.norm((self.size + np.abs(here - self.target)) / self.scale))
        aim = max(_CHANGE * size, 5 * float(np.linalg.norm(self.grain / self.scale)))
        todo, sides = [j for j in columns if (key, j) not in self._slopes], np.where(x > 0, -1, 1)
        for _ in range(3):
            if not todo:
                break
            moved = np.array([self._beside(x, j, sides[j]) for j in todo])
            again = []
            for j, row, change in zip(todo, moved, self.predict(moved) - here, strict=True):
                step = row[j] - x[j]
                if np.isnan(change).any() or not step:
                    self._slopes[key, j], sides[j] = np.zeros(len(here)), -sides[j]
                    again.append(j)
                    continue
                self._slopes[key, j] = change / step
                ratio = aim / max(float(np.linalg.norm(change / self.scale)), 1e-3 * aim)
                self._steps[j] = np.clip(abs(step) * ratio, *_STEPS)
                if not self.lattice.discrete[j] and not 0.03 < self._steps[j] / abs(step) < 10:
                    again.append(j)
            todo = again
        return np.array([self._slopes[key, j] / self.scale for j in columns]).T

    def linearised(self, x: Array) -> tuple[Array, Array, Array]:
        """The Jacobian without its rounding, a basis of its columns, and the implied covariance.

        A direction that has no effect gets a variance far larger than the box.
        """
        jacobian = self.jacobian(x, range(len(x)))
        norms = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-6)
        u, s, _ = np.linalg.svd(jacobian / norms, full_matrices=False)
        basis = u[:, s > _RANK * max(s[0], 1)]
        jacobian = basis @ (basis.T @ jacobian)
        _, s, v = np.linalg.svd(np.vstack([jacobian, 0.1 * np.eye(len(x))]), full_matrices=False)
        return jacobian, basis, (v.T / s**2) @ v

    def descend(self, x: Array, hold: int | None = None, tolerance: float = 1e-4) -> Array:
        """The local minimum below `x`, perhaps with one factor held."""
        free = np.arange(len(x)) != hold
        x = self._solve(self.lattice.snap(x), free, tolerance)
        whole, smooth = (
            np.flatnonzero(free & self.lattice.discrete).tolist(),
            free & ~self.lattice.discrete,
        )
        moves = [[(j, side)] for j in whole for side in (-1, 1)]
        pairs = itertools.combinations(moves, 2) if len(whole) <= 3 else ()
        moves += [a + b for a, b in pairs if a[0][0] != b[0][0]]
        while moves:
            tried = [self._solve(x, smooth, tolerance)]
            for move in moves:
                y = tried[0]
                for j, side in move:
                    y = self._beside(y, j, side)
                tried.append(self._solve(y, smooth, tolerance))
            x = min(tried, key=self.cost)
            if self.cost(x) >= (1 - tolerance) * self.cost(tried[0]):
                break
        return x

    def end(self, x: Array, j: int, side: int, limit: float, covariance: Array) -> Array:
        """The farthest setting along factor j at which the others can keep the rise in `limit`."""
        base, discrete = self.cost(x), self.lattice.discrete[j]
        direction = covariance[:, j] / covariance[j, j]
        step = side * min(np.sqrt(limit * covariance[j, j]), _STRIDE)
        inside, z_inside, outside, z_outside = x, 0.0, None, np.inf

        def rise(trial: Array) -> float:
            return float(np.sqrt(max(self.cost(trial) - base, 0) / limit))

        for attempt in range(20):
            trial = self.lattice.snap(inside + step * direction)
            if discrete and trial[j] == inside[j]:
                trial = self._beside(trial, j, side)
            if discrete and trial[j] == outside:
                trial = self._beside(trial, j, -side)
            if trial[j] == inside[j]:
                return inside
            if attempt or discrete or abs(rise(trial) - 1) > _NEAR:
                trial = self.descend(trial, j, 1e-2 * min(1, limit / max(base, 1e-9)))
            z = rise(trial)
            if abs(z - 1) <= _NEAR and not discrete:
                return self.lattice.snap(x + (trial - x) / z)
            if z <= 1:
                direction = (trial - inside) / (trial[j] - inside[j])
                inside, z_inside = trial, z
            else:
                outside, z_outside = trial[j], z
            gone = inside[j] - x[j]
            if outside is None:
                step = side * min(abs(gone) * (1 / max(z_inside, 0.25) - 1), _STRIDE)
            elif abs(outside - inside[j]) < _NEAR / 2 * abs(gone) and not discrete:
                break
            else:
                share = (1 - z_inside) / (z_outside - z_inside)
                share = np.clip(share, 0.3, 0.9) if attempt > 2 or z == np.inf else share
                step = (outside - inside[j]) * share
        far = inside.copy()
        far[j] = side if outside is None else outside
        return far

    def _beside(self, x: Array, j: int, side: int) -> Array:
        moved = x.copy()
        whole = self.lattice.discrete[j]
        moved[j] = self.lattice.snap(x, side)[j] if whole else x[j] + side * self._steps[j]
        return np.clip(moved, -1, 1)

    def _solve(self, x: Array, free: Any, tolerance: float) -> Array:
        columns = np.flatnonzero(free)
        if not len(columns) or self.cost(x) == np.inf:
            return x

        def whole(u: Array) -> Array:
            y = x.copy()
            y[columns] += u - 2
            return self.lattice.snap(y)

        # The solver's first radius is the length of its start, so every start is at 2.
        bounds = 1 - x[columns] - 1e-9, 3 - x[columns] + 1e-9
        with np.errstate(all="ignore"):
            if not self.jacobian(x, columns).any():
                return x
            found = scipy.optimize.least_squares(
                lambda u: np.nan_to_num(self.residuals(whole(u)), nan=1e100),
                np.full(len(columns), 2.0),
                lambda u: self.jacobian(whole(u), columns),
                bounds,
                ftol=tolerance,
                xtol=1e-10,
                gtol=1e-12,
                max_nfev=40 + 20 * len(columns),
            )
        return whole(found.x)
