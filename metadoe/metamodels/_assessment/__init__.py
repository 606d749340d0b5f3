"""How good a fitted model is, and which of its effects are real."""

from metadoe.metamodels._assessment._cross_validation import (
    CrossValidation,
    assign_folds,
    margins,
    noise_floor,
    plot_agreement,
)
from metadoe.metamodels._assessment._effects import Lenth, Signs, check_signs
from metadoe.metamodels._assessment._f_tests import Test, p_text
from metadoe.metamodels._assessment._importance import Importance, importance
from metadoe.metamodels._assessment._two_level import curvature, effects
from metadoe.metamodels._assessment._validation import Trial, Validation

__all__ = [
    "CrossValidation",
    "Importance",
    "Lenth",
    "Signs",
    "Test",
    "Trial",
    "Validation",
    "assign_folds",
    "check_signs",
    "curvature",
    "effects",
    "importance",
    "margins",
    "noise_floor",
    "p_text",
    "plot_agreement",
]
