"""Confidence intervals from independent replications."""

import bisect
import math
import re
from collections.abc import Callable
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd
import scipy

from metadoe.display import Displayed, View, count, number, result, span
from metadoe.errors import (
    ArgumentError,
    listing,
    one_of,
    positive,
    probability,
    shown,
    whole_number,
)
from metadoe.factors import Array
from metadoe.outputs._samples import as_systems, as_values, mean_and_variance
from metadoe.plots import Axes, draw_intervals, draw_samples

NOTHING_VARIED = (
    "Nothing varied, so the interval has no width. That is right for a deterministic model; "
    "otherwise the runs share one seed, or the event of interest has not happened yet."
)
_MEAN_METHODS = ("t", "normal", "chebyshev")
_MOST_REPLICATIONS = 10**15


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"


@result
class Interval(Displayed):
    """An `estimate` from `n` values, between `low` and `high` with confidence `level`.

    `4.0 in interval` says whether it covers a value.
    """

    estimate: float
    low: float
    high: float
    level: float
    n: int
    method: str
    _subject: str = field(default="mean", kw_only=True)
    _notes: tuple[str, ...] = field(default=(), kw_only=True)
    _values: Array = field(default_factory=lambda: np.empty(0), kw_only=True)

    @property
    def half_width(self) -> float:
        """Half the distance from `low` to `high`."""
        return (self.high - self.low) / 2

    def __contains__(self, value: float) -> bool:
        return bool(self.low <= value <= self.high)

    def plot(self, ax: Axes | None = None) -> Axes:
        """The values as dots, above the estimate and its interval."""
        label = f"{self._subject} and {percent(self.level)} interval"
        return draw_samples(ax, self._values, (self.estimate, self.low, self.high), label)

    def _facts(self) -> dict[str, Any]:
        return {
            "estimate": self.estimate,
            "interval": span(self.low, self.high),
            "values": f"{self.n:,}",
            "method": self.method,
        }

    def _finding(self) -> str:
        return (
            f"With {percent(self.level)} confidence the {self._subject} lies in the range "
            f"{span(self.low, self.high)}."
        )

    def _view(self) -> View:
        title = f"{percent(self.level)} interval for the {self._subject}"
        return View(title, self._facts(), notes=self._notes, finding=self._finding())


def t_quantile(df: float, level: float) -> float:
    """The multiple of the standard error in a two-sided t interval."""
    return -float(scipy.special.stdtrit(df, (1 - level) / 2))


def mean_interval(values: Any, level: float = 0.95, method: str = "t") -> Interval:
    """A confidence interval for the mean of independent values: mean ± c s / √n.

    c is a quantile of Student's `"t"` or of the `"normal"`, or 1 / √(1 - level) for
    `"chebyshev"`. Successive values of one run are not independent: see `steady_state`.

    >>> interval = mean_interval([1] * 9 + [0] * 11, level=0.9)
    >>> round(interval.low, 4), round(interval.high, 4)
    (0.2526, 0.6474)
    """
    level = probability("level", level)
    method = one_of("method", method.lower() if isinstance(method, str) else method, _MEAN_METHODS)
    x = as_values("values", values)
    mean, variance = mean_and_variance(x)
    if method == "chebyshev":
        multiple = 1 / math.sqrt(1 - level)
    else:
        multiple = t_quantile(len(x) - 1 if method == "t" else math.inf, level)
    half = multiple * math.sqrt(variance / len(x))
    return Interval(
        mean, mean - half, mean + half, level, len(x), method, _notes=remarks(x), _values=x.copy()
    )


def remarks(x: Array) -> tuple[str, ...]:
    """What speaks against treating `x` as independent random values."""
    if x.min() == x.max():
        return (NOTHING_VARIED,)
    r = lag_correlation(x)
    if r > max(0.1, 3.5 / math.sqrt(len(x))):
        return (
            f"Neighbouring values are correlated ({r:.2f}). Unless they were merely sorted, the "
            "interval is too narrow: use steady_state() for the series of one run.",
        )
    return ()


def lag_correlation(x: Array) -> float:
    """Von Neumann's estimate of the correlation of neighbours; 0 if nothing varies."""
    squares = mean_and_variance(x)[1] * (len(x) - 1)
    steps = np.diff(x)
    return 1 - float(steps @ steps) / (2 * squares) if squares else 0.0


def proportion_interval(
    successes: Any, trials: int | None = None, *, level: float = 0.95, method: str = "exact"
) -> Interval:
    """An interval for a probability, from a count of `successes` or from true and false values.

    `"exact"` (Clopper and Pearson) covers at least as often as stated, even with no successes.
    `"wilson"` is narrower and covers as stated on average.

    >>> round(proportion_interval(0, 100).high, 4)
    0.0362
    """
    level, method = probability("level", level), one_of("method", method, ("exact", "wilson"))
    if trials is None:
        x = None if np.isscalar(successes) else as_values("successes", successes, 1)
        if x is None or not np.isin(x, (0, 1)).all():
            raise ArgumentError(
                f"Expected true and false values such as waits > 5, not {shown(successes)}. "
                "For a count, give the trials too: proportion_interval(9, 20)."
            )
        successes, trials = x.sum(), len(x)
    k, n = whole_number("successes", successes), whole_number("trials", trials, 1)
    if k > n:
        raise ArgumentError(f"{k} successes cannot come from {n} trials. Give the successes first.")
    low, high = scipy.stats.binomtest(k, n).proportion_ci(level, method)
    return Interval(k / n, float(low), float(high), level, n, method, _subject="proportion")


