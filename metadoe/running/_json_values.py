"""Values as JSON data and back, with their types. Reading never runs code."""

import base64
import math
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from metadoe.errors import shown


@dataclass(frozen=True)
class Unsaved:
    """Stands for a value that a file cannot hold."""

    description: str


def encode(value: Any) -> Any:
    """JSON's own scalars and lists as they are; anything else as `{type: content}`."""
    kind = type(value)
    if kind is float:
        return value if math.isfinite(value) else {"float": repr(value)}
    if value is None or kind in (int, bool, str):
        return value
    if kind in (list, tuple, dict):
        with suppress(RecursionError):
            items = [encode(each) for each in (map(list, value.items()) if kind is dict else value)]
            if not any(type(each) is dict and "unsaved" in each for each in items):
                return items if kind is list else {kind.__name__: items}
    if isinstance(value, Path):
        return {"path": str(value)}
    if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biufU":
        array = np.asarray(value)
        data = base64.b64encode(array.tobytes()).decode()
        return {"array": [array.dtype.str, list(array.shape), data]}
    return {"unsaved": value.description if kind is Unsaved else shown(value)}


def decode(data: Any) -> Any:
    """The reverse of `encode`."""
    if isinstance(data, list):
        return [decode(each) for each in data]
    if not isinstance(data, dict):
        return data
    ((kind, content),) = data.items()
    if kind == "array":
        dtype, shape, text = content
        return np.frombuffer(base64.b64decode(text), dtype).reshape(shape).copy()[()]
    builders = {"float": float, "tuple": tuple, "dict": dict, "path": Path, "unsaved": Unsaved}
    return builders[kind](decode(content))
