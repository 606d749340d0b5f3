"""Fitting models to a simulation's results, and judging them."""

from metadoe.metamodels._compare import compare_models
from metadoe.metamodels._fit import fit
from metadoe.metamodels._fourier import Fourier
from metadoe.metamodels._kriging import Kriging
from metadoe.metamodels._model import Metamodel
from metadoe.metamodels._nonlinear import Nonlinear
from metadoe.metamodels._polynomial import Polynomial
from metadoe.metamodels._radial import RadialBasis
from metadoe.metamodels._regressors import NeuralNetwork
from metadoe.metamodels._spline import Spline

__all__ = [
    "Fourier",
    "Kriging",
    "Metamodel",
    "NeuralNetwork",
    "Nonlinear",
    "Polynomial",
    "RadialBasis",
    "Spline",
    "compare_models",
    "fit",
]
