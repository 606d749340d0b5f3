"""Distributions for independent observations."""

from metadoe.inputs._distributions._fit import fit
from metadoe.inputs._distributions._result import Fit
from metadoe.inputs._distributions._without_fitting import empirical, pert, triangular
