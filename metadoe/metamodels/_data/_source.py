"""A user's results, table or file as a table of runs."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from metadoe.display import count
from metadoe.errors import ArgumentError, shown
from metadoe.factors import Array, Factors
from metadoe.metamodels._data._sample import Index
from metadoe.running import Results, load
from metadoe.tables import read_table


@dataclass(frozen=True)
class Source:
    """A table of runs, and what is known about it besides."""

    table: pd.DataFrame
    factors: Factors | None = None
    responses: list[str] | None = None
    blocks: pd.Series | None = None
    points: Index | None = None
    replications: Any = None
    common: bool | None = None
    """Whether random numbers were common; None if nobody said."""
    notes: tuple[str, ...] = ()
    failed: int = 0


def read_source(data: Any) -> Source:
    if isinstance(data, str | os.PathLike):
        data = read_file(data)
    data = data if isinstance(data, pd.DataFrame) else getattr(data, "results", data)
    if isinstance(data, Results):
        return _from_results(data)
    if isinstance(data, Mapping):
        single = all(np.ndim(value) == 0 for value in data.values())
        try:
            data = pd.DataFrame(dict(data), index=[0] if single else None)
        except ValueError as error:
            raise ArgumentError(f"Cannot read {shown(data)} as a table: {error}.") from None
    if not isinstance(data, pd.DataFrame):
        raise ArgumentError(
            f"data must be the results of md.run, a DataFrame or a file's path, not a "
            f"{type(data).__name__}. If it is a design, run it first: md.run(simulation, design)."
        )
    table = data.rename(columns=str)
    if table.columns.has_duplicates:
        doubled = table.columns[table.columns.duplicated()][0]
        raise ArgumentError(f"There are several columns called {doubled!r}. Keep one.")
    if table.index.nlevels == 2 and list(table.index.names) == ["point", "replication"]:
        points, replications = (table.index.get_level_values(i).to_numpy() for i in (0, 1))
        return Source(table, points=points, replications=replications)
    return Source(table)


def read_file(path: str | os.PathLike[str]) -> Results | pd.DataFrame:
    """The saved results, store or table in a file."""
    return load(path) if _holds_results(path) else read_table(path)


def _holds_results(path: str | os.PathLike[str]) -> bool:
    """Whether the file is JSON or SQLite, as saved results and stores are, whatever its name."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            return file.read(16).startswith((b"{", b"SQLite format 3"))
    except OSError:
        return False


def _from_results(results: Results) -> Source:
    runs, notes = results.runs, []
    if not len(runs):
        raise ArgumentError("No run succeeded, so there is nothing to fit. See the .failures.")
    points = runs.index.get_level_values(0).to_numpy()
    if failed := len(results.failures):
        lost = len(results.design) - len(np.unique(points))
        notes.append(
            f"Left out: {count(failed, 'failed run')}, listed in the results' .failures"
            + (f", and with them {count(lost, 'whole design point')}" if lost else "")
            + ". If failing goes with the response, the fit is biased."
        )
    return Source(
        runs,
        factors=results.factors,
        responses=list(results.responses),
        blocks=pd.Series(results.design.blocks.to_numpy()[points]),
        points=points,
        replications=runs.index.get_level_values(1).to_numpy(),
        common=results.common_random_numbers,
        notes=tuple(notes),
        failed=failed,
    )


def numbers_in(column: pd.Series, what: str) -> Array:
    if not pd.api.types.is_numeric_dtype(column):
        if any(np.ndim(value) for value in column):
            raise ArgumentError(
                f"{what} {column.name!r} holds arrays. Fit one number a run, such as a mean."
            )
        column = column.astype(object).replace("", np.nan)
        parsed = pd.to_numeric(column, errors="coerce")
        if (wrong := parsed.isna() & column.notna()).any():
            raise ArgumentError(
                f"{what} {column.name!r} must hold numbers, not {shown(column[wrong].iloc[0])}. "
                "Correct the value, or leave it empty."
            )
        column = parsed
    return np.asarray(column.to_numpy(dtype=float, na_value=np.nan))
