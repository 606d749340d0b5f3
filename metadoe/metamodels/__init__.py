"""Fitting and validating metamodels."""

__all__: list[str] = []
