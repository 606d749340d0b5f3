"""Latin hypercubes that are optimised to fill the space."""

from __future__ import annotations

import numpy as np
import scipy

from metadoe.designs import _limits
from metadoe.designs._design import Design
from metadoe.designs._filling import filling_rows, optimised
from metadoe.designs._properties import Structure
from metadoe.designs._region import Region, Rule, from_unit
from metadoe.designs._summary import IN_A_REGION, LATIN, Recipe
from metadoe.errors import whole_number
from metadoe.factors import Factors, FactorsLike, warn_of_ranges_as_lists


def latin_hypercube(
    factors: FactorsLike, runs: int, *, allowed: Rule | None = None, seed: int = 0
) -> Design:
    """`runs` points with one in each of `runs` equal slices of every range.

    Values are swapped within columns to keep the points apart and their projections even. Levels
    and whole numbers each get an equal share of the runs.

    `allowed` is a rule on the factors, such as `lambda a, b: a + b <= 1`. All `runs` points then
    keep to it, and fill the region that it allows evenly.

    >>> sorted(latin_hypercube({"x": (0, 8), "y": (0, 1)}, 4).points["x"])
    [1.0, 3.0, 5.0, 7.0]
    """
    warn_of_ranges_as_lists(factors, "the design holds only corners")
    factors, runs = Factors(factors), whole_number("runs", runs, 2)
    _limits.check_size(runs, len(factors), "Use fewer runs.")
    rng = np.random.default_rng(whole_number("seed", seed))
    if allowed is not None:
        coded = filling_rows(Region(factors, allowed), np.empty((0, len(factors))), runs, rng)
        recipe = Recipe(IN_A_REGION, reason="Its points fill the allowed region evenly.")
        design = Design._build(Structure(factors, coded, np.ones(runs, dtype=np.int64)), recipe)
        design._allowed = allowed
        return design
    sobol = scipy.stats.qmc.Sobol(len(factors), rng=rng).random_base2((runs - 1).bit_length())
    unit = (sobol[:runs].argsort(axis=0).argsort(axis=0) + 0.5) / runs
    coded = from_unit(factors, optimised(unit, rng))
    reason = f"Every range is cut into {runs:,} equal slices, and each slice holds one point."
    return Design._build(
        Structure(factors, coded, np.ones(runs, dtype=np.int64)),
        Recipe(LATIN, reason=reason),
    )
