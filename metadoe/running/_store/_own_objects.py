"""What a store compares of metadoe's own objects: what they are, not how they are written."""

import functools
import warnings
from types import FunctionType
from typing import Any

import numpy as np

from metadoe.designs import Design
from metadoe.running._calling import label_of, meter_of, one_thread

# More settings find a smaller region in which two fitted models differ, and take longer.
_PROBED_SETTINGS = 256


def is_own(value: Any) -> bool:
    """Whether a function, or an object's class or one of its bases, is part of metadoe."""
    definitions = [value] if isinstance(value, FunctionType) else type(value).__mro__
    return any(str(each.__module__).partition(".")[0] == "metadoe" for each in definitions)


def has_internals(value: Any) -> bool:
    """Whether one of metadoe's objects holds anything that a later version may lay out anew."""
    if isinstance(value, FunctionType):
        return value.__closure__ is not None
    names = getattr(value, "__dict__", ())
    return any(name.startswith("_") for name in names) or _is_model(value)


def identity_of(value: Any) -> list[Any] | None:
    """Public values that tell one of metadoe's objects from others, or None if none are known."""
    if not type(value).__module__.startswith("metadoe."):
        return None  # a user's subclass may hold more
    if isinstance(value, Design):
        return ["design", value.factors.to_json(), value.points, value.blocks]
    if meter := meter_of(value):
        return ["metered", meter.identity]
    if _is_model(value):
        factors = value.factors
        coded = np.random.default_rng(0).uniform(-1, 1, (_PROBED_SETTINGS, len(factors)))
        with warnings.catch_warnings(action="ignore"), one_thread():
            numbers = [value.r2, *np.asarray(value.predict(factors.decode(coded)))]
        # A label leaves out the last digits, which differ from machine to machine.
        return ["model", value.response, list(factors), [label_of({"": x}) for x in numbers]]
    return None


def without_caches(value: Any, state: Any) -> Any:
    """An object's pickled state, less the values that it computes on first use."""
    if not isinstance(state, dict):
        return state
    return {
        name: each
        for name, each in state.items()
        if not isinstance(getattr(type(value), name, None), functools.cached_property)
    }


def _is_model(value: Any) -> bool:
    # Fitted models are defined in a package above this one.
    return hasattr(type(value), "predict") and hasattr(type(value), "r2")
