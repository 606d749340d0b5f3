"""`fit`: from data and a family to a metamodel."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypedDict, Unpack, overload

from metadoe.errors import ArgumentError, one_of, warn
from metadoe.limits import within_memory
from metadoe.metamodels._data import of_statistic, read_sample, read_source
from metadoe.metamodels._families import (
    Fourier,
    Generalised,
    NamedPolynomial,
    Nonlinear,
    Polynomial,
    Spline,
    as_family,
    model_of,
    transformed,
)
from metadoe.metamodels._formula import Formula, split_formula
from metadoe.metamodels._models import LeastSquares, Metamodel, PolynomialModel
from metadoe.outputs import Statistic


class _Options(TypedDict, total=False):
    factors: Any
    block: Any
    weights: Any
    covariance: str
    transform: str | float | None
    distribution: str | None
    statistic: str | float


@overload
def fit(
    data: Any,
    response: str | None = None,
    model: str | Polynomial = "auto",
    **options: Unpack[_Options],
) -> PolynomialModel: ...
@overload
def fit(
    data: Any,
    response: str | None,
    model: Spline | Fourier | Nonlinear,
    **options: Unpack[_Options],
) -> LeastSquares: ...
@overload
def fit(
    data: Any, response: str | None = None, model: object = ..., **options: Unpack[_Options]
) -> Metamodel: ...
def fit(
    data: Any,
    response: str | None = None,
    model: Any = "auto",
    *,
    factors: Any = None,
    block: Any = None,
    weights: Any = None,
    covariance: str = "auto",
    transform: str | float | None = None,
    distribution: str | None = None,
    statistic: str | float = "mean",
) -> Metamodel:
    """Fit a `Metamodel` to the results of `md.run`, a DataFrame or a file.

    `model` is "linear", "interactions", "quadratic", "cubic", "auto" (the richest of the first
    three that the design supports), a family such as `Spline()`, or a scikit-learn regressor.
    A formula such as `"y ~ A*B + I(A**2)"` in place of `response` gives both.

    For a table, `factors` is a dict of ranges, or a list of columns to be coded by their own
    ranges; by default it is the other columns. `block` names a column of blocks, and False ignores
    a design's blocks.

    `weights` is a column, an array, "variance" (1 / each point's variance) or "gls" (generalised
    least squares under common random numbers). `transform` is "log", a power, or "boxcox" to let
    the data choose one; predictions stay in the response's own units, and estimate its median.

    `distribution` fits a generalised linear model, whose predictions are means and never
    impossible: "binomial" for 0/1 output and shares, "poisson" for counts, and "gamma" for skewed
    amounts such as waits. The coefficients are on the scale of the logit or the logarithm.

    `statistic` is what to model of each point's runs: "mean", "sd", or a quantile such as 0.9.
    `transform="log"` or `distribution="gamma"` keeps a model of the sd above 0.

    `covariance` changes the errors, never the estimates. "auto" works across replications under
    common random numbers, uses each point's own variance if all points are replicated, and is
    otherwise "classical". "replications" says that a table's runs share random numbers wherever
    its column `replication` is equal.

    >>> data = {"x": [0, 0.2, 0.4, 0.6, 0.8, 1], "y": [3, 59, 98, 151, 218, 264]}
    >>> fit(data, "y", "quadratic").natural_coefficients["estimate"].round(2).tolist()
    [4.79, 234.46, 27.68]
    """
    source = read_source(data)
    response, model = split_formula(response, model, source.table)
    family = as_family(model)
    variables = family.variables if isinstance(family, Formula) else None
    if distribution is not None:
        if transform is not None:
            raise ArgumentError(
                f"distribution={distribution!r} has a scale of its own, so leave out "
                f"transform={transform!r}."
            )
        family = Generalised(family, distribution)
    one_of("covariance", covariance, ["auto", "classical", "replications"])
    sample = read_sample(
        source,
        response,
        factors,
        variables=variables,
        block=block,
        weights=weights,
        common=covariance == "replications",
    )
    sample = of_statistic(sample, Statistic.of(statistic))
    if sample.weighting and distribution:
        raise ArgumentError(
            f'distribution="{distribution}" sets the weights from the mean. '
            f'Leave out weights="{sample.weighting}".'
        )
    if sample.weighting == "gls" and not isinstance(family, NamedPolynomial | Polynomial):
        raise ArgumentError('weights="gls" is for polynomials. Use weights="variance", or none.')
    sample = replace(sample, classical=covariance == "classical")
    with within_memory("The fit", "Fit a simpler model, or a part of the data."):
        fitted = transformed(family, sample, transform)
    for message in fitted.warnings():
        warn(message)
    return model_of(fitted)
