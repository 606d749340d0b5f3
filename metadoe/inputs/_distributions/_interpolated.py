"""The distribution that interpolates between sorted values. Importing it loads scipy.stats."""

from typing import Any

import numpy as np
from scipy import stats

from metadoe.factors import Array


class _Interpolated(stats.rv_continuous):  # type: ignore[misc]
    """Equal probability between sorted neighbours. Unlike `rv_histogram`, it allows ties."""

    def __init__(self, values: Array, **options: Any) -> None:
        self._values = values
        super().__init__(**options | {"a": values[0], "b": values[-1], "name": "empirical"})

    def _updated_ctor_param(self) -> dict[str, Any]:
        return {**super()._updated_ctor_param(), "values": self._values}

    def _piece(self, x: Array) -> tuple[Any, Array]:
        """The number of the piece that holds x, and its width."""
        values = self._values
        i = np.minimum(np.searchsorted(values, x, "right"), np.searchsorted(values, values[-1])) - 1
        return i, values[i + 1] - values[i]

    def _open_support_mask(self, x: Array) -> Any:
        return (self.a <= x) & (x < self.b)  # Ties at the smallest value have a probability.

    def _pdf(self, x: Array) -> Array:
        return 1 / (self._piece(x)[1] * (len(self._values) - 1))

    def _cdf(self, x: Array) -> Any:
        i, width = self._piece(x)
        return (i + (x - self._values[i]) / width) / (len(self._values) - 1)

    def _ppf(self, q: Array) -> Any:
        return np.interp(q, np.linspace(0, 1, len(self._values)), self._values)

    def _munp(self, order: int, about: float = 0.0) -> float:
        left, right = self._values[:-1] - about, self._values[1:] - about
        return float(np.mean([left**k * right ** (order - k) for k in range(int(order) + 1)]))

    def _stats(self) -> tuple[float, ...]:
        mean = self._munp(1)
        variance, third, fourth = (self._munp(order, mean) for order in (2, 3, 4))
        return mean, variance, third / variance**1.5, fourth / variance**2 - 3
