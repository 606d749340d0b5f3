"""A design's tables, from a user's points or from coded rows."""

import enum
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from metadoe.designs._levels import Integers
from metadoe.errors import ArgumentError, is_number, listing, shown, warn
from metadoe.factors import Array, Factor, Factors, FactorsLike, Levels
from metadoe.tables import as_pandas, as_table


def read_points(points: Any, given: FactorsLike | None) -> tuple[Factors, pd.DataFrame, Array]:
    """The factors, natural table and coded matrix of a user's own points."""
    if (given is None or given == {}) and (rows := _rows_without_factors(points)):
        return Factors.from_json({}), pd.DataFrame(index=range(rows)), np.empty((rows, 0))
    if given is None:
        points = _as_table(points)
        given = {name: _infer(name, column) for name, column in points.items()}
    factors = Factors(given)
    table = factors.frame(points)
    coded = factors.code(table)
    if not len(table):
        raise ArgumentError("The design has no points. Give one row at least.")
    if np.isnan(coded).any():
        row, j = np.argwhere(np.isnan(coded))[0]
        raise ArgumentError(
            f"Row {row} of the design has no value for {list(factors)[j]!r}. "
            "Fill it in, or drop the row."
        )
    columns = {
        name: _typed(factors, name, table[name], coded[:, j]) for j, name in enumerate(factors)
    }
    return factors, pd.DataFrame(columns), coded


def natural_table(factors: Factors, coded: Array) -> tuple[pd.DataFrame, Array]:
    """The nearest settings that can be run, in natural and in coded units."""
    columns, run = {}, np.empty(coded.shape, order="F")
    for j, (name, factor) in enumerate(factors.items()):
        index, wanted = pd.factorize(coded[:, j])
        natural = factors.decode_column(name, wanted)
        if isinstance(factor, Factor) and factor.integer and factor.log:
            natural = np.maximum(natural, 1)
        exact = isinstance(factor, Factor) and not factor.integer
        columns[name] = natural[index]
        run[:, j] = (wanted + 0.0 if exact else factors.code_column(name, natural))[index]
    return pd.DataFrame(columns), run


def joined(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """One table after the other. A column of ints stays one if the new values are whole."""
    whole = [n for n in first if first[n].dtype.kind == "i" and not (second[n] % 1).any()]
    return pd.concat([first, second.astype(dict.fromkeys(whole, np.int64))], ignore_index=True)


def read_blocks(labels: ArrayLike | None, runs: int) -> Integers:
    """Block numbers from 1, in the order of the labels."""
    if labels is None:
        return np.ones(runs, dtype=np.int64)
    if np.shape(labels) != (runs,) or pd.isna(pd.Series(labels)).any():
        raise ArgumentError(
            f"blocks needs one label for each of the {runs} points, not {shown(labels)}."
        )
    return np.asarray(pd.factorize(pd.Series(labels), sort=True)[0] + 1, dtype=np.int64)


def read_labels(points: Any) -> tuple[str, ...]:
    """The names that a table gives its rows, as in a table of scenarios. Numbers are no names."""
    index = getattr(points, "index", None)
    if not isinstance(points, pd.DataFrame) or index is None:
        return ()
    levels = [index.get_level_values(i) for i in range(index.nlevels)]
    if list(index.names) == ["point", "replication"] or all(
        level.dtype.kind in "iu" and level.name in (None, "point") for level in levels
    ):
        return ()
    return tuple(", ".join(row) for row in zip(*(each.map(str) for each in levels), strict=True))


def _rows_without_factors(points: Any) -> int:
    """How many points `{}` or a table without columns stands for; 0 for anything else."""
    if isinstance(points, pd.DataFrame):
        return 0 if len(points.columns) else len(points)
    return int(isinstance(points, Mapping) and not points)


def _as_table(points: Any) -> pd.DataFrame:
    points = as_pandas(points)
    table = as_table(points.to_dict() if isinstance(points, pd.Series) else points)
    try:
        table = pd.DataFrame(points) if table is None else table
    except (TypeError, ValueError) as error:
        raise ArgumentError(
            f"Cannot read {shown(points)} as a table of points. Give a DataFrame, or a dict with "
            "equally many values for each factor."
        ) from error
    if table.empty:
        raise ArgumentError("The design has no points. Give one row and one factor at least.")
    if isinstance(table.columns, pd.RangeIndex):
        return table.set_axis(list(Factors(table.shape[1])), axis=1)
    return table


def _infer(name: Any, column: pd.Series) -> Factor | Levels:
    """A column's factor. A constant gets a range around it, or a second level that is never run."""
    cells = column if column.dtype == object else ()
    if odd := [v for v in cells if not (pd.api.types.is_scalar(v) or isinstance(v, enum.Enum))]:
        raise ArgumentError(
            f"{name!r} must hold numbers, text, True or False, not {shown(odd[0])}. "
            "Pass other constants in fixed=."
        )
    values = column.dropna().unique().tolist()
    if values and isinstance(values[0], enum.Enum):
        others = [member for member in type(values[0]) if member is not values[0]]
        return Levels(tuple(values if len(values) > 1 else [*values, *others[:1]]))
    if column.dtype.kind == "f" and len(values) > 1 and np.isinf(values).any():
        warn(
            f"{name!r} holds an infinite value, so its values count as named levels, with nothing "
            "between them. If that is meant, list them in md.Design(points, factors)."
        )
    if len(values) != 1:
        return Factors.infer(column.to_frame(name))[name]
    if isinstance(value := values[0], bool | np.bool_):
        return Levels((False, True))
    if is_number(value):
        return Factor(value - (abs(value) or 1), value + (abs(value) or 1))
    return Factors({name: [value, f"not {value}"]})[name]


def _typed(factors: Factors, name: str, column: pd.Series, coded: Array) -> NDArray[Any]:
    """A user's column, checked against its factor. A column of ints stays one."""
    factor = factors[name]
    if isinstance(factor, Levels):
        if strays := column[~np.isin(coded, np.asarray(factors.coded_levels(name)))].tolist():
            raise ArgumentError(
                f"{name!r} has no level {listing(dict.fromkeys(strays), 'or')}. Its levels are "
                f"{listing(factor.values)}. Add to them, or write a range (low, high)."
            )
        return factors.decode_column(name, coded)
    values = np.asarray(pd.to_numeric(column))
    if factor.integer and (values % 1).any():
        raise ArgumentError(
            f"{name!r} takes whole numbers, not {shown(values[values % 1 != 0][0])}. "
            "Round it, or drop integer=True."
        )
    return values.astype(np.int64 if factor.integer or values.dtype.kind == "i" else float)
