"""The search over the whole box: a kriging model of the runs, and the settings that it proposes."""

from metadoe.search._global._belief import Belief
from metadoe.search._global._edge import Edge
from metadoe.search._global._runs import KnownRuns, known_runs
from metadoe.search._global._search import GlobalSearch
from metadoe.search._global._space import Space
from metadoe.search._global._surrogate import Surrogate, fit_surrogate
from metadoe.search._global._verdict import kind_of, rivals

__all__ = [
    "Belief",
    "Edge",
    "GlobalSearch",
    "KnownRuns",
    "Space",
    "Surrogate",
    "fit_surrogate",
    "kind_of",
    "known_runs",
    "rivals",
]
