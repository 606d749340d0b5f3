"""Designed experiments, metamodels and response-surface optimisation for simulations."""

from metadoe import generators, inputs, outputs, simulations
from metadoe._version import __version__
from metadoe.designs import *  # noqa: F403
from metadoe.errors import ArgumentError, MetadoeError, MetadoeWarning
from metadoe.factors import Factor
from metadoe.metamodels import *  # noqa: F403
from metadoe.optimization import *  # noqa: F403
from metadoe.running import *  # noqa: F403
from metadoe.tables import read_table
from metadoe.workbench import *  # noqa: F403

__all__ = [
    "ArgumentError",
    "Factor",
    "MetadoeError",
    "MetadoeWarning",
    "__version__",
    "generators",
    "inputs",
    "outputs",
    "read_table",
    "simulations",
]
