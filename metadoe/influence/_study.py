"""The simulation as both methods see it: uniform numbers in, one response out, and a budget."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metadoe.display import count
from metadoe.errors import ArgumentError, whole_number
from metadoe.factors import Array
from metadoe.influence._inputs import Input
from metadoe.running import Runner, SimulationError, sought_name, sought_value

MOST_VALUES = 10_000_000  # runs times factors, each of which is kept in about 200 bytes
MOST_FAILURES = 60  # a study gives up when this many runs have failed and none has succeeded


def checked_budget(given: Any, least: int, factors: int, remedy: str) -> int:
    budget = whole_number("budget", given, 1)
    if budget < least:
        raise ArgumentError(
            f"A budget of {budget:,} is too small: {count(factors, 'factor')} need at least "
            f"{least:,} runs. {remedy}"
        )
    if budget * factors > MOST_VALUES:
        raise ArgumentError(
            f"A budget of {budget:,} with {count(factors, 'factor')} passes the limit of "
            f"{MOST_VALUES:,} for their product. Lower the budget, and average several "
            "replications inside the simulation."
        )
    return budget


class Study:
    """Runs with the same replication number share their random numbers."""

    def __init__(self, runner: Runner, inputs: list[Input], response: Any, budget: int) -> None:
        self.runner, self.inputs, self.budget = runner, inputs, budget
        self.names = [each.name for each in inputs]
        self.response: str = response or ""
        self._found = False

    def rng(self, *purpose: int) -> np.random.Generator:
        """Random numbers for choosing settings, apart from those of the runs."""
        return np.random.default_rng([*purpose, self.runner.seed])

    def numbers(self, u: Array) -> Array:
        """`Input.numbers` for each factor, along the last axis."""
        return np.stack([each.numbers(u[..., i]) for i, each in enumerate(self.inputs)], axis=-1)

    def run(self, numbers: Array, replications: ArrayLike) -> Array:
        """The response at each row of `numbers`; NaN where the run failed."""
        flat = numbers.reshape(-1, len(self.inputs))
        columns = [each.values(column) for each, column in zip(self.inputs, flat.T, strict=True)]
        settings = [dict(zip(self.names, row, strict=True)) for row in zip(*columns, strict=True)]
        which = np.broadcast_to(replications, numbers.shape[:-1]).ravel().tolist()
        y: list[float] = []
        while len(y) < len(settings):
            # Until a run has shown that the response exists, no whole batch is spent.
            part = slice(len(y), None if self._found else 2 * len(y) + 1)
            made = self.runner.evaluate(
                settings[part], which[part], common=True, budget=self.budget
            )
            y += map(self._value, made)
            if not self._found and self.runner.runs_made >= MOST_FAILURES:
                raise self.too_many_failures()
        return np.reshape(y, numbers.shape[:-1])

    def too_many_failures(self) -> SimulationError:
        failures = self.runner.failures
        cause = f"The first failure: {failures[0].cause}\n" if failures else ""
        return SimulationError(
            f"Too few of the {count(self.runner.runs_made, 'run')} gave a response. {cause}"
            "Mend the simulation, or narrow the factors to where it works."
        )

    def _value(self, output: Any) -> float:
        if output is None:
            return np.nan
        if not self._found:
            self.response, self._found = sought_name(output, self.response, "study"), True
        return sought_value(output, self.response)
