"""The variance of a run at each point, smoothed by a second process."""

from typing import NamedTuple

import numpy as np
import scipy

from metadoe.factors import Array
from metadoe.metamodels._data import Mask
from metadoe.metamodels._families._kriging._likelihood import Likelihood, Values, WarmStart
from metadoe.metamodels._families._kriging._process import factorise, precisions

UNIT = 0.5
"""The log variances' expected variation. Less pools more, and is slower to see real differences."""
NORMAL_DF = 10.0
"""How firmly log variances are expected to scatter as those of normal runs do."""
OUTLIER = 2.0
"""How many times a variance's lower 99.9% limit must exceed the smooth one to be believed."""
SKEW = 2.0
"""Log variances of skewed runs scatter 1 + SKEW * skewness² times as much as normal ones."""


class Variances(NamedTuple):
    values: Array
    df: float
    """The degrees of freedom of one of them."""
    power: float = 0.0
    """The power of the mean that they grow with."""


def smooth_variances(
    x: Array, variances: Array, dfs: Array, means: Array, skewness: float, warm: WarmStart
) -> Variances:
    """Smooth the sample variances. A point without degrees of freedom gets its neighbours'."""
    seen, varied = dfs > 0, variances > 0
    if np.count_nonzero(seen) < 3:
        return Variances(np.full(len(x), dfs @ variances / dfs.sum()), float(dfs.sum()))
    # Runs that agree by chance, as counts do, show only that the variance is small.
    variances = np.where(varied, variances, variances[varied].min() / 2)
    half = dfs[seen] / 2
    logs = np.log(variances[seen]) + np.log(half) - scipy.special.digamma(half)
    excess = 1 + SKEW * skewness**2
    scatter = excess * scipy.special.polygamma(1, half)
    level = np.average(logs, weights=1 / scatter)

    law = _log_means(means, seen)
    likelihood = Likelihood(x[seen], law[seen] / UNIT, warm)
    values, noise, part = (logs - level) / UNIT, scatter / UNIT**2, likelihood.part
    tuned = likelihood.maximise("variances", "matern", Values(values[part], noise[part], NORMAL_DF))
    noise *= tuned.multiple
    lower, alpha = factorise(likelihood.covariance(tuned.kernel), values, noise)
    power = law[seen].T @ alpha / UNIT
    smooth = np.exp(level + UNIT * tuned.kernel(x, x[seen]) @ alpha + law @ power)

    least = variances[seen] * dfs[seen] / scipy.special.chdtri(dfs[seen], 0.001) / OUTLIER**excess
    smooth[seen] = np.maximum(smooth[seen], least)
    # The correction of the logarithms is for normal runs, and falls short for skewed ones.
    smooth *= np.average(variances[seen] / smooth[seen], weights=dfs[seen])
    parameters = max(float(np.sum(1 - noise * precisions(lower))), 1.0)
    df = dfs.sum() / parameters / max(excess * tuned.multiple, 1.0)
    return Variances(smooth, max(float(df), float(dfs[seen].min())), float(power.sum()))


def _log_means(means: Array, seen: Mask) -> Array:
    """The centred logarithms of the means as a column, or no column if they cannot serve."""
    if means.min() > 0 or means.max() < 0:
        logs = np.log(np.abs(means))
        return np.asarray(logs - logs[seen].mean())[:, None]
    return np.empty((len(means), 0))


def varies(x: Array, squares: Array) -> bool:
    """Whether squared residuals follow the columns of `x`, by Koenker's test at 1%."""
    columns, sizes = x - x.mean(axis=0), np.sqrt(squares) - np.sqrt(squares).mean()
    slopes, _, rank, _ = np.linalg.lstsq(columns, sizes)
    explained = len(x) * np.sum((columns @ slopes) ** 2)
    return bool(explained > scipy.special.chdtri(rank, 0.01) * (sizes @ sizes))
