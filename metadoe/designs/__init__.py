"""Plans of which settings to run."""

from metadoe.designs._composite import central_composite
from metadoe.designs._design import Design
from metadoe.designs._factorial import fractional_factorial, full_factorial

__all__ = ["Design", "central_composite", "fractional_factorial", "full_factorial"]
