"""Models of simulation input: fitted distributions, and inputs that depend on one another."""

from metadoe.inputs._checks import Independence, Pooling, independence, pooling
from metadoe.inputs._direct import empirical, pert, triangular
from metadoe.inputs._fit import fit
from metadoe.inputs._fitted import Fit
from metadoe.inputs._markovian import MarkovianArrivals
from metadoe.inputs._normals import ARMA, CorrelatedNormals
from metadoe.inputs._poisson import PoissonProcess

__all__ = [
    "ARMA",
    "CorrelatedNormals",
    "Fit",
    "Independence",
    "MarkovianArrivals",
    "PoissonProcess",
    "Pooling",
    "empirical",
    "fit",
    "independence",
    "pert",
    "pooling",
    "triangular",
]
