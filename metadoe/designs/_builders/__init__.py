"""The functions that make each kind of design."""

from metadoe.designs._builders._composite import central_composite
from metadoe.designs._builders._d_optimal import d_optimal
from metadoe.designs._builders._design_for import design_for
from metadoe.designs._builders._factorial import (
    fractional_factorial,
    full_factorial,
    smallest_fraction,
)
from metadoe.designs._builders._from_pydoe import box_behnken, definitive_screening, plackett_burman
from metadoe.designs._builders._latin_hypercube import latin_hypercube
