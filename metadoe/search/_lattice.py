"""The coded settings that a search can run."""

import numpy as np

from metadoe.factors import Array, Factor, Factors


class Lattice:
    """Which coded values of the numeric factors can be run."""

    def __init__(self, factors: Factors) -> None:
        self.names = [name for name in factors if not factors.is_text(name)]
        self._levels: dict[int, Array] = {}
        self._whole: dict[int, tuple[float, float, bool]] = {}
        for j, name in enumerate(self.names):
            factor = factors[name]
            if not isinstance(factor, Factor):
                self._levels[j] = np.sort(np.asarray(factors.coded_levels(name)))
            elif factor.integer:
                self._whole[j] = (*factors.scale(name), factor.log)
        self.discrete = np.isin(np.arange(len(self.names)), [*self._levels, *self._whole])

    def __len__(self) -> int:
        return len(self.names)

    def snap(self, coded: Array, shift: int = 0) -> Array:
        """The nearest settings that can be run, with discrete factors then moved `shift` values."""
        x = np.clip(coded, -1.0, 1.0)
        for j, levels in self._levels.items():
            index = np.searchsorted((levels[1:] + levels[:-1]) / 2, x[..., j])
            x[..., j] = levels[np.clip(index + shift, 0, len(levels) - 1)]
        for j, (centre, half, log) in self._whole.items():
            value = centre + half * x[..., j]
            value = np.floor((np.exp(value) if log else value) + 0.5) + shift
            value = np.log(np.maximum(value, 1)) if log else value
            x[..., j] = np.clip(np.round((value - centre) / half, 14), -1, 1)
        return x

    def spacing(self, x: Array) -> Array:
        """The distance to the farther neighbouring value of each factor; 0 if it is continuous."""
        return np.maximum(self.snap(x, 1) - x, x - self.snap(x, -1))


def snapped(factors: Factors, coded: Array) -> Array:
    """The coded settings that these points are run at. Text factors must be at their levels."""
    x, numeric = np.array(coded, dtype=float), [not factors.is_text(name) for name in factors]
    x[:, numeric] = Lattice(factors).snap(x[:, numeric])
    return x


def on_grid(x: Array, scale: Array | float) -> Array:
    """Round to about 1e-5 of `scale`, so that other machines' rounding leads to the same runs."""
    step = 2.0 ** np.floor(np.log2(scale) - 15.3)
    return np.asarray(np.round(x / step) * step)


def latin_hypercube(n: int, k: int, rng: np.random.Generator) -> Array:
    """`n` points from -1 to 1, one in each of `n` equal slices of every one of `k` factors."""
    return (rng.random((n, k)).argsort(axis=0) + rng.random((n, k))) * (2 / n) - 1
