"""What a simulation's results depend on, as named digests that can be compared later.

The walk starts at the callable and follows the user's own functions, classes and values, by the
names that their code mentions. Code is compared as instructions, so comments, docstrings and
layout do not count. Libraries count by name alone, and so does the code of metadoe itself.
"""

import dis
import functools
import hashlib
import importlib.util
import inspect
import os
import random
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from metadoe.running._calling import Command, Job, is_users, unwrapped
from metadoe.running._store._own_objects import has_internals, identity_of, is_own, without_caches

# A digest with this prefix is of something that may or may not matter, such as a file's name.
WARN_ONLY = "?"
# One with this prefix depends on metadoe's internals, so other versions may not reproduce it.
# No repr holds the character, which lets it pass from a value's digest to its container's.
INTERNAL = "\x01"
SIMULATION = "the simulation"

# Whether these appear depends on what else was compiled in the same file or cell.
_FILLER = {"NOP", "PUSH_NULL", "PRECALL", "RESUME", "EXTENDED_ARG", "NOT_TAKEN"}
_JUMPS = {*dis.hasjrel, *dis.hasjabs}
_STATEFUL = (random.Random, np.random.Generator, np.random.RandomState)
_DEEPEST = 60
_WRITTEN_IN_PYTHON = 1 << 9  # the flag of a heap type


def fingerprint(job: Job, *, first_release: bool = False) -> dict[str, str]:
    """A digest for each part, under a name fit for a message.

    With `first_release`, all of metadoe's objects count by their attributes, as they did then.
    """
    walk = _Walk(job.simulation, first_release)
    if isinstance(job.simulation, Command):
        walk.command(job.simulation)
    else:
        walk.simulation(job.simulation)
    for name in sorted(job.fixed):
        walk.parts[fixed_part(name)] = _digest(walk.describe(job.fixed[name]))
    return walk.parts


def fixed_part(name: str) -> str:
    return f"fixed[{name!r}]"


def _digest(text: str) -> str:
    data = text.replace(INTERNAL, "").encode(errors="backslashreplace")
    return (INTERNAL if INTERNAL in text else "") + hashlib.sha256(data).hexdigest()[:20]


def _file_digest(path: str) -> str:
    with suppress(OSError), open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:20]
    return ""


