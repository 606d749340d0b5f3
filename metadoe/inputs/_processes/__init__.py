"""Inputs that depend on one another, or on time."""

from metadoe.inputs._processes._markovian import MarkovianArrivals
from metadoe.inputs._processes._normals import ARMA, CorrelatedNormals
from metadoe.inputs._processes._poisson import PoissonProcess
