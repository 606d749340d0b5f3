"""The kinds of metamodel. Each turns a sample into a fitted model."""

from metadoe.metamodels._families._fourier import Fourier
from metadoe.metamodels._families._kriging import Kriging
from metadoe.metamodels._families._lookup import as_family, model_of
from metadoe.metamodels._families._nonlinear import Nonlinear
from metadoe.metamodels._families._polynomial import Named, Polynomial
from metadoe.metamodels._families._radial import RadialBasis
from metadoe.metamodels._families._regressors import NeuralNetwork
from metadoe.metamodels._families._spline import Spline
from metadoe.metamodels._families._transformations import transformed

__all__ = [
    "Fourier",
    "Kriging",
    "Named",
    "NeuralNetwork",
    "Nonlinear",
    "Polynomial",
    "RadialBasis",
    "Spline",
    "as_family",
    "model_of",
    "transformed",
]
