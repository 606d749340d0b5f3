"""Values as JSON data and back, with their types. Reading never runs code."""

import base64
import math
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from metadoe.errors import shown
from metadoe.running._calling import IndexedArray, indexed

# A store keeps a larger value as a digest, so `rerun` has to be given it again.
_MOST_BYTES = 100_000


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
    if kind is IndexedArray:
        return {"series": [_array(value), None if value.steps is None else _array(value.steps)]}
    if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biufU":
        return _array(np.asarray(value))
    return {"unsaved": value.description if kind is Unsaved else description_of(value)}


def _array(array: Any) -> Any:
    data = base64.b64encode(array.tobytes()).decode()
    return {"array": [array.dtype.str, list(array.shape), data]}


def encode_if_small(value: Any) -> Any:
    """Like `encode`, but a large value is only described."""
    return {"unsaved": description_of(value)} if _is_large(value) else encode(value)


def _is_large(value: Any) -> bool:
    room, waiting = _MOST_BYTES, [value]
    while waiting and room >= 0:
        each = waiting.pop()
        if isinstance(each, np.ndarray):
            room -= each.nbytes
        elif type(each) in (str, bytes, bytearray):
            room -= len(each)
        elif type(each) in (list, tuple, dict):
            room -= 8 * len(each)
            if room >= 0:
                waiting += [*each, *each.values()] if type(each) is dict else each
    return room < 0


def description_of(value: Any) -> str:
    """A value for a message. A long one is not printed, which could take gigabytes."""
    if not isinstance(value, np.ndarray) and _is_large(value):
        return f"a large {type(value).__name__} of length {len(value):,}"
    return shown(value)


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
    if kind == "series":
        return indexed(*decode(content))
    builders = {"float": float, "tuple": tuple, "dict": dict, "path": Path, "unsaved": Unsaved}
    return builders[kind](decode(content))
