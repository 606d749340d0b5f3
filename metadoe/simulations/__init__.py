"""Ready simulations."""

from metadoe.simulations._inventory import inventory

__all__ = ["inventory"]
