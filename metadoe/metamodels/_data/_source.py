"""A user's results, table or file as a table of runs, and what its columns are for."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from metadoe.display import count
from metadoe.errors import ArgumentError, listing, shown
from metadoe.factors import Factors
from metadoe.metamodels._data._sample import Index
from metadoe.running import Results, load
from metadoe.tables import read_table

_MINITAB = {"stdorder", "runorder", "pttype", "centerpt"}
_COUNTERS = {"run", "order", "point", "replication"}


@dataclass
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
    notes: list[str] = field(default_factory=list)
    bookkeeping: set[str] = field(default_factory=set)


def read_source(data: Any) -> Source:
    if isinstance(data, str | os.PathLike):
        data = load(data) if _holds_results(data) else read_table(data)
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
    source = Source(table, bookkeeping=_bookkeeping(table))
    if name := called(source.bookkeeping, "replication"):
        source.replications = table[name].to_numpy()
    if name := called(source.bookkeeping, "point"):
        source.points = table[name].to_numpy()
    return source


def _holds_results(path: str | os.PathLike[str]) -> bool:
    """Whether the file is JSON or SQLite, as saved results and stores are, whatever its name."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            return file.read(16).startswith((b"{", b"SQLite format 3"))
    except OSError:
        return False


def _from_results(results: Results) -> Source:
    runs = results.runs
    points = runs.index.get_level_values(0).to_numpy()
    source = Source(
        runs,
        factors=results.factors,
        responses=list(results.responses),
        blocks=pd.Series(results.design.blocks.to_numpy()[points]),
        points=points,
        replications=runs.index.get_level_values(1).to_numpy(),
        common=results.common_random_numbers,
    )
    if not len(runs):
        raise ArgumentError("No run succeeded, so there is nothing to fit. See the .failures.")
    if failed := len(results.failures):
        lost = len(results.design) - len(np.unique(points))
        source.notes.append(
            f"Left out: {count(failed, 'failed run')}, listed in the results' .failures"
            + (f", and with them {count(lost, 'whole design point')}" if lost else "")
            + ". If failing goes with the response, the fit is biased."
        )
    return source


def _plain(name: str) -> str:
    return re.sub(r"[\s_]", "", name).casefold()


def called(names: Iterable[str], *words: str) -> str | None:
    """The column called one of `words`: `point_` rather than `point`, which is then a factor."""
    return max(sorted(name for name in names if _plain(name) in words), key=len, default=None)


def _bookkeeping(table: pd.DataFrame) -> set[str]:
    """Columns that number the runs rather than describe them."""
    found = {name for name in table if _plain(name) in _MINITAB or name.startswith("Unnamed: ")}
    whole = [
        name
        for name, column in table.items()
        if _plain(name) in _COUNTERS
        and pd.api.types.is_numeric_dtype(column)
        and (column.dropna() % 1 == 0).all()
        and (_plain(name) != "order" or column.max() <= len(table) < column.max() + 2)
    ]
    run = called(whole, "run") or called(whole, "order")
    counters = [
        called(whole, "replication"),
        run if run and table[run].dropna().is_unique else None,
    ]
    if any(counters):
        found |= {name for name in (*counters, called(whole, "point")) if name}
    return found


def guess_factors(source: Source, response: str, taken: set[Any]) -> list[str]:
    """Every other column, but for those that are constant or look like further responses."""
    table = source.table
    others = [name for name in table if name not in taken and name != response]
    names = [name for name in others if table[name].nunique() > 1]
    before = [name for name in table.columns[: table.columns.get_loc(response)] if name in names]
    if before and (source.bookkeeping or source.points is not None):
        # Runs and sheets list their factors first, and then their responses.
        measured = (i for i in range(1, len(before)) if _is_measured(source, before[:i], before[i]))
        names = before[: next(measured, None)]
    if not names:
        raise ArgumentError(
            f"No column besides {response!r} varies, so there is no factor to fit it to. "
            f"The columns are {listing(table)}."
        )
    if left_out := [
        n for n in table if n in source.bookkeeping or (n in others and n not in names)
    ]:
        source.notes.append(
            "Not taken as factors, being numbering, constant or like responses: "
            f"{listing(left_out)}. "
            "Choose for yourself with factors=."
        )
    return names


def _is_measured(source: Source, earlier: list[str], name: str) -> bool:
    """Whether a column varies within a design point, or has values that no design would."""
    table, column = source.table, source.table[name]
    if source.points is not None and column.groupby(source.points).nunique().max() > 1:
        return True
    if not pd.api.types.is_numeric_dtype(column):
        return False
    values, settings = np.unique(column.dropna()), len(table[earlier].drop_duplicates())
    if len(values) <= max(5, table[earlier].nunique().max()) or len(values) <= settings / 2:
        return False
    evenly = np.diff(values.astype(float)).max() < 2.5 * np.ptp(values) / len(values)
    return bool(settings > len(table.drop_duplicates([*earlier, name])) / 2 or not evenly)
