"""The settings that `best_setting` may choose from, as a unit cube."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from metadoe.designs import Region, Rule
from metadoe.display import span
from metadoe.errors import ArgumentError, find_name, is_number, listing, shown
from metadoe.factors import Array, Factor, Factors, Levels
from metadoe.metamodels import CodedModel, Metamodel


@dataclass(frozen=True)
class FactorDomain:
    """The values that a factor may take, along one side of the cube: `levels`, or else a range."""

    name: str
    levels: tuple[Any, ...] = ()
    text: bool = False
    low: float = 0.0
    high: float = 0.0
    log: bool = False
    integer: bool = False

    @property
    def size(self) -> float:
        """How many values there are."""
        return len(self.levels) or (self.high - self.low + 1 if self.integer else math.inf)

    def position(self, u: Array) -> Array:
        """Unit values as natural ones; for levels, as positions in the list."""
        if self.levels:
            return u * (len(self.levels) - 1)
        ends = np.log([self.low, self.high]) if self.log else np.array([self.low, self.high])
        between = (1 - u) * ends[0] + u * ends[1]
        return np.asarray(np.exp(between) if self.log else between)

    def unit(self, position: Array) -> Array:
        """The reverse of `position`, kept inside the cube."""
        if self.levels:
            return np.clip(position / max(len(self.levels) - 1, 1), 0, 1)
        scale = np.log if self.log else np.asarray
        low, high = scale(self.low), scale(self.high)
        return np.asarray((scale(np.clip(position, self.low, self.high)) - low) / (high - low))

    def snap(self, u: Array) -> Array:
        """The nearest unit values that can be run."""
        return u if self.size == math.inf else self.unit(np.rint(self.position(u)))

    def every(self) -> Array:
        """All unit values of a side that has finitely many."""
        return self.unit(np.arange(self.size) + (0 if self.levels else self.low))

    def locate(self, value: Any) -> float:
        """The reverse of `value`, for a value on this side."""
        if value in self.levels:
            return float(self.unit(np.array(self.levels.index(value))))
        if self.levels or not (is_number(value) and self.low <= value <= self.high):
            known = listing(self.levels, "or") if self.levels else span(self.low, self.high)
            raise ArgumentError(f"{self.name!r} takes {known} here, not {shown(value)}.")
        return float(self.snap(self.unit(np.array(value))))

    def values(self, u: Array) -> list[Any]:
        """Unit values as the simulation would get them."""
        position = self.position(u)
        if self.levels or self.integer:
            whole = np.rint(position).astype(np.int64).tolist()
            return [self.levels[i] for i in whole] if self.levels else list(whole)
        ends = np.where(u < 1e-9, self.low, np.where(u > 1 - 1e-9, self.high, position))
        return list(ends.tolist())

    def value(self, u: float) -> Any:
        """The same for one."""
        return self.values(np.array([u]))[0]


class Space:
    """In `sides`, the domain of each factor of some models: `within`, or what their data share."""

    region: Region | None = None

    def __init__(
        self,
        models: Sequence[Metamodel],
        within: Mapping[str, Any] | None,
        allowed: Rule | None = None,
    ) -> None:
        if not isinstance(within, Mapping | None):
            raise ArgumentError(
                f"within must be a dict such as {{'temp': (150, 180)}}, not {shown(within)}."
            )
        self.models = models
        self.responses: list[str] = []
        for model in models:  # A second model of one response gets a prime.
            self.responses.append(model.response)
            while self.responses[-1] in self.responses[:-1]:
                self.responses[-1] += "'"
        names = list(dict.fromkeys(name for model in models for name in model.factors))
        given = {find_name("factor", name, names): each for name, each in (within or {}).items()}
        self.sides = [
            _domain(name, [model for model in models if name in model.factors], given)
            for name in names
        ]
        self._coders = [
            [(names.index(name), self._level_codes(model, name)) for name in model.factors]
            for model in models
        ]
        self.region = None if allowed is None else Region(self.factors, allowed)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "region": None}  # A rule is often a lambda, which has no pickle.

    def allows(self, u: Array) -> NDArray[np.bool_]:
        """For each row of the cube, whether the rule accepts the setting that it stands for."""
        if self.region is None:
            return np.ones(len(u), dtype=bool)
        named = {self.sides[j].name: j for j in np.flatnonzero(self.region.named)}
        rows = zip(*(self.sides[j].values(u[:, j]) for j in named.values()), strict=True)
        settings = (dict(zip(named, row, strict=True)) for row in rows)
        return np.array(self.region.accepts(settings), dtype=bool)

    def snap(self, u: Array) -> Array:
        """The nearest rows of the cube that can be run."""
        u = np.clip(np.atleast_2d(u), 0, 1)
        return np.column_stack([side.snap(u[:, j]) for j, side in enumerate(self.sides)])

    def setting(self, u: Array) -> dict[str, Any]:
        """One row of the cube in natural units."""
        return {side.name: side.value(each) for side, each in zip(self.sides, u, strict=True)}

    @property
    def factors(self) -> Factors:
        """The factors of all the models."""
        return Factors({k: v for model in self.models for k, v in model.factors.items()})

    def coded(self, u: Array) -> Iterator[tuple[Metamodel, Array]]:
        """Each model, with rows of the cube in its own coding. They need not be snapped."""
        positions = [side.position(u[:, j]) for j, side in enumerate(self.sides)]
        for model, coder in zip(self.models, self._coders, strict=True):
            columns = [self._code(model, j, positions[j], codes) for j, codes in coder]
            yield model, np.column_stack(columns)

    def predict(self, u: Array) -> Array:
        """A column of predictions from each model."""
        return np.column_stack([CodedModel(model).predict(x) for model, x in self.coded(u)])

    def describe(self, u: Array) -> pd.DataFrame:
        """Each response `predicted` at one row, with its 95% interval or else NaN."""
        rows = []
        for model, x in self.coded(u[None]):
            band = CodedModel(model).band(x) or np.full((2, 1), np.nan)
            rows.append(np.ravel([CodedModel(model).predict(x), *band]))
        return pd.DataFrame(rows, index=self.responses, columns=["predicted", "low", "high"])

    @property
    def labels(self) -> list[str]:
        """The `responses`, with "median" before those of transformed models."""
        pairs = zip(self.models, self.responses, strict=True)
        return [
            CodedModel(model).label + name.removeprefix(model.response) for model, name in pairs
        ]

    def caveats(self, u: Array) -> list[str]:
        """The reasons to doubt the predictions at one row."""
        return [each for model, x in self.coded(u[None]) for each in CodedModel(model).caveats(x)]

    def _level_codes(self, model: Metamodel, name: str) -> Array | None:
        side = next(side for side in self.sides if side.name == name)
        checked = model.factors.code_column(name, list(side.levels or (side.low, side.high)))
        return checked if side.levels else None

    def _code(self, model: Metamodel, j: int, position: Array, codes: Array | None) -> Array:
        if codes is not None:
            return np.interp(position, np.arange(len(codes)), codes)
        name = self.sides[j].name
        centre, half = model.factors.scale(name)
        log = getattr(model.factors[name], "log", False)
        return ((np.log(position) if log else position) - centre) / half


def _domain(name: str, models: Sequence[Metamodel], within: Mapping[str, Any]) -> FactorDomain:
    declared, text = models[0].factors[name], models[0].factors.is_text(name)
    seen = [model.points[name].tolist() for model in models]
    if name in within:
        wanted = within[name]
        if np.size(wanted) == 1 and not isinstance(wanted, Factor | Levels):
            return FactorDomain(name, tuple(np.ravel(wanted).tolist()), text)
        allowed = Factors({name: wanted})[name]
        if isinstance(allowed, Levels):
            return FactorDomain(
                name, allowed.values if text else tuple(sorted(allowed.values)), text
            )
        if text:
            raise ArgumentError(f"{name!r} has text levels, so within needs a list, not {wanted}.")
    elif text and isinstance(declared, Levels):
        shared = tuple(v for v in declared.values if all(v in values for values in seen))
        return FactorDomain(name, _require_overlap(name, shared, seen), text)
    else:
        low, high = max(map(min, seen)), min(map(max, seen))
        if low >= high:
            return FactorDomain(name, _require_overlap(name, (low,) * (low == high), seen))
        allowed = Factor(low, high)

    if isinstance(declared, Levels):
        inside = sorted(v for v in declared.values if allowed.low <= v <= allowed.high)
        if not inside:
            raise ArgumentError(
                f"None of the levels of {name!r}, {listing(declared.values)}, lies within "
                f"({allowed.low}, {allowed.high}). Widen the range, or list the values to try."
            )
        return FactorDomain(name, tuple(inside))
    low, high, integer = allowed.low, allowed.high, declared.integer or allowed.integer
    if integer:
        low, high = math.ceil(low), math.floor(high)
        if low > high:
            raise ArgumentError(f"{name!r} is an integer, and {allowed} holds none. Widen it.")
    if low == high:
        return FactorDomain(name, (low,))
    return FactorDomain(name, low=low, high=high, log=declared.log and low > 0, integer=integer)


def _require_overlap(name: str, values: tuple[Any, ...], seen: list[list[Any]]) -> tuple[Any, ...]:
    if not values:
        raise ArgumentError(
            f"The {len(seen)} models were fitted on values of {name!r} that do not overlap. "
            "Say where to search with within=."
        )
    return values
