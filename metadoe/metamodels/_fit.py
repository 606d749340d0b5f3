"""`fit`: from data and a family to a metamodel."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from metadoe.errors import ArgumentError, one_of, shown, warn
from metadoe.metamodels._model import Family
from metadoe.metamodels._polynomial import Named, Polynomial
from metadoe.metamodels._reading import read_sample
from metadoe.terms import MODELS


def fit(
    data: Any,
    response: str | None = None,
    model: Any = "auto",
    *,
    factors: Any = None,
    block: Any = None,
    weights: Any = None,
    covariance: str = "auto",
) -> Any:
    """Fit a metamodel to the results of `md.run`, a DataFrame or a file."""
    family = as_family(model)
    classical = one_of("covariance", covariance, ["auto", "classical"]) == "classical"
    sample = read_sample(data, response, factors, block=block, weights=weights)
    fitted = family._fit(replace(sample, classical=classical))
    for message in fitted._warnings():
        warn(message)
    return fitted


def as_family(model: Any) -> Family:
    if isinstance(model, Family):
        return model
    if isinstance(model, str):
        return Named(one_of("model", model, ["auto", *MODELS]))
    if isinstance(model, list | tuple):
        return Polynomial(terms=model)
    raise ArgumentError(f"Unknown model {shown(model)}.")
