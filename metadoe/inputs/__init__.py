"""Models of simulation input."""

__all__: list[str] = []
