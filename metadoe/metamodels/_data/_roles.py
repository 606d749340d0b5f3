"""What each column of a table of runs is for."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from metadoe.errors import ArgumentError, find_name, is_number, listing, shown, warn
from metadoe.factors import Factors
from metadoe.metamodels._data._source import Source, numbers_in

_MINITAB = {"stdorder", "runorder", "pttype", "centerpt"}
_COUNTERS = {"run", "order", "point", "replication"}


@dataclass(frozen=True)
class Roles:
    """The columns that a fit uses, and notes on what was guessed."""

    response: str
    factors: list[str]
    declared: Factors | None
    """The factors' ranges and levels, if they are known."""
    weight: pd.Series | None
    weighting: str | None
    """How weights are to be estimated, where they are not given."""
    blocks: pd.Series | None
    replications: Any
    run: str | None
    """The column that numbers the runs."""
    notes: list[str]


def assign_roles(source: Source, response: Any, factors: Any, block: Any, weights: Any) -> Roles:
    """Take what the user named, then what the source knows, and guess the rest."""
    table, notes = source.table, []
    numbering = _bookkeeping(table) if source.points is None else set()
    points, replications = (
        table[name].to_numpy() if (name := _called(numbering, word)) else known
        for word, known in (("point", source.points), ("replication", source.replications))
    )
    estimated = isinstance(weights, str) and weights in ("variance", "gls")
    if estimated and weights in table and source.responses is None:
        warn(
            f'weights="{weights}" estimates weights from the replications. To use the column of '
            "that name, pass its values."
        )
    weight = None if estimated else _weights(table, weights)
    declared, names = _declared(source, factors)

    spare = [name for name in table if name not in {*(names or ()), str(response)}]
    blocks, name = _blocks(source, block, spare), _called(spare, "block", "blocks")
    if block is False:
        numbering.add(name or "")
    elif blocks is None and name:
        if numbering or (factors is None and points is None):
            blocks = table[name]
        elif factors is not None and table[name].nunique() > 1:
            notes.append(
                f"The column {name!r} was not used. If it holds blocks, pass block={name!r}."
            )

    taken = numbering | {getattr(column, "name", None) for column in (weight, blocks)}
    response = _response(source, response, [name for name in spare if name not in taken])
    if not names:
        names = _guess_factors(table, response, taken, bool(numbering), points)
        if left_out := [n for n in table if n in numbering or n not in {*taken, response, *names}]:
            notes.append(
                "Not taken as factors, being numbering, constant or like responses: "
                f"{listing(left_out)}. Choose for yourself with factors=."
            )
    if response in names:
        raise ArgumentError(f"{response!r} is both the response and a factor. Keep it as one.")
    weighting, run = weights if estimated else None, _called(numbering, "run", "runorder")
    return Roles(response, names, declared, weight, weighting, blocks, replications, run, notes)


def _plain(name: str) -> str:
    return re.sub(r"[\s_]", "", name).casefold()


def _called(names: Iterable[str], *words: str) -> str | None:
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
    run = _called(whole, "run") or _called(whole, "order")
    counters = [
        _called(whole, "replication"),
        run if run and table[run].dropna().is_unique else None,
    ]
    if any(counters):
        found |= {name for name in (*counters, _called(whole, "point")) if name}
    return found


def _guess_factors(
    table: pd.DataFrame, response: str, taken: set[Any], numbered: bool, points: Any
) -> list[str]:
    """Every other column, but for those that are constant or look like further responses."""
    others = [name for name in table if name not in taken and name != response]
    names = [name for name in others if table[name].nunique() > 1]
    before = [name for name in table.columns[: table.columns.get_loc(response)] if name in names]
    if before and (numbered or points is not None):
        # Runs and sheets list their factors first, and then their responses.
        measured = (
            i for i in range(1, len(before)) if _is_measured(table, before[: i + 1], points)
        )
        names = before[: next(measured, None)]
    if not names:
        raise ArgumentError(
            f"No column besides {response!r} varies, so there is no factor to fit it to. "
            f"The columns are {listing(table)}."
        )
    return names


