"""Where the best setting is: on a fitted model, or on the simulation itself."""

from metadoe.optimization._best import best_setting
from metadoe.optimization._canonical import canonical
from metadoe.optimization._goals import Goal
from metadoe.optimization._optimize import TextbookSearch, optimize
from metadoe.optimization._paths import direction_cone, steepest_path

__all__ = [
    "Goal",
    "TextbookSearch",
    "best_setting",
    "canonical",
    "direction_cone",
    "optimize",
    "steepest_path",
]
