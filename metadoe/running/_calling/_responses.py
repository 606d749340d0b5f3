"""What a simulation returns, read as named responses."""

import dataclasses
import decimal
import enum
import math
import numbers
import sys
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from metadoe.errors import ArgumentError, listing, one_of, shown
from metadoe.running._calling._indexed import indexed, steps_in
from metadoe.running._calling._outcomes import (
    Failure,
    Outcome,
    Responses,
    UnusableOutputError,
    free_name,
)

_MISSING = "not a finite number"
_HIDES_OTHERS = 'Pass missing="keep" to keep the run and its other responses.'

# The commonest types, which skip the slower checks.
_SCALARS = {float: float, np.float64: float, int: int, np.int64: int, bool: bool, np.bool_: bool}


class Reading(NamedTuple):
    """How to read what a simulation returns: the options `responses=` and `missing=`."""

    names: tuple[str, ...] = ()
    keep_missing: bool = False

    @classmethod
    def of(cls, responses: Any, missing: Any) -> Self:
        keep = one_of("missing", missing, ["fail", "keep"]) == "keep"
        if responses is None:
            return cls((), keep)
        ordered = np.iterable(responses) and not isinstance(responses, str | set | frozenset)
        names = tuple(responses) if ordered else (responses,)
        texts = all(isinstance(name, str) and name for name in names)
        if not names or not texts or len(set(names)) < len(names):
            raise ArgumentError(
                "responses must be a list of different names, in the order in which the simulation "
                f"returns its values, such as ['cost', 'wait'], not {shown(responses)}."
            )
        return cls(tuple(map(str, names)), keep)

    def would_give(self, stored: Outcome) -> bool:
        """Whether a stored run dealt with missing values as this reading does."""
        if isinstance(stored, Failure):
            return not (self.keep_missing and stored.kind == "output" and _MISSING in stored.cause)
        return self.keep_missing or not any(type(v) is float and v != v for v in stored.values())


def hides_responses(failure: Failure) -> bool:
    """Whether a run failed for one missing response, although it had others."""
    return failure.cause.endswith(_HIDES_OTHERS)


def responses_of(output: Any, factors: Collection[str], reading: Reading) -> Responses:
    """A simulation's return value as a new dict of plain values and arrays."""
    if reading.names:
        named = _as_named(output, reading.names)
    elif type(output) is float and output - output == 0 and "y" not in factors:
        return {"y": output}
    else:
        kind = type(output)
        named = output if kind is dict else {"y": output} if kind in _SCALARS else _named(output)
    responses, gap = {}, None
    for name, value in named.items():
        if type(name) is not str or name in factors:
            name = free_name(str(name), {*factors, *(key for key in named if key != name)})
        plain = _SCALARS.get(type(value))
        if plain and (plain is not float or math.isfinite(value)):
            responses[name] = plain(value)
        elif _is_missing(value):
            responses[name], gap = math.nan, gap or (name, value)
        else:
            responses[name] = _value(name, value)
    if not responses:
        raise UnusableOutputError(f"The simulation returned {shown(output)}, with no response.")
    if gap and not reading.keep_missing:
        name, value = gap
        spelling = "NaN" if isinstance(value, float | np.floating) else str(value)
        others = not all(map(_is_missing, responses.values()))
        raise UnusableOutputError(
            f"The response {name!r} is {'masked' if spelling == '--' else spelling}, {_MISSING}."
            + (f" {_HIDES_OTHERS}" if others else "")
        )
    return responses


def _own_names(output: Any) -> Mapping[Any, Any] | None:
    """The values by name, if the output names them itself."""
    if isinstance(output, Mapping):
        return output
    if _is_pandas(output, "DataFrame"):
        _check_distinct(output.columns)
        return {name: each.iloc[0] if len(each) == 1 else each for name, each in output.items()}
    if _is_pandas(output, "Series") and output.index.dtype.kind not in "iufmM":
        _check_distinct(output.index)
        return dict(output.items())
    if isinstance(output, tuple) and hasattr(output, "_asdict"):
        return dict(output._asdict())
    if dataclasses.is_dataclass(output):
        return {field.name: getattr(output, field.name) for field in dataclasses.fields(output)}
    return None


def _check_distinct(labels: Any) -> None:
    if labels.has_duplicates:
        raise UnusableOutputError(
            f"The simulation returned several values called {listing(labels[labels.duplicated()])}."
            " Give each its own name."
        )


