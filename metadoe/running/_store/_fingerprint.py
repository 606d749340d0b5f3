"""What a simulation's results depend on, as named digests that can be compared later."""

import importlib.util
import itertools
import operator
import os
import re
import sys
from collections import deque
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PurePath
from types import FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

from metadoe.running._calling import Job, global_state_kept, is_users_path, one_thread
from metadoe.running._store._bytecode import (
    Step,
    codes_in,
    files_written,
    globals_reset,
    imports_in,
    names_handed_on,
    names_read,
    steps_of,
)
from metadoe.running._store._files import NamedFiles, source_digest
from metadoe.running._store._own_objects import has_internals, identity_of, is_own
from metadoe.running._store._values import (
    CHUNK,
    GENERATORS,
    WARN_ONLY,
    closure_of,
    compiled_methods,
    details,
    digest,
    generator_state,
    members,
)
from metadoe.running._store._walk import DEEPEST, BasicWalk

Attributes = Mapping[str, Collection[str]]


class Fingerprint(NamedTuple):
    """A digest for each part, under a name fit for a message, and what else the walk met."""

    parts: dict[str, str]
    # The `id` of each part's value, which tells an object from a copy within one process.
    ids: dict[str, int]
    # The attributes that the objects of other libraries have, by class.
    attributes: dict[str, set[str]]


def fingerprint(job: Job, store: Path | None, ignored: Attributes) -> Fingerprint:
    """The study as it is now, without the `ignored` attributes of other libraries' objects."""
    walk = _Walk(job.simulation, NamedFiles(store), ignored)
    walk.study(job)
    walk.parts.update(walk.files.parts() if store else ())
    return Fingerprint(walk.parts, walk.ids, walk.attributes)


