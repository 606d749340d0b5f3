"""The adaptive search: local polynomials in a trust region."""

from metadoe.search._trust_region._race import Race

__all__ = ["Race"]
