"""Distributions for independent observations."""

from metadoe.inputs._distributions._direct import empirical, pert, triangular
from metadoe.inputs._distributions._fit import fit
from metadoe.inputs._distributions._result import Fit

__all__ = ["Fit", "empirical", "fit", "pert", "triangular"]
