"""Designed experiments, metamodels and response-surface optimisation for simulations."""

import importlib

from metadoe import _released as _released
from metadoe import course, generators, inputs, outputs, simulations
from metadoe._version import __version__
from metadoe.designs import (
    Design,
    box_behnken,
    central_composite,
    d_optimal,
    definitive_screening,
    design_for,
    fractional_factorial,
    full_factorial,
    latin_hypercube,
    plackett_burman,
)
from metadoe.errors import ArgumentError, MetadoeError, MetadoeWarning
from metadoe.factors import Factor
from metadoe.influence import screen, sensitivity
from metadoe.metamodels import (
    Fourier,
    Kriging,
    Metamodel,
    NeuralNetwork,
    Nonlinear,
    Polynomial,
    RadialBasis,
    Spline,
    compare_models,
    fit,
    load,
)
from metadoe.running import (
    CommandError,
    Precision,
    Results,
    SimulationError,
    Store,
    StoreError,
    check_simulation,
    command,
    run,
)
from metadoe.search import TextbookSearch, calibrate, optimize, trade_off
from metadoe.surfaces import Goal, best_setting, canonical, direction_cone, steepest_path
from metadoe.tables import read_table
from metadoe.workbench import explore, report

__all__ = [
    "ArgumentError",
    "CommandError",
    "Design",
    "Factor",
    "Fourier",
    "Goal",
    "Kriging",
    "MetadoeError",
    "MetadoeWarning",
    "Metamodel",
    "NeuralNetwork",
    "Nonlinear",
    "Polynomial",
    "Precision",
    "RadialBasis",
    "Results",
    "SimulationError",
    "Spline",
    "Store",
    "StoreError",
    "TextbookSearch",
    "__version__",
    "best_setting",
    "box_behnken",
    "calibrate",
    "canonical",
    "central_composite",
    "check_simulation",
    "command",
    "compare_models",
    "course",
    "d_optimal",
    "definitive_screening",
    "design_for",
    "direction_cone",
    "explore",
    "fit",
    "fractional_factorial",
    "full_factorial",
    "generators",
    "inputs",
    "latin_hypercube",
    "load",
    "optimize",
    "outputs",
    "plackett_burman",
    "read_table",
    "report",
    "run",
    "screen",
    "sensitivity",
    "simulations",
    "steepest_path",
    "trade_off",
]


# The first release had these two packages, and scripts may name them as `md.optimization`.
importlib.import_module("metadoe.optimization")
importlib.import_module("metadoe.workbench.course")