class _Walk:
    def __init__(self, simulation: Any, first_release: bool) -> None:
        self.parts: dict[str, str] = {}
        self._first_release = first_release
        self._own_package = str(getattr(unwrapped(simulation), "__module__", "")).partition(".")[0]
        self._described: dict[int, tuple[Any, str]] = {}
        self._depth = 0

    def simulation(self, simulation: Any) -> None:
        """Attributes are parts of their own, so that one that counts calls hides no other."""
        while isinstance(simulation, functools.partial):
            for name, value in [*enumerate(simulation.args), *simulation.keywords.items()]:
                self.part(f"the argument {name}", value)
            simulation = simulation.func
        owner = simulation.__self__ if isinstance(simulation, MethodType) else simulation
        kinds = type(owner).__mro__[:-1]
        plain = all(self._owns(k.__module__, k) and "__slots__" not in vars(k) for k in kinds)
        if kinds and plain:
            self._described[id(owner)] = owner, self.describe(type(owner))
            for name, value in sorted(vars(owner).items()):
                self.part(f"self.{name}", value)
        elif isinstance(owner, FunctionType) and is_own(owner) and not has_internals(owner):
            self._described[id(owner)] = owner, _digest(owner.__name__)
        self.part(SIMULATION, simulation)

    def command(self, command: Command) -> None:
        words = command._words
        script = next((word for word in words[1:] if not word.startswith("-")), None)
        places = [word.rpartition("=")[2] for word in words]
        files = [path for path in places if os.path.isabs(path) and os.path.isfile(path)]
        for path in files:
            prefix = "" if path in (words[0], script) else WARN_ONLY
            self.parts[f"the file {Path(path).name}"] = prefix + _file_digest(path)
        # The study may move to another folder.
        names = [Path(word).name if os.path.isabs(word) else word for word in places]
        options = [word.rpartition("=")[0] for word in words]
        self.part("the command", [options, names, command._output, command._env])
        self.part("the parser", command._parse)
        for name, text in command._files.items():
            self.part(f"the template of {name}", text)

    def part(self, name: str, value: Any) -> None:
        """Record a value under a name. Several values of one name make one part."""
        place = isinstance(value, PurePath) or (isinstance(value, str) and os.path.isabs(value))
        if place and "\n" not in str(value):
            self.parts.setdefault(name, WARN_ONLY + _digest(Path(value).name))
        else:
            description = self.describe(value)
            self.parts[name] = _digest(self.parts.get(name, "") + description)

    def describe(self, value: Any) -> str:
        """Text that is equal for equal values, in any process."""
        if isinstance(value, np.number | np.bool_ | np.str_):
            value = value.item()
        if type(value) is float and value.is_integer():
            value = int(value)
        if value is None or type(value) in (bool, int, float, complex, str, bytes):
            return repr(value)
        if id(value) not in self._described:
            # Holding on to the value keeps its id from being used again.
            self._described[id(value)] = value, type(value).__name__
            self._depth += 1
            with suppress(Exception):  # what cannot be looked into counts by its type
                if self._depth < _DEEPEST:
                    self._described[id(value)] = value, _digest(self._contents(value))
            self._depth -= 1
        return self._described[id(value)][1]

    def _contents(self, value: Any) -> str:
        if isinstance(value, FunctionType | type) and self._owns(value.__module__, value):
            return self._definition(value)
        if isinstance(value, ModuleType):
            # The first release mixed a user's `np` with that of a ready simulation.
            mixed = self._first_release and self._own_package == "metadoe"
            return (INTERNAL if mixed else "") + value.__name__
        if is_own(value) and has_internals(value):
            return self._own_object(value)
        if isinstance(value, _STATEFUL):
            return type(value).__name__
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return f"{value.dtype.str}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
        if isinstance(value, set | frozenset):
            return ",".join(sorted(map(self.describe, value)))
        return ",".join(map(self.describe, _members(value)))

    def _own_object(self, value: Any) -> str:
        with suppress(Exception):  # a model that cannot predict everywhere counts by its state
            if not self._first_release and (identity := identity_of(value)):
                return self.describe(identity)
        members = _members(value)
        if isinstance(value, FunctionType):
            members += [cell.cell_contents for cell in value.__closure__ or ()]
        return INTERNAL + ",".join(map(self.describe, members))

    def _owns(self, module: str | None, value: Any) -> bool:
        """Whether code is the user's, which includes the package of the simulation itself."""
        top = str(module).partition(".")[0]
        if top == "metadoe":
            return False
        if top == "builtins":  # where exec() leaves classes
            return bool(getattr(value, "__flags__", 0) & _WRITTEN_IN_PYTHON)
        if top == "__main__" or module not in sys.modules or is_users(sys.modules[module]):
            return True
        return top == self._own_package and top not in sys.stdlib_module_names

    def _definition(self, value: Any) -> str:
        name: str = value.__qualname__.rpartition("<locals>.")[2]
        if isinstance(value, type):
            for key, member in sorted(vars(value).items()):
                if isinstance(member, FunctionType) or not key.startswith(("__", "_abc_")):
                    self.part(f"{name}.{key}", member)
            self.part(f"the class {name}", value.__bases__)
            return name
        codes = list(_codes(value.__code__))
        steps = [self._instructions(code) for code in codes]
        self.part(f"{name}()", [steps, value.__defaults__, value.__kwdefaults__])
        used = [step for code in codes for step in dis.get_instructions(code)]
        mentioned = sorted({word for code in codes for word in code.co_names})
        # What the code itself assigns to is working state, such as a counter.
        written = {s.argval for s in used if s.opname == "STORE_GLOBAL"}
        written |= {s.argval for s in used if s.opname == "STORE_DEREF"}
        read = {s.argval for s in used if s.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        found = {word: value.__globals__[word] for word in read & value.__globals__.keys()}
        for word, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
            with suppress(ValueError):
                found[word] = cell.cell_contents
        for word in sorted(found.keys() - written):
            self._follow(word, found[word], mentioned)
        for step in used:
            if step.opname == "IMPORT_NAME":
                self._imported(step.argval, value.__globals__.get("__package__"))
        return name

    def _follow(self, name: str, value: Any, mentioned: list[str]) -> None:
        self.part(name, value)
        if (
            isinstance(value, ModuleType)
            and self._owns(value.__name__, value)
            and name.count(".") < 4
        ):
            for word in mentioned:
                if word in vars(value) and not word.startswith("__"):
                    self._follow(f"{name}.{word}", vars(value)[word], mentioned)

    def _imported(self, name: str, package: str | None) -> None:
        """A module imported inside a function may not be loaded yet, so its file is read."""
        for full in (name, f"{package}.{name}"):
            with suppress(ImportError, ValueError, AttributeError):
                top: Any = importlib.util.find_spec(full.partition(".")[0])
                if is_users(importlib.util.module_from_spec(top) if _is_source(top) else None):
                    spec: Any = importlib.util.find_spec(full)
                    self.parts[f"the module {full}"] = _file_digest(spec.origin)

    def _instructions(self, code: CodeType) -> str:
        steps: list[tuple[str, Any, bool]] = []
        position = {}
        for step in dis.get_instructions(code):
            position[step.offset] = len(steps)
            # From Python 3.13, two steps on one line may be fused into one.
            if step.opname.count("_FAST") == 2:
                names = re.split(r"_(?=LOAD|STORE)", step.opname)
                steps += zip(names, step.argval, (False, False), strict=True)
            elif step.opname not in _FILLER:
                name = step.opname.replace("LOAD_METHOD", "LOAD_ATTR")
                steps.append((name, step.argval, step.opcode in _JUMPS))
        words = [repr(code.co_varnames)]
        for name, value, jumps in steps:
            text = "" if isinstance(value, CodeType) else self.describe(value)
            kind = type(value).__name__ if name == "LOAD_CONST" else ""
            words.append(f"{name} {kind}{position[value] if jumps else text}")
        return ";".join(words)


def _is_source(spec: Any) -> bool:
    return spec is not None and str(spec.origin).endswith(".py")


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _members(value: Any) -> list[Any]:
    """The values that a container, a wrapper or an object is made of."""
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):
        pairs = [] if value is os.environ else list(value.items())
        return sorted(pairs, key=lambda pair: pair[0] if isinstance(pair[0], str) else "")
    if isinstance(value, np.ndarray):
        return [value.shape, *value.ravel()]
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
