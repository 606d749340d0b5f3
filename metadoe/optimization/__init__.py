"""Where the best setting is: on a fitted model, or on the simulation itself."""

__all__: list[str] = []