def quantile_interval(values: Any, q: float, *, level: float = 0.95) -> Interval:
    """An interval for the `q` quantile between two of the sorted values, for any distribution.

    The ranks come from the binomial distribution. An end that so few values cannot fix is
    infinite, and a note says how many it takes.

    >>> median = quantile_interval(range(1, 101), 0.5)
    >>> median.low, median.estimate, median.high
    (40.0, 50.5, 61.0)
    """
    level, q = probability("level", level), probability("q", q)
    x = np.sort(as_values("values", values))
    n, tail = len(x), (1 - level) / 2
    below, above = (int(scipy.stats.binom.ppf(tail, n, share)) for share in (q, 1 - q))
    low = float(x[below - 1]) if below else -math.inf
    high = float(x[n - above]) if above else math.inf
    notes = [NOTHING_VARIED] if low == high and x[0] == x[-1] else []
    if not (below and above):
        needed = math.floor(math.log(tail) / math.log1p(-min(q, 1 - q))) + 1
        notes.append(f"{n:,} values cannot bound this quantile on both sides; {needed:,} can.")
    return Interval(
        float(np.quantile(x, q)),
        low,
        high,
        level,
        n,
        "order statistics",
        _subject="median" if q == 0.5 else f"{q:g} quantile",
        _notes=tuple(notes),
        _values=x,
    )


@result
class Intervals(Displayed):
    """Intervals that all hold at once with confidence `level`. `intervals[name]` is one of them."""

    level: float
    _each: dict[Any, Interval]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each name: `estimate`, `low`, `high` and `n`."""
        rows = [(each.estimate, each.low, each.high, each.n) for each in self._each.values()]
        return pd.DataFrame(rows, pd.Index(list(self._each)), ["estimate", "low", "high", "n"])

    __iter__ = None  # without this, Python would loop by asking for the names 0, 1, 2, ...

    def __getitem__(self, name: Any) -> Interval:
        if name not in self._each:
            raise ArgumentError(f"Unknown name {shown(name)}. Use {listing(self._each, 'or')}.")
        return self._each[name]

    def plot(self, ax: Axes | None = None) -> Axes:
        """The intervals, one below the other."""
        return draw_intervals(ax, self.table, f"mean and joint {percent(self.level)} interval")

    def _view(self) -> View:
        each = 1 - (1 - self.level) / len(self._each)
        return View(
            f"Joint {percent(self.level)} intervals for {count(len(self._each), 'mean')}",
            {"level of each": f"{number(100 * each, 6)}% (Bonferroni)"},
            {"": self.table},
            [f"{name}: {note}" for name, one in self._each.items() for note in one._notes][:5],
            f"With at least {percent(self.level)} confidence every mean lies in its interval.",
        )


def joint_intervals(
    samples: Any, *, level: float = 0.95, method: str = "t", response: str | None = None
) -> Intervals:
    """Intervals for k means that hold all at once, each at level 1 - (1 - level) / k (Bonferroni).

    `samples` is a dict of samples, a DataFrame with a column each, or the `Results` of `md.run`,
    whose points are then the samples of `response`. They need not be independent of one another.

    >>> joint_intervals({"wait": [4, 5, 6], "cost": [10, 12, 14]}, level=0.9)["wait"].level
    0.95
    """
    level, named = probability("level", level), as_systems(samples, response)
    each = 1 - (1 - level) / len(named)
    checked = {name: as_values(f"sample {shown(name)}", x) for name, x in named.items()}
    return Intervals(level, {name: mean_interval(x, each, method) for name, x in checked.items()})


def wanted_half_width(half_width: float | str) -> Callable[[float], float]:
    """The half-width to reach at a given mean, from a number or from a share such as "5%"."""
    if not isinstance(half_width, str):
        amount = positive("half_width", half_width)
        return lambda mean: amount
    if not re.fullmatch(r"\d*\.?\d+ *%", half_width):
        raise ArgumentError(
            f"half_width must be a number, or a share of the mean such as '5%', "
            f"not {shown(half_width)}."
        )
    share = positive("half_width", float(half_width[:-1])) / 100
    return lambda mean: share * abs(mean)


def replications_needed(values: Any, half_width: float | str, *, level: float = 0.95) -> int:
    """How many replications in all should give a t interval of this half-width.

    It is the smallest n with t(n - 1) s / √n ≤ half_width, where s comes from the pilot `values`.
    `half_width` is in their units, or a share of their mean such as `"5%"`.

    >>> replications_needed([9, 10, 11, 12, 13], half_width=0.5)
    41
    """
    level = probability("level", level)
    mean, variance = mean_and_variance(as_values("values", values))
    target = wanted_half_width(half_width)(mean)

    def enough(n: int) -> bool:
        return t_quantile(n - 1, level) * math.sqrt(variance / n) <= target

    if not enough(_MOST_REPLICATIONS):
        raise ArgumentError(
            f"No number of replications gives a half-width of {number(target)} (the mean is "
            f"{number(mean)}, the standard deviation {number(math.sqrt(variance))}). "
            "Ask for a larger half_width, in the output's own units."
        )
    return bisect.bisect_left(range(_MOST_REPLICATIONS), True, lo=2, key=enough)
