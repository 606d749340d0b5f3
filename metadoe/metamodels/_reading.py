"""From a user's results, table or file to a `Sample`."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from metadoe.display import count
from metadoe.errors import ArgumentError, find_name, is_number, listing, shown, warn
from metadoe.factors import Array, Factors, Levels
from metadoe.metamodels._sample import Index, Mask, Sample, firsts, group
from metadoe.tables import read_table

_MINITAB = {"stdorder", "runorder", "pttype", "centerpt"}


@dataclass
class _Source:
    """A table of runs, and what is known about it besides."""

    table: pd.DataFrame
    factors: Factors | None = None
    responses: list[str] | None = None
    blocks: pd.Series | None = None
    points: Index | None = None
    replications: Index | None = None
    common: bool = False
    seed: int | None = None
    notes: list[str] = field(default_factory=list)
    bookkeeping: set[str] = field(default_factory=set)


def read_sample(
    data: Any,
    response: Any,
    factors: Any = None,
    *,
    block: Any = None,
    weights: Any = None,
) -> Sample:
    """Gather the runs of one response. `weights` is None, a column's name or an array."""
    source = _source(data)
    table = source.table
    weight = _weights(table, weights)
    blocks = _blocks(source, block, infer=factors is None)
    taken = source.bookkeeping | {getattr(column, "name", None) for column in (weight, blocks)}
    declared, names = _declared(source, factors)
    response = _response(source, response, [n for n in table if n not in taken | {*(names or ())}])
    if names is None:
        names = _guess_factors(source, response, taken)
    if response in names:
        raise ArgumentError(f"{response!r} is both the response and a factor. Keep it as one.")
    settings = table[names] if declared is None else declared.frame(table)
    observed = _numbers(table[response], "The response")
    usable = _usable(source, settings, observed, weight, blocks)
    if not usable.all():
        settings, observed = settings[usable], observed[usable]
    block_of, labels = _block_numbers(blocks, usable)
    if source.points is None:
        cell = group([block_of, *(column for _, column in settings.items())])
    else:  # Only one run of each design point needs comparing.
        points = group([source.points[usable], block_of])
        first = firsts(points)
        cell = group([block_of[first], *(c for _, c in settings.iloc[first].items())])[points]
    first = firsts(cell)
    settings = settings.iloc[first].reset_index(drop=True)
    declared = _levels_run(source, declared or Factors.infer(settings), settings)
    common = source.common and source.replications is not None
    return Sample(
        factors=declared,
        response=response,
        settings=settings,
        coded=declared.code(settings),
        block=block_of[first],
        cell=cell,
        observed=observed.copy(),
        weight=None if weight is None else weight.to_numpy()[usable],
        replication=group([np.asarray(source.replications)[usable]]) if common else None,
        block_name=str(getattr(blocks, "name", None) or "block" + "_" * ("block" in declared)),
        block_labels=labels,
        seed=source.seed,
        notes=tuple(source.notes),
    )


def _source(data: Any) -> _Source:
    if isinstance(data, str | os.PathLike):
        data = read_table(data)
    if hasattr(data, "runs") and hasattr(data, "design"):
        return _from_results(data)
    if isinstance(data, Mapping):
        try:
            data = pd.DataFrame(dict(data))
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
    source = _Source(table, bookkeeping=_bookkeeping(table))
    if "replication" in table.index.names:
        source.replications = table.index.get_level_values("replication").to_numpy()
    elif name := _last(source.bookkeeping, "replication"):
        source.replications = table[name].to_numpy()
    return source


def _from_results(results: Any) -> _Source:
    runs = results.runs
    points = runs.index.get_level_values(0).to_numpy()
    source = _Source(
        runs,
        factors=results.factors,
        responses=list(results.responses),
        blocks=pd.Series(results.design.blocks.to_numpy()[points]),
        points=points,
        replications=runs.index.get_level_values(1).to_numpy(),
        common=results.common_random_numbers,
        seed=results.seed,
    )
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


def _last(names: Iterable[str], *words: str) -> str | None:
    """The column called one of `words`: `point_` rather than `point`, which is then a factor."""
    return max((name for name in names if _plain(name) in words), key=len, default=None)


def _bookkeeping(table: pd.DataFrame) -> set[str]:
    """Columns that number the runs rather than describe them."""
    whole = [name for name in table if name.startswith("Unnamed: ") or _is_whole(table[name])]
    found = {name for name in table if _plain(name) in _MINITAB}
    found |= {name for name in whole if name.startswith("Unnamed: ")}
    run = _last(whole, "run", "order")
    counters = [_last(whole, "replication"), run if run and table[run].dropna().is_unique else None]
    if any(counters):
        found |= {name for name in (*counters, _last(whole, "point")) if name}
    return found


