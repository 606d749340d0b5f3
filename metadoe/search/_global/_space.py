"""The coded settings of all factors, text ones included, and candidates drawn from them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metadoe.factors import Array, Factors
from metadoe.search._lattice import Lattice, latin_hypercube, on_grid

NEAR_RADII = (0.003, 0.7)  # coded limits of a neighbour's distance; wider spreads them thinner
CHANGED_FACTORS = 2  # a neighbour differs in about this many factors, or else in all
MOST_DRAWS = 50  # rounds of random points; more finds a smaller allowed region, slowly


class Space:
    """Makes coded points that can be run: whole numbers and levels are kept, and so is `allows`.

    `text` marks the text factors, and `continuous` those that take any value in their range.
    """

    def __init__(
        self, factors: Factors, allows: Callable[[Array], NDArray[Any]] | None = None
    ) -> None:
        self.lattice = Lattice(factors)
        self.text = np.array([factors.is_text(name) for name in factors])
        self.continuous = ~self.text
        self.continuous[~self.text] = ~self.lattice.discrete
        self.allows = allows or (lambda x: np.ones(len(x), dtype=bool))
        self._levels = {
            j: np.asarray(factors.coded_levels(name))
            for j, name in enumerate(factors)
            if self.text[j]
        }
        self.most_levels = max(map(len, self._levels.values()), default=0)

    def __len__(self) -> int:
        return len(self.text)

    def snap(self, points: Array) -> Array:
        """The nearest settings in the box. They need not be allowed."""
        x = on_grid(np.clip(points, -1.0, 1.0), 2.0**-8)
        x[..., ~self.text] = self.lattice.snap(x[..., ~self.text])
        for j, levels in self._levels.items():
            x[..., j] = levels[np.rint((x[..., j] + 1) / 2 * (len(levels) - 1)).astype(int)]
        return x

    def spread(self, n: int, rng: np.random.Generator) -> Array:
        """Up to `n` different allowed points of a Latin hypercube, with levels equally often."""
        found = np.empty((0, len(self)))
        for _ in range(MOST_DRAWS):
            x = latin_hypercube(n, len(self), rng)
            for j, levels in self._levels.items():
                x[:, j] = rng.permutation(np.resize(rng.permutation(levels), n))
            x = self.snap(x)
            allowed = self.allows(x)
            found = np.vstack([found, x[allowed]])
            if len(found) >= n:
                break
        return distinct(found)[:n]

    def near(
        self,
        centres: Array,
        n: int,
        rng: np.random.Generator,
        radii: tuple[float, float] = NEAR_RADII,
    ) -> Array:
        """Up to `n` different allowed points around the `centres`, at distances within `radii`."""
        centres, k = np.atleast_2d(centres), len(self)
        origins = centres[np.arange(n) % len(centres)]
        sizes = radii[0] * (radii[1] / radii[0]) ** rng.random((n, 1))
        draws = rng.random((n, k))
        changed = draws <= np.maximum(draws.min(axis=1, keepdims=True), CHANGED_FACTORS / k / 2)
        steps = rng.normal(size=(n, k))
        x = origins + sizes * steps * (changed | (rng.random((n, 1)) < 0.5))
        # A short step would never change a whole number or a level.
        jumps = changed & ~self.continuous & (rng.random((n, 1)) < 0.5 + ~self.continuous.any())
        numeric = origins[:, ~self.text]
        up, down = self.lattice.snap(numeric, 1), self.lattice.snap(numeric, -1)
        others = origins.copy()
        others[:, ~self.text] = np.where(steps[:, ~self.text] > 0, up, down)
        for j, levels in self._levels.items():
            x[:, j], others[:, j] = origins[:, j], rng.choice(levels, n)
        x = self.snap(x)
        x = distinct(np.where(jumps & (x == origins), others, x))
        return np.asarray(x[self.allows(x)])

    def candidates(self, centres: Array, n: int, rng: np.random.Generator) -> Array:
        """Up to `n` different allowed points: half over the box, and half near the `centres`."""
        return distinct(np.vstack([self.near(centres, n // 2, rng), self.spread(n // 2, rng)]))


def distinct(points: Array) -> Array:
    """The points in their order, without repeats."""
    rows = np.ascontiguousarray(points + 0.0).view(f"V{8 * points.shape[1]}").ravel()
    return points[np.sort(np.unique(rows, return_index=True)[1])]
