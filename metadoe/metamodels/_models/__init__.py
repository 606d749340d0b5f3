"""Fitted models as users see them."""

from metadoe.metamodels._models._least_squares import LeastSquares, parts
from metadoe.metamodels._models._metamodel import Family, Metamodel, block_shifts, check_size

__all__ = ["Family", "LeastSquares", "Metamodel", "block_shifts", "check_size", "parts"]
