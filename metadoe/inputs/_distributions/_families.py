"""The families of distributions, each estimated for many samples at once.

A bootstrap refits a family hundreds of times, which `scipy.stats.fit` would do one by one.
Parameters are columns here, with a row for each sample.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy

from metadoe.factors import Array
from metadoe.inputs._distributions._vectorised import Samples, maximise
from metadoe.inputs._observations import Flags

Parameters = Sequence[Array]

_EXTREME_SD = np.pi / np.sqrt(6)
_LOGISTIC_SD = np.pi / np.sqrt(3)


@dataclass(frozen=True)
class Family:
    """How to estimate a family, and which scipy distribution it is."""

    parameters: tuple[str, ...]
    support: Literal["real", "nonnegative", "positive", "unit", "counts"]
    scipy_name: str
    arguments: Callable[..., tuple[Any, ...]]  # scipy's: shapes, loc and, if continuous, scale
    start: Callable[[Samples], Parameters]
    # A step in each parameter, scaled for Newton's method. Without it, no censoring.
    move: Callable[..., Parameters] | None = None
    # The log-likelihood of each value, up to a constant, where it is quicker than scipy's.
    kernel: Callable[..., Array] | None = None
    exact: bool = True  # whether `start` is the maximum when nothing is censored
    tight: bool = False  # whether an estimated end of the support may sit on an extreme value

    @property
    def discrete(self) -> bool:
        return self.support == "counts"

    def call(self, method: str, x: Any, theta: Parameters) -> Array:
        """A method of the scipy distribution."""
        law = getattr(scipy.stats, self.scipy_name)
        return np.asarray(getattr(law, method)(x, *self.arguments(*theta)))

    def freeze(self, theta: Sequence[float], shift: float = 0.0) -> Any:
        """The frozen scipy distribution, moved to the right by `shift`."""
        law, arguments = getattr(scipy.stats, self.scipy_name), self.arguments(*theta)
        loc, *scale = arguments[law.numargs :]
        place = {"loc": loc + shift, "scale": scale[0]} if scale else {"loc": int(loc + shift)}
        return law(*arguments[: law.numargs], **place)

    def log_likelihood(self, samples: Samples, theta: Parameters) -> Array:
        """Of each sample: log densities of the values seen, log P(X >= x) of the censored."""
        density = "logpmf" if self.discrete else "logpdf"
        if not samples.censored.any():
            return samples.total(self.call(density, samples.x, theta))
        each = np.empty(samples.x.shape)
        for method, part in ((density, ~samples.censored), ("logsf", samples.censored)):
            x = samples.x[part] - (self.discrete and method == "logsf")
            each[part] = self.call(method, x, [np.broadcast_to(p, part.shape)[part] for p in theta])
        return samples.total(each)

    def estimate(
        self, samples: Samples, *, near: Parameters | None = None, rough: bool = False
    ) -> Parameters:
        """Maximum-likelihood estimates: `rough` ones will do for resamples, of the fit `near`."""
        move, rows, censored = self.move, len(samples.x), samples.censored.any()
        if near is not None and censored:
            start: Parameters = [np.repeat(p, rows, axis=0) for p in near]
        else:
            start = self.start(samples)
        if move is None or (self.exact and not censored):
            return start

        def objective(chosen: Any) -> Callable[[Array], Array]:
            part, base = samples[chosen], [p[chosen] for p in start]
            if (kernel := self.kernel) is None:
                return lambda t: self.log_likelihood(part, move(*base, *t))
            return lambda t: part.total(kernel(part.x, ~part.censored, *move(*base, *t)))

        return move(*start, *maximise(objective, rows, len(start), 0.05 if rough else 1e-9))


def _extreme(z: Array, seen: Flags, steepness: Array) -> Array:
    return np.asarray(seen * (z + np.log(steepness)) - np.exp(z))


def _logistic(z: Array, seen: Flags, steepness: Array) -> Array:
    softplus = np.maximum(z, 0) + np.log1p(np.exp(-np.abs(z)))
    return np.asarray(seen * (z + np.log(steepness) - softplus) - softplus)


def _normal(z: Array, seen: Flags, sd: Array) -> Array:
    each: Array = -(z**2) / 2 - np.log(sd)
    each[~seen] = scipy.special.log_ndtr(-z[~seen])
    return each


def _gumbel(x: Array, seen: Flags, location: Array, scale: Array) -> Array:
    z = (location - x) / scale
    each: Array = z - np.exp(z) - np.log(scale)
    each[~seen] = np.log(-np.expm1(-np.exp(z[~seen])) + 1e-300)
    return each


def _gamma(x: Array, seen: Flags, shape: Array, scale: Array) -> Array:
    z = x / scale
    each: Array = (shape - 1) * np.log(z) - z - (scipy.special.gammaln(shape) + np.log(scale))
    each[~seen] = np.log(scipy.special.gammaincc(np.broadcast_to(shape, z.shape)[~seen], z[~seen]))
    return each


def _beta(x: Array, seen: Flags, a: Array, b: Array) -> Array:
    each: Array = (a - 1) * np.log(x) + (b - 1) * np.log1p(-x) - scipy.special.betaln(a, b)
    a, b = (np.broadcast_to(p, x.shape)[~seen] for p in (a, b))
    each[~seen] = np.log(scipy.special.betainc(b, a, 1 - x[~seen]))
    return each


def _move_location(location: Array, scale: Array, s: Array, t: Array) -> Parameters:
    return location + scale * s, scale * np.exp(t)


def _move_power(shape: Array, scale: Array, s: Array, t: Array) -> Parameters:
    return shape * np.exp(s), scale * np.exp(t / shape)


def _move_mean(mean: Array, t: Array) -> Parameters:
    return (mean * np.exp(t),)


def _start_weibull(s: Samples) -> Parameters:
    logs = np.log(s.x)
    shape, top = _EXTREME_SD / s.moments(logs)[1], logs[:, -1:]
    return shape, np.exp(top + np.log(s.mean(np.exp(shape * (logs - top)))) / shape)


def _start_gumbel(s: Samples) -> Parameters:
    scale, low = s.moments(s.x)[1] / _EXTREME_SD, s.x[:, :1]
    return low - scale * np.log(s.mean(np.exp((low - s.x) / scale))), scale


def _start_logistic(s: Samples) -> Parameters:
    mean, sd = s.moments(s.x)
    return mean, sd / _LOGISTIC_SD


def _start_loglogistic(s: Samples) -> Parameters:
    mean, sd = s.moments(np.log(s.x))
    return _LOGISTIC_SD / sd, np.exp(mean)


def _start_gamma(s: Samples) -> Parameters:
    """Solves log(shape) - digamma(shape) = log(mean) - mean(log), by Newton in 1 / shape."""
    mean = s.mean(s.x)
    gap = np.maximum(-s.mean(np.log(s.x / mean)), 1e-12)
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(5):
        miss = np.log(shape) - scipy.special.digamma(shape) - gap
        shape = 1 / (1 / shape + miss / (shape - shape**2 * scipy.special.polygamma(1, shape)))
    return shape, mean / shape


def _start_beta(s: Samples) -> Parameters:
    """Depends on the sample only through the means of log x and log(1 - x)."""
    mean, sd = s.moments(s.x)
    both = np.maximum(mean * (1 - mean) / sd**2 - 1, 0.01)
    start = np.array(
        [mean * both, (1 - mean) * both, s.total(np.log(s.x)), s.total(np.log1p(-s.x))]
    )

    def objective(chosen: Any) -> Callable[[Array], Array]:
        def likelihood(t: Array) -> Array:
            a0, b0, left, right = start[:, chosen]
            a, b = _move_beta(a0, b0, *t)
            return np.asarray(a * left + b * right - s.size * scipy.special.betaln(a, b))

        return likelihood

    return _move_beta(start[0], start[1], *maximise(objective, len(mean), 2, 1e-9))


def _move_beta(a: Array, b: Array, s: Array, t: Array) -> Parameters:
    return a * np.exp(s + t), b * np.exp(s)


def _start_triangular(s: Samples) -> Parameters:
    """For given ends the best mode is one of the values, so only the ends are searched for."""
    single = len(s.x) == 1  # The likelihood has local maxima: the data get several starts.
    sizes = np.geomspace(0.03, 3, 5 if len(s.x[0]) <= 20_000 else 1) if single else np.array([0.5])
    gaps = np.reshape(np.meshgrid(sizes, sizes), (2, -1, 1)) / np.sqrt(s.size)
    s = s[np.zeros(gaps.shape[1], int)] if single else s
    gaps = gaps * (s.x[:, -1:] - s.x[:, :1])
    below = s.weight.cumsum(axis=1)

    def by_mode(chosen: Any, t: Array) -> tuple[Array, Array, Array]:
        x, weight, number = s.x[chosen], s.weight[chosen], below[chosen]
        left, right = gaps[:, chosen] * ((1 + t) ** 2 + 1e-12)
        rise, fall = np.log(x - x[:, :1] + left), np.log(x[:, -1:] - x + right)
        low, high, slant = x[:, :1] - left, x[:, -1:] + right, rise - fall
        likelihood = (weight * slant).cumsum(axis=1) - number * slant - s.size * fall
        likelihood = likelihood + np.vecdot(weight, fall)[:, None] - s.size * np.log(high - low)
        return likelihood, low, high

    def objective(chosen: Any) -> Callable[[Array], Array]:
        return lambda t: by_mode(chosen, t)[0].max(axis=1, keepdims=True)

    every, tolerance = slice(None), 1e-9 if single else 0.2
    likelihood, low, high = by_mode(every, maximise(objective, len(s.x), 2, tolerance))
    mode = np.take_along_axis(s.x, likelihood.argmax(axis=1)[:, None], 1)
    best = [likelihood.max(axis=1).argmax()] if single else every
    low = np.where((mode == s.x[:, :1]) & (mode - low < 1e-9 * (high - low)), mode, low)
    high = np.where((mode == s.x[:, -1:]) & (high - mode < 1e-9 * (high - low)), mode, high)
    return low[best], mode[best], high[best]


def _start_negative_binomial(s: Samples) -> Parameters:
    mean, sd = s.moments(s.x)
    return mean / np.maximum(sd**2 / mean - 1, 1e-3), mean


def _start_binomial(s: Samples) -> Parameters:
    """Bisects for the number of trials at which the likelihood stops rising."""
    mean, low = s.mean(s.x), s.x[:, -1:]
    high = 1000 * low
    while (low < high).any():
        n = (low + high) // 2
        rise = scipy.special.xlog1py(n + 1 - mean, -mean / (n + 1)) - mean * np.log1p(1 / n)
        rise -= scipy.special.xlog1py(n - mean, -mean / n) + s.mean(np.log1p(-s.x / (n + 1)))
        low, high = np.where(rise > 0, np.minimum(n + 1, high), low), np.where(rise > 0, high, n)
    return low, mean / low


def _ends(s: Samples) -> Parameters:
    return s.x[:, :1], s.x[:, -1:]


def _mean(s: Samples) -> Parameters:
    return (s.mean(s.x),)


# fmt: off
FAMILIES = {
    "exponential": Family(
        ("mean",), "nonnegative", "expon", lambda mean: (0, mean), _mean, _move_mean,
        lambda x, seen, mean: -x / mean - seen * np.log(mean),
    ),
    "weibull": Family(
        ("shape", "scale"), "positive", "weibull_min", lambda k, scale: (k, 0, scale),
        _start_weibull, _move_power,
        lambda x, seen, k, scale: _extreme(k * np.log(x / scale), seen, k), exact=False,
    ),
    "gamma": Family(
        ("shape", "scale"), "positive", "gamma", lambda k, scale: (k, 0, scale), _start_gamma,
        lambda k, scale, s, t: (k * np.exp(s), scale * np.exp(t - s)), _gamma,
    ),
    "lognormal": Family(
        ("mu", "sigma"), "positive", "lognorm", lambda mu, sigma: (sigma, 0, np.exp(mu)),
        lambda s: s.moments(np.log(s.x)), _move_location,
        lambda x, seen, mu, sigma: _normal((np.log(x) - mu) / sigma, seen, sigma),
    ),
    "loglogistic": Family(
        ("shape", "scale"), "positive", "fisk", lambda k, scale: (k, 0, scale),
        _start_loglogistic, _move_power,
        lambda x, seen, k, scale: _logistic(k * np.log(x / scale), seen, k), exact=False,
    ),
    "normal": Family(
        ("mean", "sd"), "real", "norm", lambda mean, sd: (mean, sd), lambda s: s.moments(s.x),
        _move_location, lambda x, seen, mean, sd: _normal((x - mean) / sd, seen, sd),
    ),
    "logistic": Family(
        ("location", "scale"), "real", "logistic", lambda at, scale: (at, scale),
        _start_logistic, _move_location,
        lambda x, seen, at, scale: _logistic((x - at) / scale, seen, 1 / scale), exact=False,
    ),
    "gumbel": Family(
        ("location", "scale"), "real", "gumbel_r", lambda at, scale: (at, scale),
        _start_gumbel, _move_location, _gumbel, exact=False,
    ),
    "uniform": Family(
        ("low", "high"), "real", "uniform", lambda a, b: (a, b - a), _ends, tight=True
    ),
    "triangular": Family(
        ("low", "mode", "high"), "real", "triang", lambda a, c, b: ((c - a) / (b - a), a, b - a),
        _start_triangular, tight=True,
    ),
    "beta": Family(
        ("a", "b"), "unit", "beta", lambda a, b: (a, b, 0, 1), _start_beta, _move_beta, _beta
    ),
    "poisson": Family(("mean",), "counts", "poisson", lambda mean: (mean, 0), _mean, _move_mean),
    "geometric": Family(
        ("p",), "counts", "geom", lambda p: (p, -1), lambda s: (1 / (1 + s.mean(s.x)),),
        lambda p, t: (p / (p + (1 - p) * np.exp(t)),),
    ),
    "negative_binomial": Family(
        ("size", "mean"), "counts", "nbinom", lambda size, mean: (size, size / (size + mean), 0),
        _start_negative_binomial,
        lambda size, mean, s, t: (np.minimum(size * np.exp(s), 1e5 * mean), mean * np.exp(t)),
        exact=False,
    ),
    "binomial": Family(
        ("trials", "p"), "counts", "binom", lambda n, p: (np.int64(n), p, 0), _start_binomial
    ),
    "discrete_uniform": Family(
        ("low", "high"), "counts", "randint", lambda a, b: (np.int64(a), np.int64(b + 1), 0), _ends
    ),
}
# fmt: on
