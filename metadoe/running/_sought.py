"""The one response that a search or a study reads from each run."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from metadoe.errors import ArgumentError, find_name, listing, shown


def sought_name(output: Mapping[str, Any], name: str, verb: str) -> str:
    """The response called `name`, or else the only number. `verb` says what it is wanted for."""
    numeric = [key for key, value in output.items() if isinstance(value, Real)]
    if not name and len(numeric) != 1:
        raise ArgumentError(
            f"The simulation returns {listing(output)}. Name the one to {verb} in "
            "response=; it must be a number."
        )
    return find_name("response", name or numeric[0], output)


def sought_value(output: Mapping[str, Any], name: str) -> float:
    if not isinstance(value := output.get(name), Real):
        raise ArgumentError(
            f"The response {name!r} must be a number in every run, not {shown(value)}."
            " Return a number, such as its mean."
        )
    return float(value)
