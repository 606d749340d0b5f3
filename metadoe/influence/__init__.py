"""Spending runs to find which factors matter: Sobol' indices, and screening."""

from metadoe.influence._screen import screen
from metadoe.influence._sensitivity import sensitivity

__all__ = ["screen", "sensitivity"]
