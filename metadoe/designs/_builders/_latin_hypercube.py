"""Latin hypercubes that are optimised to fill the space."""

from __future__ import annotations

import numpy as np
import scipy

from metadoe.designs import _limits
from metadoe.designs._design import Design
from metadoe.designs._properties import Structure
from metadoe.designs._region import from_unit
from metadoe.designs._summary import Recipe
from metadoe.errors import whole_number
from metadoe.factors import Array, Factors, FactorsLike, warn_of_ranges_as_lists

MAX_OPTIMISED = 2000
_PARTNERS = 16  # Swaps that are compared in a step. More find better ones, and take longer.
_PHI_WEIGHT = 0.2  # Higher keeps the points further apart, lower makes projections more even.
_THRESHOLD = 0.5  # The loss per point that an early swap may bring, to escape a local optimum.


def latin_hypercube(factors: FactorsLike, runs: int, *, seed: int = 0) -> Design:
    """`runs` points with one in each of `runs` equal slices of every range.

    Values are swapped within columns to keep the points apart and their projections even. Levels
    and whole numbers each get an equal share of the runs.

    >>> sorted(latin_hypercube({"x": (0, 8), "y": (0, 1)}, 4).points["x"])
    [1.0, 3.0, 5.0, 7.0]
    """
    warn_of_ranges_as_lists(factors, "the design holds only corners")
    factors, runs = Factors(factors), whole_number("runs", runs, 2)
    _limits.check_size(runs, len(factors), "Use fewer runs.")
    rng = np.random.default_rng(whole_number("seed", seed))
    sobol = scipy.stats.qmc.Sobol(len(factors), rng=rng).random_base2((runs - 1).bit_length())
    unit = (sobol[:runs].argsort(axis=0).argsort(axis=0) + 0.5) / runs
    if len(factors) > 1 and 2 < runs <= MAX_OPTIMISED:
        unit = _optimised(unit, rng)
    coded = from_unit(factors, unit)
    reason = f"Every range is cut into {runs:,} equal slices, and each slice holds one point."
    return Design._build(
        Structure(factors, coded, np.ones(runs, dtype=np.int64)),
        Recipe("Latin hypercube design", reason=reason),
    )


def _optimised(unit: Array, rng: np.random.Generator) -> Array:
    """Threshold accepting on the centred discrepancy times Morris and Mitchell's phi.

    Both are sums over pairs of points, so a swap changes only two rows of each table of pairs.
    """
    n, k = unit.shape
    x = unit - 0.5
    single = np.prod(_point_term(x), axis=1)
    pairs, squares = np.ones((n, n)), np.zeros((n, n))
    for column in x.T:
        pairs *= _pair_term(column[:, None], column)
        squares += (column[:, None] - column) ** 2
    np.fill_diagonal(squares, np.inf)
    scale = squares.min()
    crowding = _phi_term(squares / scale)
    loads = crowding.sum(axis=1)
    discrepancy = 1 - 2 * single.mean() + pairs.mean()
    steps = min(30 * n * k, 2500)
    for step in range(steps):
        j = step % k
        a = int(np.argmax(loads * rng.random(n) ** 3))
        b = (a + 1 + rng.integers(n - 1, size=_PARTNERS)) % n
        column, each = x[:, j], np.arange(_PARTNERS)
        moved = (column[b, None] - column) ** 2 - (column[a] - column) ** 2
        ratio = _pair_term(column[b, None], column) / _pair_term(column[a], column)
        moved[:, a], moved[each, b], ratio[:, a], ratio[each, b] = 0, 0, 1, 1
        squares_a, squares_b = squares[a] + moved, squares[b] - moved
        close_a, close_b = _phi_term(squares_a / scale), _phi_term(squares_b / scale)
        pairs_a, pairs_b = pairs[a] * ratio, pairs[b] / ratio
        own = _point_term(column[b]) / _point_term(column[a])
        selves = (1 + np.abs(column[b])) / (1 + abs(column[a]))
        change = (
            2 * (pairs_a + pairs_b - pairs[a] - pairs[b]).sum(axis=1)
            + pairs[a, a] * (selves - 1)
            + pairs[b, b] * (1 / selves - 1)
        ) / n**2 - 2 * (single[a] * (own - 1) + single[b] * (1 / own - 1)) / n
        crowd = 2 * ((close_a + close_b).sum(axis=1) - loads[a] - loads[b]) / loads.sum()
        costs = np.log1p(change / discrepancy) + _PHI_WEIGHT * np.log1p(np.maximum(crowd, -0.999))
        i = int(costs.argmin())
        if costs[i] < _THRESHOLD / n * rng.random() * max(1 - 1.25 * step / steps, 0):
            c = b[i]
            pairs_a[i, a], pairs_b[i, c] = pairs[a, a] * selves[i], pairs[c, c] / selves[i]
            loads += close_a[i] + close_b[i] - crowding[a] - crowding[c]
            loads[a], loads[c] = close_a[i].sum(), close_b[i].sum()
            for table, row_a, row_c in (
                (squares, squares_a, squares_b),
                (crowding, close_a, close_b),
                (pairs, pairs_a, pairs_b),
            ):
                table[a] = table[:, a] = row_a[i]
                table[c] = table[:, c] = row_c[i]
            single[a], single[c] = single[a] * own[i], single[c] / own[i]
            x[[a, c], j] = x[[c, a], j]
            discrepancy += change[i]
    return x + 0.5


def _point_term(x: Array) -> Array:
    """A coordinate's factor in the centred discrepancy, divided by its mean of 13/12."""
    return (1 + np.abs(x) / 2 - x * x / 2) * (12 / 13)


def _pair_term(x: Array, y: Array) -> Array:
    """The same for a pair of coordinates."""
    return np.asarray((1 + (np.abs(x) + np.abs(y) - np.abs(x - y)) / 2) * (12 / 13))


def _phi_term(squares: Array) -> Array:
    """Distance to the power -16."""
    for _ in range(3):
        squares = squares * squares
    return 1 / squares
