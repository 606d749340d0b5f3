"""Limits on the means of responses, as a user writes them and as intervals confirm them."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from metadoe.display import number
from metadoe.errors import ArgumentError, find_name, is_number, shown
from metadoe.factors import Array
from metadoe.outputs import Interval

# The runs that fail may be just those that break a limit. Allowing a larger share of a confirmation
# to fail tolerates a simulation that crashes at random, and lets the survivors mislead more.
MOST_LOST = 0.1


class Limit(NamedTuple):
    """The range in which a mean must lie. An open end is infinite."""

    low: float
    high: float

    def confirmed_by(self, interval: Interval, runs: int) -> bool:
        """Whether the whole interval lies within the limit, and few of its `runs` failed."""
        inside = self.low <= interval.low and interval.high <= self.high
        return bool(inside) and not too_many_failed(interval, runs)

    def refuted_by(self, interval: Interval) -> bool:
        """Whether the whole interval lies beyond the limit."""
        return bool(interval.high < self.low or self.high < interval.low)

    def given(self, y: Array) -> "Limit":
        """Without an end that only restates what these runs can be, as in (0, 5) or (0.9, 1)."""
        y = y[np.isfinite(y)]
        if math.isinf(self.high - self.low) or not len(y) or y.min() < 0:
            return self
        if self.low == 0:
            return Limit(-math.inf, self.high)
        share = self.high in (1, 100) and y.max() <= self.high
        return Limit(self.low, math.inf) if share else self

    def __str__(self) -> str:
        low, high = number(self.low, 10), number(self.high, 10)
        if self.low == -math.inf:
            return f"at most {high}"
        return f"at least {low}" if self.high == math.inf else f"{low} to {high}"


def too_many_failed(interval: Interval, runs: int) -> bool:
    """Whether the interval rests on too few of the `runs` made for it to confirm a limit."""
    return runs - interval.n > MOST_LOST * runs


def parse_limits(limits: Any, factors: Iterable[str]) -> dict[str, Limit]:
    """Check what the user wrote. A limit with two open ends is dropped."""
    if not isinstance(limits, Mapping | None):
        raise ArgumentError(
            f"limits must be a dict such as {{'wait': (None, 5)}}, not {shown(limits)}."
        )
    parsed = {}
    for name, ends in (limits or {}).items():
        if not isinstance(name, str):
            raise ArgumentError(
                f"Each key of limits must name a response, unlike {shown(name)}. For limits on "
                "fitted models, use md.best_setting."
            )
        if name in factors:
            raise ArgumentError(
                f"limits are for responses, but {name!r} is a factor. Narrow its range, or write "
                "a rule in allowed=."
            )
        parsed[name] = _limit(name, ends)
    return {name: limit for name, limit in parsed.items() if limit != (-math.inf, math.inf)}


def as_returned(limits: Mapping[str, Limit], responses: Iterable[str]) -> dict[str, Limit]:
    """The limits under the names that the simulation gives its responses."""
    found: dict[str, Limit] = {}
    for written, limit in limits.items():
        if (name := find_name("response", written, responses)) in found:
            raise ArgumentError(f"There are two limits on {name!r}. Join them as (low, high).")
        found[name] = limit
    return found


def _limit(name: str, ends: Any) -> Limit:
    pair = list(ends) if isinstance(ends, tuple | list) or getattr(ends, "ndim", 0) == 1 else []
    given = [
        float(end) if is_number(end) else open_end
        for end, open_end in zip(pair, (-math.inf, math.inf), strict=False)
        if is_number(end) or end is None or (isinstance(end, float) and end == open_end)
    ]
    if len(pair) != 2 or len(given) != 2:
        raise ArgumentError(
            f"The limit on {name!r} must be two numbers (low, high), with None for an open end, "
            f"not {shown(ends)}. Write (None, 5) for at most 5, and (5, None) for at least 5."
        )
    limit = Limit(*given)
    if limit.low > limit.high:
        raise ArgumentError(
            f"The limit {shown(ends)} on {name!r} is reversed. Write ({pair[1]}, {pair[0]})."
        )
    if limit.low == limit.high:
        raise ArgumentError(
            f"The limit {shown(ends)} on {name!r} leaves no room, so no runs could confirm it. "
            "Give the range that is close enough."
        )
    return limit
