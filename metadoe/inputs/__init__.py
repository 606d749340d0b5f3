"""Models of simulation input: fitted distributions, and inputs that depend on one another."""

from metadoe.inputs._distributions import Fit, empirical, fit, pert, triangular
from metadoe.inputs._iid_checks import Independence, Pooling, independence, pooling
from metadoe.inputs._processes import ARMA, CorrelatedNormals, MarkovianArrivals, PoissonProcess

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
