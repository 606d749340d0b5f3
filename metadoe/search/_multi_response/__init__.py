"""Searches that weigh several responses: under limits, and between goals."""

from metadoe.search._multi_response._constrained import ConstrainedSearch
from metadoe.search._multi_response._front import TradeOff
from metadoe.search._multi_response._pareto import ParetoSearch

__all__ = ["ConstrainedSearch", "ParetoSearch", "TradeOff"]