class _Walk(BasicWalk):
    def __init__(self, simulation: Any, files: NamedFiles, ignored: Attributes) -> None:
        super().__init__(simulation)
        self.ids: dict[str, int] = {}
        self.attributes: dict[str, set[str]] = {}
        self.files, self._ignored = files, ignored
        self._current = ""
        self._put_off: deque[Any] = deque()
        self._reset: set[str] = set()
        self._namespace = getattr(self._called, "__globals__", {})
        if isinstance(self._called, FunctionType):
            known = self._namespace | closure_of(self._called)
            steps = steps_of(self._called.__code__)
            self._reset = globals_reset(steps, lambda word: self._may_run(known.get(word)))

    def _may_run(self, value: Any) -> bool:
        """Whether using a value may run the user's code."""
        if isinstance(value, ModuleType):
            return self._is_users(value)
        return callable(value) or self._owns(type(value).__module__, type(value))

    def _record(self, name: str, value: Any) -> None:
        outer = self._current, self._put_off, self._depth
        self._current, self._put_off = name, deque()
        super()._record(name, value)
        while self._put_off:
            self._depth = min(self._depth, DEEPEST - 2)
            super()._record(name, self._put_off.popleft())
        self._current, self._put_off, self._depth = outer
        # Code and bound methods are handed over in objects that are made for the occasion.
        if name[-2:] != "()" and name != "the command" and not isinstance(value, MethodType):
            self.ids[name] = id(value)

    def _doubt(self, name: str, text: str) -> None:
        """Record something that may or may not matter."""
        self.parts[name] = WARN_ONLY + digest([self.parts.get(name, ""), text])

    def _place(self, name: str, value: str | PurePath) -> None:
        place = self.files.place(value)
        while self.parts.setdefault(name, place) != place:  # two modules use the same name
            name += "'"

    def _file(self, path: str) -> str:
        self.files.sources.add(path)
        return source_digest(path)

    def _describe(self, value: Any) -> str:
        kind = type(value)
        if kind is float:
            return repr(int(value) if value.is_integer() else value)
        if kind in (str, bytes, bytearray) and len(value) > CHUNK:
            return digest(digest([repr(value[i : i + CHUNK])]) for i in range(0, len(value), CHUNK))
        if kind is int and value.bit_length() > 64:  # Python refuses to print the largest
            return hex(value)
        if kind is str or isinstance(value, PurePath):
            self.files.notice(value)
            if kind is not str:
                return f"path {value.as_posix()!r}"
        scalar = value is None or kind in (bool, int, complex, str, bytes)
        if self._depth >= DEEPEST - 1 and not scalar and id(value) not in self._described:
            self._put_off.append(value)
            return "later"
        return super()._describe(value)

    def _contents(self, value: Any) -> Iterable[str]:
        if isinstance(value, ModuleType):
            if self._is_users(value):  # it is handed on, so any of its names may be used
                self._follow_module(value, [word for word in vars(value) if word[:2] != "__"], ())
            return [value.__name__]
        if isinstance(value, FunctionType | type) and self._owns(value.__module__, value):
            if type(value).__name__ == "JitClassType":  # numba's wrapper names its own address
                return [self._describe(compiled_methods(vars(value)["class_type"]))]
            self._describe(type(value))  # a metaclass of the user's adds its own parts
            return super()._contents(value)
        if is_own(value) and has_internals(value):
            with suppress(Exception):  # a model that cannot predict everywhere counts by its state
                if identity := identity_of(value):
                    return [self._describe(identity)]
            return super()._contents(value)
        if isinstance(value, GENERATORS) and (state := generator_state(value)) is not None:
            self._doubt(f"the state of a generator in {self._current}", self._describe(state))
        more = []
        with suppress(Exception):
            more = details(value)
        return itertools.chain(super()._contents(value), map(self._describe, more))

    def _members(self, value: Any) -> Iterable[Any]:
        kind = type(value)
        if isinstance(value, dict):
            keys = sorted(value, key=lambda key: key if isinstance(key, str) else "")
            if any(map(operator.is_not, keys, value)):  # a loop may draw its numbers in this order
                self._doubt(f"the order in {self._current}", digest(map(self._describe, value)))
            return (each for key in keys for each in (key, value[key]))
        found = members(value)
        if not isinstance(found, list) or len(found) < 2 or found[0] is not kind:
            return found
        # It is an object, and what follows its class is the recipe to build it.
        arguments = found[1]
        if type(arguments) is tuple and not arguments:  # the builder may hold them, as a partial
            found.append(value.__reduce_ex__(4)[0])
        library = kind.__module__.partition(".")[0]
        foreign = library not in sys.stdlib_module_names and not self._owns(kind.__module__, kind)
        name = f"{library}.{kind.__qualname__}"
        for at, state in enumerate(found[:3]):
            if type(state) is dict and all(type(key) is str for key in state):
                ignored = self._ignored.get(name, ()) if foreign else ()
                found[at] = {key: state[key] for key in sorted(state) if key not in ignored}
                if foreign:
                    self.attributes.setdefault(name, set()).update(state)
        if foreign:
            self.attributes.setdefault(name, set())
            found[2:3] = [state or None if type(state) is dict else state for state in found[2:3]]
        return found

    def _function(self, name: str, value: FunctionType) -> None:
        namespace = value.__globals__
        if isinstance(source := namespace.get("__file__"), str):
            self.files.sources.add(os.path.abspath(source))
        codes = {code: steps_of(code) for code in codes_in(value.__code__)}
        texts = [digest([self._instructions(code, steps)]) for code, steps in codes.items()]
        defaults = [value.__defaults__, value.__kwdefaults__]
        self._record(f"{name}()", [texts, *defaults, vars(value)])
        steps = [step for each in codes.values() for step in each]
        mentioned = sorted({word for code in codes for word in code.co_names})
        whole = names_handed_on(steps)
        # A variable of an inner function may have the name of a global, and the other way round.
        enclosed = [step for step in steps if step.name.endswith("DEREF")]
        inner = {step.value for step in enclosed} - {s.value for s in steps if _is_global(s)}
        read = names_read(steps, namespace) - inner | self._named_in_text(steps, namespace)
        for word in sorted(read - (self._reset if namespace is self._namespace else set())):
            self._follow(word, namespace[word], mentioned, whole)
        closure = closure_of(value)
        self.files.outputs |= files_written(steps, namespace | closure)
        for word in sorted(names_read(steps, closure)):
            self._follow(word, closure[word], mentioned, whole)
        for module, taken in imports_in(steps):
            self._import(module, taken, namespace.get("__package__"), mentioned, whole)
        if not {"environ", "getenv"}.isdisjoint(mentioned):
            for word in sorted(_texts_in(steps)):
                if word.isidentifier():
                    self._doubt(f"the environment variable {word}", repr(os.environ.get(word)))
        if not {"argv", "parse_args", "parse_known_args"}.isdisjoint(mentioned):
            self._doubt("the script's arguments", repr(sys.argv[1:]))

    def _named_in_text(self, steps: list[Step], namespace: dict[str, Any]) -> set[str]:
        """The globals that code may reach through `globals()`, `eval` or a query of pandas."""
        text = " ".join(_texts_in(steps))
        named = set(re.findall(r"@(\w+)", text))
        if any(_is_global(s) and s.value in ("globals", "eval", "exec") for s in steps):
            words = set(re.findall(r"\w+", text))
            stems = tuple(words - namespace.keys())  # of names that are completed during a run
            named |= words | {
                word
                for word, each in namespace.items()
                if isinstance(each, FunctionType) or (word.startswith(stems) and word[0] != "_")
            }
        return named & namespace.keys()

    def _follow(self, name: str, value: Any, mentioned: list[str], whole: Collection[str]) -> None:
        if not isinstance(value, ModuleType) or name.rpartition(".")[2] in whole:
            self._part(name, value)
        else:
            self._record(name, value.__name__)
            if self._is_users(value) and name.count(".") < 4:
                self._follow_module(value, mentioned, whole, name)

    def _follow_module(
        self, module: ModuleType, words: list[str], whole: Collection[str], name: str = ""
    ) -> None:
        for word in sorted(words):
            if word in vars(module) and not word.startswith("__"):
                value, full = vars(module)[word], f"{name or module.__name__}.{word}"
                if name:
                    self._follow(full, value, words, whole)
                else:
                    self._part(full, value)

    def _import(
        self,
        name: str,
        taken: tuple[str, ...],
        package: str | None,
        mentioned: list[str],
        whole: Collection[str],
    ) -> None:
        """Follow a module that is imported inside a function. The user's own is loaded for that."""
        with suppress(Exception, SystemExit):  # the run that needs the module reports it
            name = importlib.util.resolve_name(name, package)
            top = name.partition(".")[0]
            if top in sys.modules:
                users = self._is_users(sys.modules[top])
            else:
                spec: Any = importlib.util.find_spec(top)
                users = is_users_path(spec.origin or next(iter(spec.submodule_search_locations)))
                users = users and (spec.origin is None or spec.origin.endswith(".py"))
            if users:
                with one_thread(), global_state_kept():
                    __import__(name, fromlist=taken)
                # Of `import a.b`, the code may use both `a` and `a.b`.
                for each in sorted({name} if taken else {name, top}):
                    self._follow(each, sys.modules[each], mentioned, whole)

    def _is_users(self, module: ModuleType) -> bool:
        known = vars(module)
        folders = () if known.get("__file__") else known.get("__path__", ())  # no __init__.py
        return any(map(is_users_path, folders)) or self._owns(module.__name__, module)


def _is_global(step: Step) -> bool:
    return step.name in ("LOAD_GLOBAL", "LOAD_NAME")


def _texts_in(steps: list[Step]) -> set[str]:
    return {s.value for s in steps if s.name == "LOAD_CONST" and isinstance(s.value, str)}
