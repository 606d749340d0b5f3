"""Plans of which settings to run."""

__all__: list[str] = []
