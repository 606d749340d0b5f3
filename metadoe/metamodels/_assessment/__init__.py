"""How good a fitted model is, and which of its effects are real."""

from metadoe.metamodels._assessment._caveats import caveats, data_region, within_data
from metadoe.metamodels._assessment._cross_validation import (
    CrossValidation,
    assign_folds,
    cross_validate,
    held_out,
    margins,
    noise_floor,
    plot_agreement,
    press,
    r2_predicted,
)
from metadoe.metamodels._assessment._f_tests import Test, anova, lack_of_fit, p_text, r2_adjusted
from metadoe.metamodels._assessment._importance import Importance, importance
from metadoe.metamodels._assessment._reduction import Reduced, reduce
from metadoe.metamodels._assessment._reliability import noise_caveats
from metadoe.metamodels._assessment._selection_bias import level_after_choice, redrawn
from metadoe.metamodels._assessment._signs import Signs, check_signs
from metadoe.metamodels._assessment._two_level import Lenth, curvature, lenth
from metadoe.metamodels._assessment._validation import Validation, validate
