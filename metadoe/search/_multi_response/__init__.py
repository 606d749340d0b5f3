"""Searches that weigh several responses: under limits, and between goals."""

from metadoe.search._multi_response._constrained import ConstrainedSearch

__all__ = ["ConstrainedSearch"]
