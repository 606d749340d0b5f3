"""Random number generators to study, and checks of their output."""

__all__: list[str] = []
