"""Plans of which settings to run."""

from metadoe.designs._builders import (
    box_behnken,
    central_composite,
    d_optimal,
    definitive_screening,
    design_for,
    fractional_factorial,
    full_factorial,
    latin_hypercube,
    plackett_burman,
    smallest_fraction,
)
from metadoe.designs._design import (
    Design,
    design_from_json,
    design_to_json,
    labelled_points,
    row_labels,
    settings_at,
)
from metadoe.designs._region import Region, Rule, nothing_allowed, plain_settings, rows_inside

__all__ = [
    "Design",
    "Region",
    "Rule",
    "box_behnken",
    "central_composite",
    "d_optimal",
    "definitive_screening",
    "design_for",
    "design_from_json",
    "design_to_json",
    "fractional_factorial",
    "full_factorial",
    "labelled_points",
    "latin_hypercube",
    "nothing_allowed",
    "plackett_burman",
    "plain_settings",
    "row_labels",
    "rows_inside",
    "settings_at",
    "smallest_fraction",
]
