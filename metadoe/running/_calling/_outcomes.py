"""What a run ends in: named responses, or a failure with its cause."""

from __future__ import annotations

import dataclasses
import decimal
import numbers
import sys
import traceback
from collections.abc import Collection, Container, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from metadoe.errors import MetadoeError, shown
from metadoe.running._calling._streams import Point


class UnusableOutputError(MetadoeError):
    """A simulation returned something that is no response."""


@dataclass(frozen=True)
class Failure:
    """Why a run gave no responses. `kind` is exception, output, timeout or crash."""

    kind: str
    cause: str
    details: str = ""
    error: BaseException | None = None

    @classmethod
    def of(cls, error: BaseException) -> Failure:
        if isinstance(error, UnusableOutputError):
            return cls("output", str(error))
        cause = f"{type(error).__name__}: {error}".removesuffix(": ")
        inside = error.__traceback__.tb_next if error.__traceback__ else None
        details = traceback.format_exception(type(error), error, inside)
        return cls("exception", cause, "".join(details), error)

    def __reduce__(self) -> tuple[Any, ...]:
        # Many exceptions cannot be rebuilt in another process, so only their text travels.
        return Failure, (self.kind, self.cause, self.details)


Responses: TypeAlias = dict[str, Any]
Outcome: TypeAlias = Responses | Failure
Task: TypeAlias = tuple[Point, int]


def free_name(name: str, taken: Container[str]) -> str:
    """`name`, with as many trailing underscores as it takes to differ from those taken."""
    while name in taken:
        name += "_"
    return name


def responses_of(output: Any, factors: Collection[str]) -> Responses:
    """A simulation's return value as a new dict of plain values and arrays."""
    if type(output) is float and output - output == 0 and "y" not in factors:
        return {"y": output}
    named = output if type(output) is dict else _named(output)
    responses = {}
    for name, value in named.items():
        if type(name) is not str or name in factors:
            name = free_name(str(name), {*factors, *(key for key in named if key != name)})
        kind = type(value)
        if kind is np.float64:
            value, kind = float(value), float
        plain = (kind is float and value - value == 0) or kind is int
        responses[name] = value if plain else _value(name, value)
    if not responses:
        raise UnusableOutputError(f"The simulation returned {shown(output)}, with no response.")
    return responses


def _named(output: Any) -> Mapping[Any, Any]:
    if isinstance(output, float | int):
        return {"y": output}
    if isinstance(output, Mapping):
        return output
    if _is_series(output):
        if output.index.dtype.kind in "iufM":
            return {"y": output.to_numpy()}
        return dict(output.items())
    if isinstance(output, tuple) and hasattr(output, "_asdict"):
        return dict(output._asdict())
    if dataclasses.is_dataclass(output):
        return {field.name: getattr(output, field.name) for field in dataclasses.fields(output)}
    if isinstance(output, numbers.Number | np.number | np.bool_ | np.ndarray | list):
        return {"y": output}
    raise UnusableOutputError(
        f"The simulation returned {shown(output)}. "
        "Return a number, or named values such as {'cost': 12.5, 'delay': 3}."
    )


def _is_series(value: Any) -> bool:
    # Workers start several times faster without pandas, and no Series exists until it is loaded.
    return isinstance(value, getattr(sys.modules.get("pandas"), "Series", ()))


def _value(name: str, value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool):
        return value
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real | decimal.Decimal):
        if np.isfinite(float(value)):
            return float(value)
        raise UnusableOutputError(
            f"The response {name!r} is {'NaN' if value != value else value}, not a finite number."
        )
    if isinstance(value, np.ndarray | list | tuple) or _is_series(value):
        try:
            array = np.array(value, order="C")
        except ValueError:
            array = np.array(None)
        if array.dtype.kind in "biufU":
            return array
    raise UnusableOutputError(
        f"The response {name!r} is {shown(value)}. "
        "A response is a number, text, True or False, or a rectangular array."
    )
