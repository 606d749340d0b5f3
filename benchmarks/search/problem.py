"""A problem for the searches: a noisy simulation whose true mean is known, to be minimised."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Problem:
    """`simulation(rng=..., **setting)` gives one run, and `mean(**setting)` its true mean.

    `best` is the lowest mean. `typical` is the mean at an ordinary setting, such as the median over
    random ones.
    """

    name: str
    factors: dict
    simulation: Callable
    mean: Callable
    best: float
    typical: float

    def gap(self, setting):
        """The share of the possible improvement that is left at this setting."""
        return (self.mean(**setting) - self.best) / (self.typical - self.best)
