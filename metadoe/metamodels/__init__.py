"""Fitting models to a simulation's results, and judging them."""

from metadoe.metamodels._coded import CodedModel, PolynomialEstimates
from metadoe.metamodels._compare import compare_models
from metadoe.metamodels._data import numbers_in, read_file
from metadoe.metamodels._families import (
    Fourier,
    Kriging,
    NeuralNetwork,
    Nonlinear,
    Polynomial,
    RadialBasis,
    Spline,
    correlation,
    factorise,
)
from metadoe.metamodels._fit import fit
from metadoe.metamodels._load import load
from metadoe.metamodels._models import Metamodel

__all__ = [
    "CodedModel",
    "Fourier",
    "Kriging",
    "Metamodel",
    "NeuralNetwork",
    "Nonlinear",
    "Polynomial",
    "PolynomialEstimates",
    "RadialBasis",
    "Spline",
    "compare_models",
    "correlation",
    "factorise",
    "fit",
    "load",
    "numbers_in",
    "read_file",
]
