"""Estimates, their errors, and what a family must supply."""

from metadoe.metamodels._inference._extended_precision import expand, fine_matrix, refine, shifted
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
from metadoe.metamodels._inference._solve import Solution, solve
from metadoe.metamodels._inference._weighting import gls_noise, jackknife_noise, weighted, whitener

__all__ = [
    "FTest",
    "Noise",
    "Pooled",
    "Share",
    "Shared",
    "Solution",
    "expand",
    "f_test",
    "fine_matrix",
    "gls_noise",
    "jackknife_noise",
    "nearby",
    "pure_noise",
    "refine",
    "satterthwaite",
    "shifted",
    "solve",
    "weighted",
    "whitener",
    "whole_share",
]
