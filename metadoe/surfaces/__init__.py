"""What a fitted model says about where to go: paths, stationary points and best settings."""

from metadoe.surfaces._best_setting import best_setting, choice_of
from metadoe.surfaces._canonical import Canonical, canonical
from metadoe.surfaces._goals import Goal, parse_goal
from metadoe.surfaces._paths import direction_cone, steepest_path
from metadoe.surfaces._quadratic import require_model
from metadoe.surfaces._space import FactorDomain, Space

__all__ = [
    "Canonical",
    "FactorDomain",
    "Goal",
    "Space",
    "best_setting",
    "canonical",
    "choice_of",
    "direction_cone",
    "parse_goal",
    "require_model",
    "steepest_path",
]