def _is_whole(column: pd.Series) -> bool:
    return bool(
        _plain(str(column.name)) in {"run", "order", "point", "replication"}
        and pd.api.types.is_numeric_dtype(column)
        and (column.dropna() % 1 == 0).all()
    )


def _blocks(source: _Source, block: Any, *, infer: bool) -> pd.Series | None:
    table = source.table
    if block is False:
        source.bookkeeping |= {_last(table, "block", "blocks") or ""}
        return None
    if isinstance(block, str):
        if source.blocks is not None and block == "block" and block not in table:
            return source.blocks
        return table[find_name("block column", block, table)]
    if block is not None:
        return _for_each_run(table, block, "block")
    if source.blocks is not None:
        return source.blocks
    name = _last(table, "block", "blocks")
    return table[name] if name and (infer or source.bookkeeping) else None


def _block_numbers(blocks: pd.Series | None, usable: Mask) -> tuple[Index, tuple[Any, ...]]:
    if blocks is None:
        return np.zeros(usable.sum(), dtype=np.intp), ()
    numbers, labels = pd.factorize(blocks[usable], sort=pd.api.types.is_numeric_dtype(blocks))
    plain = tuple(int(v) if is_number(v) and v == int(v) else v for v in labels)
    return numbers, plain if len(plain) > 1 else ()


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
    values = _numbers(column, "weights")
    if (wrong := (values < 0) | np.isinf(values)).any():
        raise ArgumentError(
            f"weights must be finite and not negative, but one is {shown(values[wrong][0])}."
        )
    return pd.Series(np.where(values > 0, values, np.nan), name=column.name)


def _declared(source: _Source, factors: Any) -> tuple[Factors | None, list[str] | None]:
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


def _response(source: _Source, response: Any, spare: list[str]) -> str:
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


def _guess_factors(source: _Source, response: str, taken: set[Any]) -> list[str]:
    """Every other column, but for those that are constant or look like further responses."""
    table = source.table
    others = [name for name in table if name not in taken and name != response]
    names = [name for name in others if table[name].nunique() > 1]
    numbered = source.replications is not None
    if (source.bookkeeping or numbered) and (before := _before(table, response, names)):
        names = before
        # Runs and sheets list the factors first, and a design repeats their levels.
        while len(names) > 1 and _is_measured(table, names):
            names.pop()
    if not names:
        raise ArgumentError(
            f"No column besides {response!r} varies, so there is no factor to fit it to. "
            f"The columns are {listing(table)}."
        )
    if left_out := [name for name in others if name not in names]:
        source.notes.append(
            f"Not taken as factors, being constant or like responses: {listing(left_out)}. "
            "Choose for yourself with factors=."
        )
    return names


def _before(table: pd.DataFrame, response: str, names: list[str]) -> list[str]:
    return [name for name in table.columns[: table.columns.get_loc(response)] if name in names]


def _is_measured(table: pd.DataFrame, names: list[str]) -> bool:
    """Whether the last of `names` behaves like an outcome of the others."""
    *earlier, last = names
    if "point" in table.index.names and table[last].groupby(level="point").nunique().max() > 1:
        return True
    levels = table[last].nunique()
    most = max(5, table[earlier].nunique().min())
    return bool(levels > most and levels > table[last].count() / 2 and most <= levels / 2 + 2.5)


def _numbers(column: pd.Series, what: str) -> Array:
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


def _usable(
    source: _Source,
    settings: pd.DataFrame,
    observed: Array,
    weight: pd.Series | None,
    blocks: pd.Series | None,
) -> Mask:
    """Which rows are complete. The others are named."""
    usable = np.isfinite(observed)
    for column in (weight, blocks, *(column for _, column in settings.items())):
        if column is not None:
            usable &= column.notna().to_numpy()
    if not usable.any():
        raise ArgumentError(
            f"None of the {len(usable):,} rows has a value for the response and every factor. "
            "Fill them in first."
        )
    if not usable.all():
        run = _last(source.bookkeeping, "run", "runorder")
        labels = source.table[run] if run else source.table.index
        source.notes.append(
            f"Left out: {count(int((~usable).sum()), 'row')} with a missing or infinite value"
            f"{'' if weight is None else ' or no weight'} "
            f"({run or 'index'} {listing(labels[~usable], most=10)})."
        )
        warn(source.notes[-1])
    return usable


def _levels_run(source: _Source, factors: Factors, settings: pd.DataFrame) -> Factors:
    """The factors without text levels that were never run, of which nothing can be said."""
    kept = dict(factors)
    for name, factor in factors.items():
        if isinstance(factor, Levels) and factor.text:
            factors.code_column(name, settings[name])
            seen = set(settings[name])
            if 1 < len(seen) < len(factor.values):
                kept[name] = Levels(tuple(level for level in factor.values if level in seen))
                missing = [level for level in factor.values if level not in seen]
                source.notes.append(f"{name!r} has no runs at {listing(missing, 'or')}.")
    return Factors(kept)
