"""What can be said of a design before any run: its structure, aliases and information."""

from metadoe.designs._properties._aliases import Aliases, effect_count, find_aliases
from metadoe.designs._properties._information import (
    MOST_AUTO_FACTORS,
    Information,
    Power,
    model_matrix,
    model_terms,
)
from metadoe.designs._properties._structure import Structure
