"""Ready simulations."""

__all__: list[str] = []
