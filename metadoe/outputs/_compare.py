"""Differences between the means of two or more systems."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd
import scipy

from metadoe.display import Displayed, View, count, number, result, span
from metadoe.errors import ArgumentError, listing, positive, probability, shown
from metadoe.outputs._intervals import NOTHING_VARIED, Interval, percent, remarks, t_quantile
from metadoe.outputs._samples import as_systems, as_values, mean_and_variance, pair
from metadoe.plots import Axes, draw_intervals

_MOST_SYSTEMS = 100


@result
class Comparison(Interval):
    """An `Interval` for the mean of a minus the mean of b.

    `p` tests whether the means are equal, with `df` degrees of freedom; both are NaN if nothing
    varied.
    """

    p: float
    df: float
    tolerance: float | None

    @property
    def different(self) -> bool:
        """Whether the interval leaves out 0."""
        return 0 not in self

    @property
    def equivalent(self) -> bool | None:
        """Whether the whole interval lies within ± `tolerance`; None without a tolerance."""
        return None if self.tolerance is None else max(-self.low, self.high) <= self.tolerance

    def plot(self, ax: Axes | None = None) -> Axes:
        """The interval against zero, and against the tolerance if there is one."""
        row = {"estimate": self.estimate, "low": self.low, "high": self.high}
        label = f"difference of means and {percent(self.level)} interval"
        return draw_intervals(ax, pd.DataFrame(row, ["a - b"]), label, self.tolerance or 0.0)

    def _facts(self) -> dict[str, Any]:
        return {**super()._facts(), "degrees of freedom": self.df, "p": self.p}

    def _finding(self) -> str:
        sure, between = f"With {percent(self.level)} confidence", span(self.low, self.high)
        if self.tolerance is not None:
            limit = f"the tolerance of {number(self.tolerance)}"
            if self.equivalent:
                return f"{sure} the means differ by less than {limit}."
            if max(self.low, -self.high) > self.tolerance:
                return f"{sure} the means differ by more than {limit}."
            return f"More data are needed to tell whether the difference is within {limit}."
        if not self.different:
            return f"No difference is shown: a - b may be anything from {between}."
        side = "larger" if self.low > 0 else "smaller"
        size = span(*sorted((abs(self.low), abs(self.high))))
        return f"{sure} the mean of a is {side} than that of b, by {size}."


def compare(
    a: Any, b: Any, *, paired: bool = False, level: float = 0.95, tolerance: float | None = None
) -> Comparison:
    """An interval for the mean of `a` minus the mean of `b`: two systems, or a model and reality.

    Welch's interval allows unequal variances and sizes. Use `paired` when the values belong
    together one by one, as under common random numbers. `tolerance` is the largest difference
    that does not matter: finding no difference does not validate a model, but `.equivalent` does.

    >>> old = [126.97, 124.31, 126.68, 122.66, 127.23]
    >>> new = [118.21, 120.22, 122.45, 122.68, 119.40]
    >>> saving = compare(old, new, level=0.9)
    >>> round(saving.low, 4), round(saving.high, 4)
    (2.6608, 7.2952)
    """
    tolerance = None if tolerance is None else positive("tolerance", tolerance)
    return _compare({"a": a, "b": b}, paired, probability("level", level), tolerance)


def _compare(
    two: dict[str, Any], paired: bool, level: float, tolerance: float | None = None
) -> Comparison:
    if paired:
        (first, a), (second, b) = two.items()
        x, y = pair(a, b, (first, second))
        samples = [x - y]
    else:
        samples = [as_values(name, values) for name, values in two.items()]
    sizes = np.array([len(each) for each in samples])
    means, variances = np.transpose([mean_and_variance(each) for each in samples])
    estimate, parts = float(means[0] - means[1:].sum()), variances / sizes
    notes = [note for each in samples for note in remarks(each) if note != NOTHING_VARIED][:1]
    if error := math.sqrt(parts.sum()):
        df = float(sizes[0] - 1 if paired else 1 / ((parts / error**2) ** 2 / (sizes - 1)).sum())
        half = t_quantile(df, level) * error
        p = 2 * float(scipy.special.stdtr(df, -abs(estimate) / error))
    else:
        half, df, p, notes = 0.0, math.nan, math.nan, [NOTHING_VARIED]
    return Comparison(
        estimate,
        estimate - half,
        estimate + half,
        level,
        int(sizes.sum()),
        "paired t" if paired else "Welch",
        p,
        df,
        tolerance,
        _subject="difference a - b",
        _notes=tuple(notes),
    )


@result
class Comparisons(Displayed):
    """The differences of all pairs of systems, in intervals that hold all at once."""

    level: float
    paired: bool
    _means: dict[Any, float]
    _pairs: dict[tuple[Any, Any], Comparison]

    @property
    def means(self) -> pd.Series:
        """Each system's mean."""
        return pd.Series(self._means.values(), pd.Index(list(self._means)))

    @property
    def table(self) -> pd.DataFrame:
        """A row for each pair `a`, `b`: `estimate`, `low`, `high`, adjusted `p` and `different`."""
        rows = [
            (c.estimate, c.low, c.high, np.minimum(c.p * len(self._pairs), 1), c.different)
            for c in self._pairs.values()
        ]
        index = pd.MultiIndex.from_tuples(list(self._pairs), names=["a", "b"])
        return pd.DataFrame(rows, index, ["estimate", "low", "high", "p", "different"])

    def plot(self, ax: Axes | None = None) -> Axes:
        """The intervals against zero."""
        table = self.table.set_axis([f"{a}  −  {b}" for a, b in self._pairs])
        return draw_intervals(ax, table, f"difference and joint {percent(self.level)} interval", 0)

    def _view(self) -> View:
        found = [names for names, each in self._pairs.items() if each.different]
        verb = "differs" if len(found) == 1 else "differ"
        finding = f"{len(found)} of {count(len(self._pairs), 'pair')} {verb}"
        for word, pick in (("smallest", min), ("largest", max)):
            name = pick(self._means, key=self._means.__getitem__)
            if sum(name in names for names in found) == len(self._means) - 1:
                finding += f"; {shown(name)} has the {word} mean"
        return View(
            f"Joint {percent(self.level)} intervals for the differences a - b",
            {"method": f"{'paired t' if self.paired else 'Welch'}, with Bonferroni's correction"},
            {"": self.table},
            [f"{listing(two)}: {note}" for two, c in self._pairs.items() for note in c._notes][:3],
            f"{finding}." if found else "No pair is shown to differ.",
        )


