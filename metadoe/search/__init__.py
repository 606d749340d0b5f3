"""Spending runs of a simulation to find its best setting."""

from metadoe.search._optimize import TextbookSearch, optimize

__all__ = ["TextbookSearch", "optimize"]
