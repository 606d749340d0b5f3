"""Finished runs, gathered in any order and read back as tables in one order."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from metadoe.running._calling import Failure, Outcome, Responses, Task

# Larger chunks are quicker to pack, and hold more dicts in memory until then.
_CHUNK = 20_000


class FinishedRuns:
    """Keeps recent runs as dicts and earlier ones as columns, which take a tenth of the memory."""

    _draws: "FinishedRuns | None" = None  # of the uncertain inputs, in failed runs too

    def __init__(self) -> None:
        self.failures: dict[tuple[int, int], Failure] = {}
        self._rows: dict[int, Responses] = {}
        self._chunks: list[pd.DataFrame] = []
        self._first: tuple[int, list[str]] | None = None

    def add(self, task: Task, outcome: Outcome) -> None:
        point, replication = task
        if point.draws is not None and outcome is not point.draws:
            self._draws = self._draws or FinishedRuns()
            self._draws.add(task, point.draws)
        if isinstance(outcome, Failure):
            # The exception itself would keep all of the run's objects alive.
            self.failures[point.number, replication] = replace(outcome, error=None)
            return
        self._rows[point.number << 32 | replication] = outcome
        if len(self._rows) >= _CHUNK:
            self._pack()

    def responses(self) -> pd.DataFrame:
        """The successful runs by point and replication, in the first run's order of columns."""
        self._pack()
        if self._first is None:
            return pd.DataFrame(index=index_of([], []))
        table = pd.concat(self._chunks)
        if len(self._chunks) > 1:  # True and False in one chunk may meet gaps in another
            for name in table.columns[table.dtypes == np.dtype(object)]:
                table[name] = column_of(table[name].tolist()).set_axis(table.index)
        table = table[~table.index.duplicated()].sort_index()
        self._chunks = [table]
        names, keys = self._first[1], table.index.to_numpy()
        ordered = table[[*names, *sorted(set(table.columns) - set(names))]]
        return ordered.set_axis(index_of(keys >> 32, keys & 0xFFFFFFFF))

    def draws(self) -> pd.DataFrame | None:
        """The values of the uncertain inputs in every run, or None if there are none."""
        return self._draws.responses() if self._draws else None

    def _pack(self) -> None:
        # An interrupt may fall between any two steps; at worst it leaves a chunk twice.
        if not self._rows:
            return
        lowest, rows = min(self._rows), self._rows.values()
        if self._first is None or lowest < self._first[0]:
            self._first = lowest, list(self._rows[lowest])
        names = set().union(*rows)
        columns = {name: column_of([row.get(name, np.nan) for row in rows]) for name in names}
        self._chunks.append(pd.DataFrame(columns).set_axis(np.fromiter(self._rows, np.int64)))
        self._rows = {}


def index_of(points: Sequence[int], replications: Sequence[int]) -> pd.MultiIndex:
    arrays = [np.asarray(values, dtype=np.int64) for values in (points, replications)]
    return pd.MultiIndex.from_arrays(arrays, names=["point", "replication"])


def column_of(values: list[object]) -> pd.Series:
    """A column whose type suits all its values, and in which an array is one cell."""
    cells = np.fromiter(values, dtype=object, count=len(values))
    column = pd.Series(cells).infer_objects()
    if column.dtype == object and {bool} < set(map(type, values)) <= {bool, int, float}:
        with suppress(OverflowError):
            return column.astype(float)  # True and False, beside gaps or numbers
    return column
