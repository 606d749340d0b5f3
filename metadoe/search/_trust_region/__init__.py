"""The adaptive search: local polynomials in a trust region."""

from metadoe.search._trust_region._method import AdaptiveSearch
