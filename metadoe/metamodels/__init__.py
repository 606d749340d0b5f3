"""Fitting models to a simulation's results, and judging them."""

from metadoe.metamodels._fit import fit
from metadoe.metamodels._model import Metamodel
from metadoe.metamodels._polynomial import Polynomial

__all__ = ["Metamodel", "Polynomial", "fit"]