def _is_measured(table: pd.DataFrame, names: list[str], points: Any) -> bool:
    """Whether the last column varies within a design point, or has values that no design would."""
    earlier, column = names[:-1], table[names[-1]]
    if points is not None and column.groupby(points).nunique().max() > 1:
        return True
    if not pd.api.types.is_numeric_dtype(column):
        return False
    values, settings = np.unique(column.dropna()), len(table[earlier].drop_duplicates())
    if len(values) <= max(5, table[earlier].nunique().max()) or len(values) <= settings / 2:
        return False
    evenly = np.diff(values.astype(float)).max() < 2.5 * np.ptp(values) / len(values)
    return bool(settings > len(table.drop_duplicates(names)) / 2 or not evenly)


def _blocks(source: Source, block: Any, spare: list[str]) -> pd.Series | None:
    """The blocks that the user gave, or else those of the design."""
    if block is False:
        return None
    if isinstance(block, str) and not (source.blocks is not None and block == "block"):
        return source.table[find_name("block column", block, spare)]
    if block is not None and not isinstance(block, str):
        return _for_each_run(source.table, block, "block")
    return source.blocks


def _for_each_run(table: pd.DataFrame, values: Any, what: str) -> pd.Series:
    if np.ndim(values) != 1 or len(values) != len(table):
        raise ArgumentError(
            f"{what} must name a column, or hold one value for each of the {len(table):,} runs, "
            f"not {shown(values)}."
        )
    if isinstance(values, pd.Series) and table.index.is_unique:
        shuffled = values.index.is_unique and values.index.isin(table.index).all()
        values = values.reindex(table.index) if shuffled else values
    return pd.Series(np.asarray(values))


def _weights(table: pd.DataFrame, weights: Any) -> pd.Series | None:
    if weights is None:
        return None
    if isinstance(weights, str):
        column = table[find_name("weights", weights, [*table, "variance", "gls"])]
    else:
        column = _for_each_run(table, weights, "weights")
    values = numbers_in(column, "weights")
    if (wrong := (values < 0) | np.isinf(values)).any():
        raise ArgumentError(
            f"weights must be finite and not negative, but one is {shown(values[wrong][0])}."
        )
    return pd.Series(np.where(values > 0, values, np.nan), name=column.name)


def _declared(source: Source, factors: Any) -> tuple[Factors | None, list[str] | None]:
    """The factors if their ranges are known, and the columns that hold them if those are."""
    if factors is None:
        return source.factors, None if source.factors is None else list(source.factors)
    columns = list(source.table)
    if isinstance(factors, Mapping) or is_number(factors):
        declared = Factors(factors)
        declared.frame(source.table.iloc[:0])
        return declared, [find_name("column", name, columns) for name in declared]
    if isinstance(factors, set) or not isinstance(factors, Iterable):
        raise ArgumentError(
            f"factors must be a dict of ranges or a list of column names, not {shown(factors)}."
        )
    given = [factors] if isinstance(factors, str) else factors
    names = list(dict.fromkeys(find_name("column", name, columns) for name in given))
    if not names:
        raise ArgumentError(f"factors is empty. Name some of the columns {listing(columns)}.")
    if source.factors is not None and all(name in source.factors for name in names):
        return Factors({name: source.factors[name] for name in names}), names
    return None, names


def _response(source: Source, response: Any, spare: list[str]) -> str:
    if response is not None:
        return find_name("response", response, source.responses or source.table)
    spare = source.responses or spare
    if len(spare) == 1:
        return spare[0]
    if source.responses is None and "y" in spare:
        return "y"
    raise ArgumentError(
        f"Say which response to fit: {listing(spare, 'or')}."
        if spare
        else f"The data have no column for a response, only {listing(source.table)}. Add one."
    )
