"""What both methods hand over, and the intervals and ambiguities that follow from it."""

import itertools
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import scipy

from metadoe.factors import Array, Factors
from metadoe.search._calibration._simulator import BudgetSpentError
from metadoe.search._calibration._squares import SumOfSquares

MOST_SOLUTIONS = 6
Z = 1.959964  # the 95% multiple of a normal standard error
# In coded units, where a range is 2 wide. Lower values call more factors undetermined.
_WHOLE_RANGE, _WIDE, _NARROW = 1.8, 1.0, 0.05
_TANGLED = 4  # an interval this many times wider than with the other factors known
# The correlation of estimates that joins undetermined factors, and that draws in another factor.
_LINKED, _PARTNER = 0.3, 0.9


@dataclass
class Fit:
    """`minima` begins with the best. A factor's interval holds the settings whose sum of squares
    rises by no more than its two `limits`, for going down and up; it has none if it is `unknown`.
    """

    squares: SumOfSquares
    minima: list[Array]
    limits: Array
    unknown: Array
    assumed: str
    mismatch: str = ""
    caveats: list[str] = field(default_factory=list)
    noisy: bool = False
    hurried: bool = False
    """Whether the budget cut the search short."""


class Region:
    """The settings that fit: separate `solutions`, and each factor's `low` and `high`, coded."""

    def __init__(self, fit: Fit) -> None:
        self._fit, squares, best = fit, fit.squares, fit.minima[0]
        self._jacobian, _, self._covariance = squares.linearised(best)
        self.solutions, self.complete = [best], True
        self._ends = self._profile(best, fit.limits)
        self.low, self.high = (np.diag(ends).copy() for ends in self._ends)
        self.groups = [] if fit.mismatch else self._undetermined()
        for x in [] if fit.mismatch else fit.minima[1:]:
            room = fit.limits - (squares.cost(x) - squares.cost(best))
            if room.min() > 0 and self._is_separate(x):
                # Further along a valley it is no new solution, but it does lengthen the intervals.
                moved = np.flatnonzero(self._outside(x)).tolist()
                if not (moved and set(moved) <= {j for group in self.groups for j in group}):
                    self.solutions.append(x)
                low, high = (np.diag(ends) for ends in self._profile(x, room))
                self.low, self.high = np.minimum(self.low, low), np.maximum(self.high, high)

    def combination(self, group: list[int], factors: Factors) -> str:
        """The product or sum of these factors that is the same all along their intervals."""
        names = [list(factors)[j] for j in group]
        ends = self._ends[:, group].reshape(-1, len(factors))
        try:  # the ends alone fit a sum as well as a product
            middle = self._fit.squares.descend(self._ends[:, group[0]].mean(axis=0), group[0])
        except BudgetSpentError:
            return ""
        natural = factors.decode(np.vstack([ends, middle]), snap=False)[names].to_numpy()
        forms = [(natural, "+-")]
        if (natural > 0).all():
            forms.append((np.log(natural), "*/"))
        least, found = 0.3, ""
        for signs in itertools.product((0, 1), repeat=len(names) - 1) if len(names) < 6 else ():
            for values, symbols in forms:
                spread = np.ptp(values @ np.r_[1, 1 - 2 * np.array(signs)])
                if spread < least * (each := np.ptp(values, axis=0).min()):
                    rest = (f" {symbols[s]} {n}" for s, n in zip(signs, names[1:], strict=True))
                    least, found = spread / each, names[0] + "".join(rest)
        return found

    def _profile(self, x: Array, limits: Array) -> Array:
        """The setting at each side and factor's end; from the slopes if the runs are spent."""
        covariance, ends = self._covariance, np.empty((2, len(x), len(x)))
        with suppress(BudgetSpentError):
            covariance = self._fit.squares.linearised(x)[2]
        for j, (i, side) in itertools.product(range(len(x)), enumerate((-1, 1))):
            try:
                ends[i, j] = self._fit.squares.end(x, j, side, limits[i, j], covariance)
            except BudgetSpentError:
                reach = covariance[:, j] * np.sqrt(limits[i, j] / covariance[j, j])
                ends[i, j], self.complete = np.clip(x + side * reach, -1, 1), False
        return ends

    def _outside(self, x: Array) -> Array:
        slack = 0.05 * (self.high - self.low) + 1e-6
        return np.asarray((x < self.low - slack) | (x > self.high + slack))

    def _is_separate(self, x: Array) -> bool:
        """Whether `x` is beyond the intervals, or a poorer fit lies between it and the others."""
        fit = self._fit
        if self._outside(x).any():
            return True
        with suppress(BudgetSpentError):
            most = fit.squares.cost(fit.minima[0]) + fit.limits.max()
            return not self.groups and all(
                fit.squares.cost((x + other) / 2) > most for other in self.solutions
            )
        return False

    def _undetermined(self) -> list[list[int]]:
        """Factors that the data leave open, in groups that can make up for one another."""
        width, sd = self.high - self.low, np.sqrt(np.diag(self._covariance))
        alone = 2 * Z / np.maximum(np.linalg.norm(self._jacobian, axis=0), 1e-300)
        tangled = (width > _TANGLED * alone) & (width > np.where(sd > _WIDE, _NARROW, _WIDE))
        correlation = np.abs(self._covariance / np.outer(sd, sd)) * np.outer(alone < 2, alone < 2)
        wide = tangled | (width > _WHOLE_RANGE)
        partners = (correlation[wide] > _PARTNER).any(axis=0) & (width > _NARROW)
        loose = np.flatnonzero(wide | partners)
        linked = correlation[np.ix_(loose, loose)] > _LINKED
        _, labels = scipy.sparse.csgraph.connected_components(linked)
        return [loose[labels == label].tolist() for label in np.unique(labels)]


def distinct(minima: list[Array], squares: SumOfSquares) -> list[Array]:
    """The best few minima that do not lie together, from the best down."""
    kept: list[Array] = []
    for x in sorted(minima, key=squares.cost):
        if all((np.abs(x - y) > 0.01 * (2 + x + y) + 1e-6).any() for y in kept):
            kept.append(x)
    return kept[:MOST_SOLUTIONS]


def starts_among(x: Array, costs: Array) -> list[int]:
    """Runs by cost, but first those that are better than their neighbours and not on a flat."""
    order = np.argsort(costs, kind="stable")
    k = min(len(x), 2 * x.shape[1] + 1)
    near = costs[scipy.spatial.KDTree(x).query(x, list(range(1, k + 1)))[1]]
    flat = np.r_[False, np.isclose(costs[order][1:], costs[order][:-1], 1e-5, 0)]
    rank = 2 * flat + (costs > near.min(axis=1))[order]
    return list(order[np.argsort(rank, kind="stable")])
