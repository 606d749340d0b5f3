"""Central composite designs."""

import numpy as np

from metadoe.designs import _axial, _layout
from metadoe.designs._design import Design, Recipe
from metadoe.designs._factorial import smallest_fraction
from metadoe.errors import whole_number
from metadoe.factors import Factors, FactorsLike


def central_composite(
    factors: FactorsLike,
    *,
    alpha: str | float = "rotatable",
    inscribed: bool = False,
    center: int | None = None,
) -> Design:
    """Corners, axial points and centre points."""
    factors = Factors(factors)
    k = _axial.curved_factors(factors, 1, "A central composite design")
    core = smallest_fraction(k, 5)
    center = whole_number(
        "center", _axial.usual_centres(k, core.runs) if center is None else center
    )
    distance = _axial.Composite(k, core.runs, center, 0).alpha(alpha)
    rows = np.vstack([core.matrix(), _axial.star(k, distance), np.zeros((center, k))])
    coded = _layout.for_each_level(factors, rows / (max(distance, 1) if inscribed else 1))
    recipe = Recipe("Central composite design", core if k == len(factors) else None, distance)
    design = Design._build(factors, coded, recipe)
    _axial.warn_of_signs(factors, design._points, "inscribed=True or alpha='face-centred'")
    return design
