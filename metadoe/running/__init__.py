"""Running a simulation over a design, on reproducible streams."""

__all__: list[str] = []
