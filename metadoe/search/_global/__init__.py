"""The search over the whole box: a kriging model of the runs, and the settings that it proposes."""

from metadoe.search._global._space import Space
from metadoe.search._global._surrogate import Surrogate, fit_surrogate

__all__ = ["Space", "Surrogate", "fit_surrogate"]
