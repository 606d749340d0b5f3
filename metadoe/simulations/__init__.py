"""Ready simulations."""

from metadoe.simulations._graphs._graph import StateGraph
from metadoe.simulations._inventory import inventory

__all__ = ["StateGraph", "inventory"]