def _named(output: Any) -> Mapping[Any, Any]:
    if isinstance(output, float | int):
        return {"y": output}
    if (named := _own_names(output)) is not None:
        return named
    unnamed = isinstance(output, numbers.Number | np.number | np.bool_ | np.ndarray | list)
    if unnamed or _is_pandas(output, "Series") or (output is not None and _is_missing(output)):
        return {"y": output}
    tuples = " To name the values of a tuple, pass responses=['cost', 'delay']."
    raise UnusableOutputError(
        f"The simulation returned {shown(output)}. Return a number, or named values such as "
        f"{{'cost': 12.5, 'delay': 3}}.{tuples if isinstance(output, tuple) else ''}"
    )


def _as_named(output: Any, names: tuple[str, ...]) -> Mapping[str, Any]:
    """The output under the names in `responses=`. Of named values, these names are picked."""
    if (named := _own_names(output)) is not None:
        if absent := [name for name in names if name not in named]:
            raise UnusableOutputError(
                f"responses= asks for {listing(absent)}, but the simulation names its own values: "
                f"{listing(named)}. Use those names, or leave responses= out."
            )
        return {name: named[name] for name in names}
    if output is None:
        return _named(output)
    values = list(output) if isinstance(output, tuple | list) or np.ndim(output) else [output]
    if len(names) == 1 and len(values) != 1 and not isinstance(output, tuple):
        values = [output]  # one name for a whole series
    if len(values) != len(names):
        raise UnusableOutputError(
            f"responses= names {len(names)} values, {listing(names)}, but the simulation returned "
            f"{len(values)}: {shown(output)}. Give one name for each."
        )
    return dict(zip(names, values, strict=True))


def _is_pandas(value: Any, kind: str) -> bool:
    # Workers start several times faster without pandas, and no table exists until it is loaded.
    return isinstance(value, getattr(sys.modules.get("pandas"), kind, ()))


def _is_missing(value: Any) -> bool:
    """Whether a single value is None, NaN, NA, NaT or masked."""
    if isinstance(value, np.ndarray):
        return value.ndim == 0 and _is_missing(_unmasked(value)[()])
    if isinstance(value, decimal.Decimal):
        return value.is_nan()
    if isinstance(value, float | np.inexact | np.datetime64 | np.timedelta64):
        return bool(value != value)
    pandas = sys.modules.get("pandas")
    return value is None or any(value is getattr(pandas, name, None) for name in ("NA", "NaT"))


def _unmasked(values: Any) -> Any:
    """With NaN for what is masked. An array made from a masked one shows the numbers beneath."""
    if isinstance(values, list | tuple) and not set(map(type, values)) <= {float, int, np.float64}:
        return [_unmasked(each) for each in values]
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        return np.where(np.ma.getmaskarray(values), np.nan, np.ma.getdata(values))
    return values


def _value(name: str, value: Any) -> Any:
    if isinstance(value, enum.Enum):
        value = value.value if isinstance(value, str | numbers.Real) else value.name
    # A time is left as it is, and refused: its bare number would be in a unit that nobody chose.
    timed = isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "mM"
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0 and not timed:
        value = value.item()
    if isinstance(value, bool):
        return value
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, numbers.Integral) and not timed:
        return int(value)
    if isinstance(value, numbers.Real | decimal.Decimal) and not timed:
        if math.isfinite(value):
            return float(value)
        raise UnusableOutputError(f"The response {name!r} is {value}. It must be finite.")
    several = isinstance(value, np.ndarray | list | tuple) or hasattr(value, "to_numpy")
    if several and (array := _array(value)) is not None:
        return indexed(array, steps_in(value.index)) if _is_pandas(value, "Series") else array
    raise UnusableOutputError(
        f"The response {name!r} is {shown(value)}. "
        "A response is a number, text, True or False, or a rectangular array."
    )


def _array(values: Any) -> NDArray[Any] | None:
    """A copy as an array of numbers, with NaN for missing ones, or of text; else None."""
    if _is_pandas(values, "DataFrame"):
        return None
    try:
        array = np.array(_unmasked(values), order="C")
    except (TypeError, ValueError):
        return None
    if not array.ndim:
        return None
    if array.dtype.kind != "O":
        return array if array.dtype.kind in "biufU" else None
    present = np.array([not _is_missing(cell) for cell in array.flat], bool).reshape(array.shape)
    if all(isinstance(cell, numbers.Real | decimal.Decimal | np.bool_) for cell in array[present]):
        return np.where(present, array, np.nan).astype(float)
    if all(isinstance(cell, str) for cell in array[present]):
        return np.where(present, array, "").astype(str)
    return None
