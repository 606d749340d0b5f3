"""The settings at which a user asks for predictions, checked against the data."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from metadoe.display import number, span
from metadoe.errors import ArgumentError, listing, probability, shown, warn
from metadoe.factors import Array
from metadoe.metamodels._data import Sample
from metadoe.metamodels._inference._family import Predictor
from metadoe.metamodels._inference._linear import LinearFit
from metadoe.tables import as_table


def code_settings(predictor: Predictor, points: Any) -> tuple[Array, pd.Index]:
    """Checked, coded settings, and the index that they came with."""
    sample = predictor.sample
    if predictor.unused and (named := as_table(points)) is not None:
        given = {str(name).casefold() for name in named}
        points = named.copy()
        for name in predictor.unused:
            if name.casefold() not in given:
                middle = sample.region[:, list(sample.factors).index(name)].mean(keepdims=True)
                centre = sample.factors.decode_column(name, middle, snap=False)[0]
                text = sample.factors.is_text(name)
                points[name] = sample.settings[name].iloc[0] if text else centre
    table = sample.factors.frame(points)
    coded = sample.factors.code(table)
    if (missing := np.argwhere(np.isnan(coded))).size:
        raise ArgumentError(
            f"{table.columns[missing[0, 1]]!r} has no value in row "
            f"{shown(table.index[missing[0, 0]])}. Fill it in, or drop the row."
        )
    check_region(sample, coded)
    if isinstance(predictor, LinearFit) and (unknown := predictor.inestimable(coded)).any():
        warn(
            f"The response at {number(table[unknown].to_dict('records')[0])} is not estimable, so "
            "its prediction is NaN: the runs do not cover this combination of levels. Run it, or "
            "fit a model without the interaction."
        )
    return coded, table.index


def check_region(sample: Sample, coded: Array) -> None:
    """Warn of numbers outside the data, and refuse a text level that was never run."""
    strays = []
    for j, name in enumerate(sample.factors):
        x, run = coded[:, j], sample.settings[name]
        low, high = sample.region[:, j]
        if not (outside := (x < low - 1e-9) | (x > high + 1e-9)).any():
            continue
        asked = sample.factors.decode_column(name, x[outside][:1], snap=False)[0]
        if sample.factors.is_text(name):
            raise ArgumentError(
                f"{name!r} was never run at {shown(asked)}. "
                f"Its known levels are {listing(run.unique())}."
            )
        strays.append(f"{name} = {asked:g} (run from {span(run.min(), run.max())})")
    if strays:
        warn(f"The model is asked to extrapolate, outside its data: {', '.join(strays)}.")


def interval_table(
    predictor: Predictor,
    points: Any,
    level: float,
    band: Callable[[Array, float], tuple[Array, Array] | None],
) -> pd.DataFrame:
    """Predictions at the user's settings, with the ends of `band`."""
    level = probability("level", level)
    coded, index = code_settings(predictor, points)
    low, high = band(coded, level) or (np.nan, np.nan)
    return pd.DataFrame({"estimate": predictor.predict(coded), "low": low, "high": high}, index)
