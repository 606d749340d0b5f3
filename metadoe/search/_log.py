"""Every run that a search knows of, as arrays for its models."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metadoe.factors import Array

UNSHARED = -1  # the batch of a run that shares its random numbers with no other


class RunLog:
    """The coded `points` of the runs, in order, with their `batches` and responses.

    Runs of one batch share their random numbers. Those from before the search come first, and
    their batches are numbered downwards from -2, so that the search's own can begin at 0.
    """

    previous = 0
    """How many runs come from before the search."""

    def __init__(self, factors: int) -> None:
        self.points: Array = np.empty((0, factors))
        self.batches: NDArray[np.int64] = np.empty(0, dtype=np.int64)
        self._outputs: list[Mapping[str, Any]] = []
        self._columns: dict[str, Array] = {}

    def __len__(self) -> int:
        return len(self._outputs)

    def add(
        self, points: Array, batches: Sequence[int], outputs: Sequence[Mapping[str, Any] | None]
    ) -> None:
        """Add runs. The output of one that failed is None."""
        self.points = np.vstack([self.points, points])
        self.batches = np.append(self.batches, np.asarray(batches, dtype=np.int64))
        self._outputs += [output or {} for output in outputs]

    def values(self, response: str) -> Array:
        """The response in each run; NaN where the run failed or gave no number."""
        known = self._columns.get(response, np.empty(0))
        folded = response.strip().casefold()  # as a table of previous runs may have it
        new = [each.get(response, each.get(folded)) for each in self._outputs[len(known) :]]
        numbers = [float(value) if isinstance(value, Real) else np.nan for value in new]
        self._columns[response] = np.append(known, numbers)
        return self._columns[response]
