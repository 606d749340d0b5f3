"""Plans of which settings to run."""

from metadoe.designs._choice import design_for
from metadoe.designs._composite import central_composite
from metadoe.designs._design import Design
from metadoe.designs._factorial import fractional_factorial, full_factorial
from metadoe.designs._latin import latin_hypercube
from metadoe.designs._optimal import d_optimal
from metadoe.designs._tabled import box_behnken, definitive_screening, plackett_burman

__all__ = [
    "Design",
    "box_behnken",
    "central_composite",
    "d_optimal",
    "definitive_screening",
    "design_for",
    "fractional_factorial",
    "full_factorial",
    "latin_hypercube",
    "plackett_burman",
]