def compare_all(
    systems: Any, *, response: str | None = None, paired: bool | None = None, level: float = 0.95
) -> Comparisons:
    """`compare` every pair of systems, at a level that makes all intervals hold at once.

    `systems` is a dict of samples, a DataFrame with a column each, or the `Results` of `md.run`,
    whose points are compared on `response`. By default only results made with common random
    numbers are `paired`.

    >>> compare_all({"x": [1, 2, 3], "y": [2, 3, 4], "z": [11, 12, 13]}).finding
    "2 of 3 pairs differ; 'z' has the largest mean."
    """
    level, named = probability("level", level), as_systems(systems, response)
    if not 2 <= len(named) <= _MOST_SYSTEMS:
        raise ArgumentError(
            f"All pairs can be compared for 2 to {_MOST_SYSTEMS} systems, not {len(named)}. "
            "Use mean_interval() for one, and select_best() or md.fit() for many."
        )
    if paired is None:
        paired = getattr(systems, "common_random_numbers", False) is True
    named = {
        name: values if isinstance(values, pd.Series) else as_values(shown(name), values)
        for name, values in named.items()
    }
    means = {name: float(as_values(shown(name), x).mean()) for name, x in named.items()}
    each = 1 - (1 - level) / math.comb(len(named), 2)
    pairs = {
        (a, b): _compare({repr(a): named[a], repr(b): named[b]}, paired, each)
        for a, b in itertools.combinations(named, 2)
    }
    return Comparisons(level, bool(paired), means, pairs)
