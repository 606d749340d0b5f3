"""Finished runs, gathered in any order and read back as tables in one order."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from metadoe.running._outcomes import Failure, Outcome, Responses, Task

INDEX = ["point", "replication"]
_CHUNK = 20_000


class Ledger:
    """Keeps recent runs as dicts and earlier ones as columns, which take a tenth of the memory."""

    def __init__(self) -> None:
        self.failures: dict[tuple[int, int], Failure] = {}
        self._keys: list[int] = []
        self._rows: list[Responses] = []
        self._chunks: list[pd.DataFrame] = []
        self._first: tuple[int, list[str]] | None = None

    def add(self, task: Task, outcome: Outcome) -> None:
        point, replication = task
        if isinstance(outcome, Failure):
            self.failures[point.number, replication] = outcome
            return
        self._rows.append(outcome)
        self._keys.append(point.number << 32 | replication)
        if len(self._keys) >= _CHUNK:
            self._pack()

    def responses(self) -> pd.DataFrame:
        """The successful runs by point and replication, in the first run's order of columns."""
        self._pack()
        if self._first is None:
            return pd.DataFrame(index=index_of([], []))
        table = pd.concat(self._chunks)
        table = table[~table.index.duplicated()].sort_index()
        self._chunks = [table]
        names, keys = self._first[1], table.index.to_numpy()
        ordered = table[[*names, *sorted(set(table.columns) - set(names))]]
        return ordered.set_axis(index_of(keys >> 32, keys & 0xFFFFFFFF))

    def _pack(self) -> None:
        # An interrupt may fall between any two steps; at worst it leaves a chunk twice.
        keys, rows = self._keys, self._rows[: len(self._keys)]
        if not rows:
            return
        keys = keys[: len(rows)]
        lowest = min(keys)
        if self._first is None or lowest < self._first[0]:
            self._first = lowest, list(rows[keys.index(lowest)])
        names: Collection[str] = set().union(*rows)
        columns = {name: _column([row.get(name, np.nan) for row in rows]) for name in names}
        self._chunks.append(pd.DataFrame(columns).set_axis(np.array(keys, dtype=np.int64)))
        self._keys, self._rows = [], []


def index_of(points: Sequence[int], replications: Sequence[int]) -> pd.MultiIndex:
    arrays = [np.asarray(values, dtype=np.int64) for values in (points, replications)]
    return pd.MultiIndex.from_arrays(arrays, names=INDEX)


def _column(values: list[object]) -> pd.Series:
    cells = np.fromiter(values, dtype=object, count=len(values))
    return pd.Series(cells).infer_objects()
