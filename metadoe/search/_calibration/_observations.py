"""A user's observations and their errors, and the values of a run that correspond to them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from metadoe.errors import ArgumentError, find_name, listing, shown
from metadoe.factors import Array
from metadoe.running import comparable, steps_in, steps_of
from metadoe.tables import as_pandas

_LEAST_COUNT = 0.5  # a Poisson mean counts as no less, or one stray case would decide the fit
_LEAST_SHARE = 1e-3  # likewise for a relative error, as a share of the largest observation


class UnmatchedError(Exception):
    """A run's series does not have the steps that were observed."""


class Observed:
    """The observations of one response, without their gaps. `values[i]` is at `step[i]`."""

    def __init__(self, name: str, given: Any, error: Any, *, series: bool) -> None:
        self.name, self.series, self.by_position = name, series, False
        table, index = _table(name, given)
        if table.ndim > 1 + series or (series and table.ndim == 0):
            raise ArgumentError(
                f"The simulation's {name!r} is {'a series' if series else 'a number'}, but "
                f"{shown(given)} was observed. Let the simulation return what was observed."
            )
        table = np.atleast_2d(table) if series else table.reshape(-1, 1)
        self.length, self.indexed = table.shape[1], series and index is not None
        steps = steps_in(index) if self.indexed else None
        self.labels = np.arange(self.length) if steps is None else steps
        there = ~np.isnan(table)
        self.values, self.step = table[there], np.nonzero(there)[1]
        self.error = error if error is None else self._stated(error, index, there)
        self._last: tuple[bytes | None, Any] = None, None

    def sd(self, mean: Array) -> Array:
        """The stated error of each observation, if this is its true value; else 0."""
        if not isinstance(self.error, str):
            return np.zeros(len(mean)) if self.error is None else np.asarray(self.error)
        if self.error == "poisson":
            return np.sqrt(np.maximum(mean, _LEAST_COUNT))
        least = _LEAST_SHARE * (np.abs(self.values).max() or 1)
        return np.asarray(float(self.error[:-1]) / 100 * np.maximum(np.abs(mean), least))

    def simulated(self, output: Any) -> Array:
        """What a run gives in the place of each observation."""
        if np.ndim(output) != self.series or np.asarray(output).dtype.kind not in "biuf":
            raise UnmatchedError(f"A run's {self.name!r} is {shown(output)}. Return numbers.")
        if not self.series:
            return np.full(len(self.values), float(output))
        steps = steps_of(output)
        if steps.tobytes() != self._last[0]:
            self._last = steps.tobytes(), self._places(steps)
            self.by_position |= self.indexed and getattr(output, "steps", None) is None
        return np.asarray(np.asarray(output, dtype=float)[self._last[1]])

    def _places(self, steps: Any) -> Any:
        if not self.indexed:
            if len(steps) != self.length:
                raise UnmatchedError(
                    f"{self.length} values of {self.name!r} were observed, but a run has "
                    f"{len(steps)}. Let every run have as many, with NaN in the observations for "
                    "their gaps, or give the observations as a pandas Series indexed by step."
                )
            if not np.array_equal(steps, np.arange(len(steps))):
                self.labels = steps
            return self.step
        index, wanted = pd.Index(comparable(steps)), self.labels[self.step]
        if not index.is_unique:
            raise UnmatchedError(f"A run's {self.name!r} has a step twice. Return each once.")
        places = index.get_indexer(comparable(wanted))
        if (places < 0).any():
            absent = pd.Index(wanted[places < 0]).astype(str).unique()
            has = f"go from {steps[0]} to {steps[-1]}" if len(steps) else "are none"
            raise UnmatchedError(
                f"{self.name!r} was observed at {listing(absent, most=3)}, but a run's steps "
                f"{has} and lack that. Let the simulation return a pandas Series with those steps "
                "in its index, or pass the observations' .to_numpy() to match them by position."
            )
        return places

    def _stated(self, error: Any, index: Any, there: Any) -> Any:
        if isinstance(error, str):
            if error == "poisson" or (re.fullmatch(r"\d*\.?\d+ ?%", error) and float(error[:-1])):
                return error
        else:
            if isinstance(error, pd.Series) and index is not None and not error.index.equals(index):
                error = error.reindex(index) if error.index.is_unique else np.nan
            try:
                sd = np.asarray(error, dtype=float)
                sd = np.broadcast_to(sd if self.series else sd.reshape(-1, 1), there.shape)[there]
            except (TypeError, ValueError):
                sd = np.zeros(1)
            if (np.isfinite(sd) & (sd > 0)).all():
                return sd
        raise ArgumentError(
            f"Cannot use {shown(error)} as the error of {self.name!r}. Give a standard deviation "
            "above 0, one for each observed step, a percentage such as '5%', or 'poisson'."
        )


def named(observed: Any) -> dict[Any, Any]:
    """Observations by response, checked before any run. The name is None if none is given."""
    observed = as_pandas(observed)
    texts = isinstance(observed, pd.Series) and observed.index.inferred_type == "string"
    by_name = texts or isinstance(observed, Mapping | pd.DataFrame)
    found = dict(observed.items()) if by_name else {None: observed}
    if not found:
        raise ArgumentError("observed is empty. Give values by response, such as {'wait': 4.2}.")
    for name, given in found.items():
        _table(name or "the response", given)
    return found


def bound_to(output: Mapping[str, Any], observed: Mapping[Any, Any], error: Any) -> list[Observed]:
    """The observations, read in the light of what the simulation returns."""
    if None in observed and len(output) > 1:
        raise ArgumentError(
            f"The simulation returns {listing(output)}. Say which was observed, as in "
            f"observed={{{next(iter(output))!r}: ...}}."
        )
    names = [find_name("response", name or next(iter(output)), output) for name in observed]
    errors = dict.fromkeys(names, error)
    if isinstance(error, Mapping | pd.DataFrame):
        errors = {find_name("observed response", name, names): sd for name, sd in error.items()}
    return [
        Observed(name, given, errors.get(name), series=np.ndim(output[name]) > 0)
        for name, given in zip(names, observed.values(), strict=True)
    ]


def _table(name: Any, given: Any) -> tuple[Array, Any]:
    """Numbers with the steps on the last axis, and their pandas index if they have one."""
    index = given.index if isinstance(given, pd.Series | pd.DataFrame) else None
    try:
        if isinstance(given, pd.Series) and len(given) and np.ndim(given.iloc[0]):
            given, index = given.tolist(), None  # a column of .runs
        cells = np.ma.asarray(given.T if isinstance(given, pd.DataFrame) else given)
        gaps = np.ma.getmaskarray(cells) | pd.isna(cells.data)
        numeric = cells.dtype.kind in "biufO"
        table = np.where(gaps, np.nan, cells.data).astype(float) if numeric else None
    except (TypeError, ValueError):
        table = None
    if table is None or np.isinf(table).any() or np.isnan(table).all():
        raise ArgumentError(
            f"The observations of {name!r} are {shown(given)}. Give a finite number, or a series "
            "of them with NaN for its gaps."
        )
    return table, index
