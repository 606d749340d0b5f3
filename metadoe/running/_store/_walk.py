"""The walk over a study, from the callable through the user's own functions, classes and values.

Code is compared as instructions, so comments, docstrings and layout do not count. Libraries count
by name alone, and so does the code of metadoe itself.
"""

import functools
import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from metadoe.running._calling import Command, Job, is_users, unwrapped
from metadoe.running._store._bytecode import Step
from metadoe.running._store._own_objects import has_internals, is_own
from metadoe.running._store._values import (
    GENERATORS,
    INTERNAL,
    WARN_ONLY,
    array_text,
    closure_of,
    digest,
    members,
)

SIMULATION = "the simulation"
DEEPEST = 60  # deeper would risk overflowing Python's stack

_WRITTEN_IN_PYTHON = 1 << 9  # the flag of a heap type


def fixed_part(name: str) -> str:
    return f"fixed[{name!r}]"


class BasicWalk(ABC):
    """The rules that every version shares. Stores of the first release depend on each detail."""

    def __init__(self, simulation: Any) -> None:
        self.parts: dict[str, str] = {}
        self._called = unwrapped(simulation)
        self._own_package = str(getattr(self._called, "__module__", "")).partition(".")[0]
        self._described: dict[int, tuple[Any, str]] = {}
        self._depth = 0

    def study(self, job: Job) -> None:
        if isinstance(job.simulation, Command):
            self._command(job.simulation)
        else:
            self._simulation(job.simulation)
        for name, value in sorted(job.fixed.items()):
            self._record(fixed_part(name), value)

    def _simulation(self, simulation: Any) -> None:
        """Attributes are parts of their own, so that a message can name the one that differs."""
        while isinstance(simulation, functools.partial):
            for name, value in [*enumerate(simulation.args), *simulation.keywords.items()]:
                self._part(f"the argument {name}", value)
            simulation = simulation.func
        owner = simulation.__self__ if isinstance(simulation, MethodType) else simulation
        kinds = type(owner).__mro__[:-1]
        plain = all(self._owns(k.__module__, k) and "__slots__" not in vars(k) for k in kinds)
        if kinds and plain:
            self._described[id(owner)] = owner, self._describe(type(owner))
            for name, value in sorted(vars(owner).items()):
                self._part(f"self.{name}", value)
        elif isinstance(owner, FunctionType) and is_own(owner) and not has_internals(owner):
            self._described[id(owner)] = owner, digest([owner.__name__])
        self._part(SIMULATION, simulation)

    def _command(self, command: Command) -> None:
        words = command._words
        script = next((word for word in words[1:] if not word.startswith("-")), None)
        places = [word.rpartition("=")[2] for word in words]
        files = [path for path in places if os.path.isabs(path) and os.path.isfile(path)]
        for path in files:
            prefix = "" if path in (words[0], script) else WARN_ONLY
            self.parts[f"the file {Path(path).name}"] = prefix + self._file(path)
        # The study may move to another folder.
        names = [Path(word).name if os.path.isabs(word) else word for word in places]
        options = [word.rpartition("=")[0] for word in words]
        self._part("the command", [options, names, command._output, command._env])
        self._part("the parser", command._parse)
        for name, text in command._files.items():
            self._part(f"the template of {name}", text)

    def _part(self, name: str, value: Any) -> None:
        place = isinstance(value, PurePath) or (isinstance(value, str) and os.path.isabs(value))
        if place and "\n" not in str(value):
            self._place(name, value)
        else:
            self._record(name, value)

    def _record(self, name: str, value: Any) -> None:
        """Record a value under a name. Several values of one name make one part."""
        description = self._describe(value)
        self.parts[name] = digest([self.parts.get(name, "") + description])

    def _describe(self, value: Any) -> str:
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
                if self._depth < DEEPEST:
                    self._described[id(value)] = value, digest(self._contents(value))
            self._depth -= 1
        return self._described[id(value)][1]

    def _contents(self, value: Any) -> Iterable[str]:
        if isinstance(value, FunctionType | type) and self._owns(value.__module__, value):
            name: str = value.__qualname__.rpartition("<locals>.")[2]
            if isinstance(value, type):
                self._class(name, value)
            else:
                self._function(name, value)
            return [name]
        if isinstance(value, ModuleType):
            return [value.__name__]
        if is_own(value) and has_internals(value):
            enclosed = closure_of(value).values() if isinstance(value, FunctionType) else ()
            return [INTERNAL + ",".join(map(self._describe, [*members(value), *enclosed]))]
        if isinstance(value, GENERATORS):
            return [type(value).__name__]
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return [array_text(value)]
        if isinstance(value, set | frozenset):
            return sorted(map(self._describe, value))
        return map(self._describe, self._members(value))

    def _members(self, value: Any) -> Iterable[Any]:
        return members(value)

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

    def _class(self, name: str, value: type) -> None:
        for key, member in sorted(vars(value).items()):
            if isinstance(member, FunctionType) or not key.startswith(("__", "_abc_")):
                self._part(f"{name}.{key}", member)
        self._part(f"the class {name}", value.__bases__)

    def _instructions(self, code: CodeType, steps: list[Step]) -> str:
        words = [repr(code.co_varnames)]
        for name, value, _, handler in steps:
            kind = type(value).__name__ if name == "LOAD_CONST" else ""
            if type(value) is str and not kind:  # a variable's name, which is no text of the study
                text = repr(value)
            else:
                text = "" if isinstance(value, CodeType) else self._describe(value)
            words.append(f"{name} {kind}{text}{'' if handler is None else f' else {handler}'}")
        return ";".join(words)

    @abstractmethod
    def _function(self, name: str, value: FunctionType) -> None:
        """Record the code of one of the user's functions, and what it reaches."""

    @abstractmethod
    def _place(self, name: str, value: str | PurePath) -> None:
        """Record a path."""

    @abstractmethod
    def _file(self, path: str) -> str:
        """The digest of a file on a command line."""
