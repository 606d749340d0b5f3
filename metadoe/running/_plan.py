"""A design's rows as tasks."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from metadoe.designs import Design, settings_at
from metadoe.running._calling import Point, Task, label_of

Counts = NDArray[np.int64]

_BLOCK = 2_000


class Plan:
    """Makes points a block at a time, so that a million of them take little memory."""

    def __init__(self, design: Design, seed: int, common: bool) -> None:
        self.design, self.common, self._seed = design, common, seed
        self.repeats = _repeats(design.points)

    def tasks(self, start: Counts, stop: Counts) -> Iterator[Task]:
        """Each row's replications from `start` up to `stop`, the earliest first.

        A study that is cut short then still has runs at all of its points.
        """
        wanted = np.flatnonzero(stop > start)
        for first in range(0, len(wanted), _BLOCK):
            rows = wanted[first : first + _BLOCK]
            points = np.fromiter(self._points(rows), dtype=object, count=len(rows))
            low, high = start[rows], stop[rows]
            edges = np.union1d(low, high).tolist()
            for begin, end in pairwise(edges):
                active = points[(low <= begin) & (begin < high)].tolist()
                for replication in range(begin, end):
                    for point in active:
                        yield point, replication

    def _points(self, rows: Counts) -> Iterator[Point]:
        settings = settings_at(self.design, rows)
        for row, setting in zip(rows.tolist(), settings, strict=True):
            yield Point.of(
                self._seed, row, setting, label_of(setting), self.repeats[row], self.common
            )


def _repeats(points: pd.DataFrame) -> list[int]:
    """For each row, how many earlier rows have the same label."""
    group = np.zeros(len(points), dtype=np.int64)
    for _, column in points.items():
        codes, values = pd.factorize(column, sort=column.dtype.kind == "f")
        if column.dtype.kind == "f":
            x, differs = values.to_numpy(), np.ones(len(values), dtype=bool)
            for i in np.flatnonzero(np.isclose(x[1:], x[:-1], rtol=1e-10, atol=0)):
                differs[i + 1] = label_of({"": x[i]}) != label_of({"": x[i + 1]})
            codes = np.cumsum(differs)[codes] - 1
        group = pd.factorize(group * len(values) + codes)[0]
    repeats: list[int] = pd.Series(group).groupby(group).cumcount().tolist()
    return repeats
