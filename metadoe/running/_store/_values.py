"""What a value is made of, and digests that need little memory however large it is."""

import copyreg
import functools
import hashlib
import inspect
import io
import itertools
import os
import random
import sqlite3
import sys
from collections.abc import ItemsView, Iterable, KeysView, Mapping, Sequence, ValuesView
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from types import CellType, FunctionType, GeneratorType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from metadoe.running._store._own_objects import is_own, without_caches

# A digest with this prefix is of something that may or may not matter, such as a file's name.
WARN_ONLY = "?"
# One with this prefix depends on metadoe's internals, so other versions may not reproduce it.
# No repr holds the character, which lets it pass from a value's digest to its container's.
INTERNAL = "\x01"
GENERATORS = (random.Random, np.random.Generator, np.random.RandomState)
# How many characters, bytes or array elements are copied at a time.
CHUNK = 1 << 16


def digest(texts: Iterable[str]) -> str:
    """The digest of texts joined by commas."""
    hashed, internal, comma, rest = hashlib.sha256(), False, "", iter(texts)
    while some := list(itertools.islice(rest, 256)):
        text = comma + ",".join(some)
        internal, comma = internal or INTERNAL in text, ","
        hashed.update(text.replace(INTERNAL, "").encode(errors="backslashreplace"))
    return (INTERNAL if internal else "") + hashed.hexdigest()[:20]


def array_text(array: NDArray[Any]) -> str:
    """The type, the shape and a digest of the elements of an array that holds no objects."""
    hashed = hashlib.sha256()
    elements = np.asarray(array.filled() if isinstance(array, np.ma.MaskedArray) else array)
    flat = elements.reshape(-1) if elements.flags.c_contiguous else elements.flat
    for start in range(0, array.size, CHUNK):
        hashed.update(flat[start : start + CHUNK].tobytes())
    return f"{array.dtype.str}{array.shape}{hashed.hexdigest()}"


def generator_state(generator: Any) -> Any:
    """A generator's state. A global one has none that matters, since each run seeds it."""
    if generator is vars(random)["_inst"] or generator is vars(np.random.mtrand)["_rand"]:
        return None
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return None if isinstance(generator, random.SystemRandom) else generator.getstate()


def members(value: Any) -> Iterable[Any]:
    """The values that a container, a wrapper or an object is made of.

    Stores of the first release depend on this list, so anything new belongs in `details`.
    """
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, Mapping):
        pairs = [] if value is os.environ else list(value.items())
        return sorted(pairs, key=lambda pair: pair[0] if isinstance(pair[0], str) else "")
    if isinstance(value, np.ndarray):
        return itertools.chain([value.shape], value.flat)
    if isinstance(value, pd.Series | pd.DataFrame):
        columns = pd.DataFrame(value).items()
        return [value.index.to_numpy(), *((name, each.to_numpy()) for name, each in columns)]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget, value.fset]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if isinstance(value, type):
        return [value.__qualname__]
    # A decorator or a compiler has the user's function inside.
    for attribute in ("__wrapped__", "py_func", "pyfunc"):
        if inspect.isroutine(inner := getattr(value, attribute, None)):
            return [inner]
    if inspect.isroutine(value):
        return [value.__name__]
    try:
        recipe = value.__reduce_ex__(4)
    except Exception:
        return [type(value), getattr(value, "__dict__", None)]
    if isinstance(recipe, str):
        return [recipe]
    state = [without_caches(value, each) if is_own(value) else each for each in recipe[2:3]]
    return [type(value), recipe[1], *state, *(list(items or ()) for items in recipe[3:5])]


def details(value: Any) -> list[Any]:
    """What else can set a value apart from one with the same members."""
    if type(value) in (list, tuple, dict, set, frozenset) or value is os.environ:
        return [type(value).__name__]
    if isinstance(value, list | tuple | set | frozenset | Mapping):
        factory = getattr(value, "default_factory", None)
        return [type(value), getattr(value, "__dict__", None), factory]
    if isinstance(value, np.ndarray):
        mask = np.ma.getmaskarray(value) if isinstance(value, np.ma.MaskedArray) else None
        added = [] if type(value).__module__.startswith("numpy") else [type(value), vars(value)]
        return [value.dtype.names and str(value.dtype), mask, *added]
    if isinstance(value, pd.Series | pd.DataFrame):
        kinds = [k for k in pd.DataFrame(value).dtypes if isinstance(k, pd.CategoricalDtype)]
        categories = [(list(kind.categories), kind.ordered) for kind in kinds]
        return [value.ndim, list(value.index.names), value.attrs, categories]
    if isinstance(value, GeneratorType):
        frame, cells = value.gi_frame, tuple(CellType() for _ in value.gi_code.co_freevars)
        function = frame and FunctionType(value.gi_code, frame.f_globals, closure=cells)
        return [value.__qualname__, frame and dict(frame.f_locals), function]
    if isinstance(value, io.IOBase):
        return [getattr(value, "name", None)] if value.readable() else []
    if isinstance(value, memoryview):
        return [np.asarray(value)]
    if isinstance(value, type | np.ufunc) or inspect.isroutine(value):
        return _origin(value)
    return _hidden_state(value)


def _hidden_state(value: Any) -> list[Any]:
    """What is inside an object that gives no recipe to build it."""
    if isinstance(value, ContextVar):
        return [value.get(None)]
    if isinstance(value, sqlite3.Connection):
        files = value.cursor()
        files.row_factory = None
        listed = files.execute("PRAGMA database_list").fetchall()
        return [Path(file) if file else value.serialize(name=name) for _, name, file in listed]
    if reduce := copyreg.dispatch_table.get(type(value)):  # such as a regular expression
        return [reduce(value)[1]]
    from_numba = type(value).__module__.startswith("numba.")
    if isinstance(value, KeysView | ValuesView | ItemsView) or (
        from_numba and isinstance(value, Sequence)
    ):
        return [list(value)]
    if from_numba and (kind := getattr(value, "_numba_type_", None)):
        fields = {name: getattr(value, name) for name in kind.struct}
        return [compiled_methods(kind.class_type), fields]
    return []


def compiled_methods(kind: Any) -> list[Any]:
    """The code of a class that numba compiles."""
    return [kind.jit_methods, kind.jit_props, kind.jit_static_methods]


def closure_of(function: FunctionType) -> dict[str, Any]:
    """The variables of enclosing functions that a function uses, if they have a value yet."""
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):
            found[name] = cell.cell_contents
    return found


def _origin(value: Any) -> list[Any]:
    """The library that a function or a class comes from, and what it is bound to or encloses."""
    library = str(getattr(value, "__module__", "")).partition(".")[0]
    owner = getattr(value, "__self__", None)
    encloses = isinstance(value, FunctionType) and "<locals>" in value.__qualname__
    return [
        library if library in sys.modules and not isinstance(value, MethodType) else None,
        None if isinstance(owner, ModuleType) else owner,
        [closure_of(value), value.__defaults__] if encloses else None,
    ]
