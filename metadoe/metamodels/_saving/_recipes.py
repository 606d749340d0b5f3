"""The parts of a fitted model as JSON data, and back.

A part's recipe is a dict of the arguments that build it again. That of a dataclass is its fields.
Any other class has a method `recipe`, and a class method `from_recipe` if its constructor will not
do. Reading builds only the classes that the reader is given, so it runs no code from the file.
"""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from metadoe.factors import Factors, stored_level
from metadoe.metamodels._data import Sample
from metadoe.running import decode, encode


def to_data(value: Any) -> Any:
    """JSON data for a value. A model's factors and sample are written once, and named elsewhere."""
    if isinstance(value, Factors | Sample):
        return {"shared": "factors" if isinstance(value, Factors) else "sample"}
    if hasattr(value, "recipe") or dataclasses.is_dataclass(value):
        return {"part": [type(value).__name__, recipe_to_data(value)]}
    if isinstance(value, pd.DataFrame):
        return {"table": [_column_to_data(name, column) for name, column in value.items()]}
    if isinstance(value, np.ndarray) and value.ndim and value.dtype.kind in "biuf":
        if value.ndim == 2 and len(value) == value.shape[1] > 1 and not np.triu(value, 1).any():
            return {"triangle": [len(value), encode(value[np.tril_indices(len(value))])]}
        return encode(value)
    if isinstance(value, np.generic):
        return to_data(value.item())
    if (plain := stored_level(value)) is None or isinstance(plain, str | int | float):
        return encode(str(plain) if isinstance(plain, str) else plain)
    if isinstance(value, Mapping):
        return {"dict": [[to_data(key), to_data(each)] for key, each in value.items()]}
    if isinstance(value, frozenset):
        return {"set": [to_data(each) for each in sorted(value)]}
    if isinstance(value, Iterable):
        items = [to_data(each) for each in value]
        return {"tuple": items} if isinstance(value, tuple) else items
    return str(value)  # a label, such as the date of a block


def recipe_to_data(part: Any) -> dict[str, Any]:
    if hasattr(part, "recipe"):
        recipe = part.recipe()
    else:
        recipe = {field.name: getattr(part, field.name) for field in dataclasses.fields(part)}
    return {name: to_data(value) for name, value in recipe.items()}


def _column_to_data(name: Any, column: pd.Series) -> list[Any]:
    named = isinstance(column.dtype, pd.CategoricalDtype)
    kind = to_data(column.cat.categories.tolist()) if named else str(column.dtype)
    return [name, kind, to_data(column.tolist())]


class Reader:
    """Builds values from the data of `to_data`. `shared` holds the factors and the sample."""

    def __init__(self, classes: Iterable[type]) -> None:
        self._classes = {kind.__name__: kind for kind in classes}
        self.shared: dict[str, Any] = {}

    def value(self, data: Any) -> Any:
        match data:
            case list():
                return [self.value(each) for each in data]
            case {"shared": name}:
                return self.shared[name]
            case {"part": [name, recipe]}:
                kind = self._classes[name]
                return getattr(kind, "from_recipe", kind)(**self.recipe(recipe))
            case {"table": columns}:
                return pd.DataFrame({name: self._column(*rest) for name, *rest in columns})
            case {"triangle": [size, entries]}:
                matrix = np.zeros((size, size), order="F")
                matrix[np.tril_indices(size)] = decode(entries)
                return matrix
            case {"dict": pairs}:
                return dict(self.value(pairs))
            case {"set": items}:
                return frozenset(self.value(items))
            case {"tuple": items}:
                return tuple(self.value(items))
        return decode(data)

    def recipe(self, data: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self.value(each) for name, each in data.items()}

    def _column(self, kind: Any, values: Any) -> pd.Series:
        if isinstance(kind, list):
            return pd.Series(pd.Categorical(self.value(values), self.value(kind)))
        return pd.Series(self.value(values), dtype=object if kind == "object" else None)
