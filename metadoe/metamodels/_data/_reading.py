"""From a table of runs to a checked `Sample`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from metadoe.display import count
from metadoe.errors import ArgumentError, find_name, is_number, listing, shown, warn
from metadoe.factors import Array, Factors, Levels
from metadoe.metamodels._data._sample import Index, Mask, Sample, firsts, group, replication_root
from metadoe.metamodels._data._source import Source, called, guess_factors, read_source


def read_sample(
    data: Any,
    response: Any,
    factors: Any = None,
    *,
    block: Any = None,
    weights: Any = None,
    common: bool = False,
) -> Sample:
    """Gather the runs of one response. `common` insists that random numbers were shared."""
    source = read_source(data)
    table = source.table
    estimated = isinstance(weights, str) and weights in ("variance", "gls")
    if estimated and weights in table and source.responses is None:
        warn(
            f'weights="{weights}" estimates weights from the replications. To use the column of '
            "that name, pass its values."
        )
    weight = None if estimated else _weights(table, weights)
    declared, names = _declared(source, factors)
    spare = [name for name in table if name not in {*(names or ()), str(response)}]
    blocks = _blocks(source, block, spare, infer=factors is None)
    taken = source.bookkeeping | {getattr(column, "name", None) for column in (weight, blocks)}
    response = _response(source, response, [name for name in spare if name not in taken])
    names = names or guess_factors(source, response, taken)
    if response in names:
        raise ArgumentError(f"{response!r} is both the response and a factor. Keep it as one.")
    settings = table[names] if declared is None else declared.frame(table)
    observed = _numbers(table[response], "The response")
    usable = _usable(source, settings, observed, weight, blocks)
    if not usable.all():
        settings, observed = settings[usable], observed[usable]
    block_of, labels = _block_numbers(blocks, usable)
    if source.factors is None or not set(names) <= set(source.factors):
        cell = group([block_of, *(column for _, column in settings.items())])
    else:  # Only one run of each design point needs comparing.
        points = group([np.asarray(source.points)[usable], block_of])
        first = firsts(points)
        cell = group([block_of[first], *(c for _, c in settings.iloc[first].items())])[points]
    first = firsts(cell)
    settings = settings.iloc[first].reset_index(drop=True)
    declared = _levels_run(source, declared or _inferred(settings), settings)
    sample = Sample(
        factors=declared,
        response=response,
        settings=settings,
        coded=declared.code(settings),
        block=block_of[first],
        cell=cell,
        observed=observed.copy(),
        weight=None if weight is None else weight.to_numpy()[usable],
        block_name=str(getattr(blocks, "name", None) or "block" + "_" * ("block" in declared)),
        block_labels=labels,
        weighting=weights if estimated else None,
        notes=tuple(source.notes),
    )
    return _with_replications(sample, source, usable, common)


def _with_replications(sample: Sample, source: Source, usable: Mask, common: bool) -> Sample:
    """Mark the runs that share random numbers. A table that does not say may still show it."""
    if source.replications is None and common:
        raise ArgumentError(
            'covariance="replications" needs a column of whole numbers called "replication", '
            f"but the columns are {listing(source.table)}. Add it."
        )
    if source.replications is None or (source.common is False and not common):
        return sample
    numbers = group([source.replications[usable]])
    shared = replace(sample, replication=numbers)
    if common or source.common:
        return shared
    if numbers.max() >= 2 * sample.count.max() or (root := replication_root(shared)) is None:
        return sample
    sizes = np.linalg.norm(root, axis=1)
    if (varying := np.count_nonzero(sizes)) < 2:
        return sample
    # The replications' main effect in a two-way analysis of variance, on standardised points.
    together = np.sum((root[sizes > 0] / sizes[sizes > 0, None]).sum(axis=0) ** 2) / varying**2
    df = root.shape[1] - 1
    if scipy.special.betaincc(df / 2, df * (varying - 1) / 2, min(together, 1)) > 0.001:
        return sample
    note = "Runs with the same replication number move together, as under common random numbers."
    return replace(shared, notes=(*sample.notes, note))


def _inferred(settings: pd.DataFrame) -> Factors:
    """Each column by its own values. Numbers with a stray word are a slip, not text levels."""
    for name, column in settings.items():
        if column.dtype == object or isinstance(column.dtype, pd.StringDtype):
            values = column.drop_duplicates()
            numeric = pd.to_numeric(values, errors="coerce").notna()
            if len(values) > 5 and 0.75 < numeric.mean() < 1:
                raise ArgumentError(
                    f"The column {name!r} holds numbers, but also "
                    f"{shown(values[~numeric].iloc[0])}. "
                    "Correct it, or list the factor's levels in factors=."
                )
    return Factors.infer(settings)


def _blocks(source: Source, block: Any, spare: list[str], *, infer: bool) -> pd.Series | None:
    table, name = source.table, called(spare, "block", "blocks")
    if block is False:
        source.bookkeeping |= {name or ""}
        return None
    if isinstance(block, str) and not (source.blocks is not None and block == "block"):
        return table[find_name("block column", block, spare)]
    if block is not None and not isinstance(block, str):
        return _for_each_run(table, block, "block")
    if source.blocks is not None or name is None:
        return source.blocks
    if source.bookkeeping or (infer and source.points is None):
        return table[name]
    if not infer and table[name].nunique() > 1:
        source.notes.append(
            f"The column {name!r} was not used. If it holds blocks, pass block={name!r}."
        )
    return None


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
    source: Source,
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
        run = called(source.bookkeeping, "run", "runorder")
        labels = source.table[run] if run else source.table.index
        source.notes.append(
            f"Left out: {count(int((~usable).sum()), 'row')} with a missing or infinite value"
            f"{'' if weight is None else ' or no weight'} "
            f"({run or 'index'} {listing(labels[~usable], most=10)})."
        )
        warn(source.notes[-1])
    return usable


def _levels_run(source: Source, factors: Factors, settings: pd.DataFrame) -> Factors:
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
