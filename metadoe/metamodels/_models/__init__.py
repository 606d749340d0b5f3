"""Fitted models as users see them."""

from metadoe.metamodels._models._least_squares import LeastSquares, PolynomialModel
from metadoe.metamodels._models._metamodel import Metamodel
