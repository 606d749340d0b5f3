"""Estimates, their errors, and what a family must supply."""

from metadoe.metamodels._inference._family import Family, Predictor
from metadoe.metamodels._inference._linear import BLOCKS, LinearFit
from metadoe.metamodels._inference._noise import (
    FTest,
    Noise,
    Pooled,
    Share,
    Shared,
    f_test,
    nearby,
    pure_noise,
    satterthwaite,
    whole_share,
)
from metadoe.metamodels._inference._polynomial import PolynomialFit, ThroughOrigin
from metadoe.metamodels._inference._settings import check_region, code_settings, interval_table
from metadoe.metamodels._inference._solve import Solution, solve
from metadoe.metamodels._inference._weighting import weighted

__all__ = [
    "BLOCKS",
    "FTest",
    "Family",
    "LinearFit",
    "Noise",
    "PolynomialFit",
    "Pooled",
    "Predictor",
    "Share",
    "Shared",
    "Solution",
    "ThroughOrigin",
    "check_region",
    "code_settings",
    "f_test",
    "interval_table",
    "nearby",
    "pure_noise",
    "satterthwaite",
    "solve",
    "weighted",
    "whole_share",
]
