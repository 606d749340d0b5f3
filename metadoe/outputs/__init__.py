"""Statistics of simulation output."""

__all__: list[str] = []
