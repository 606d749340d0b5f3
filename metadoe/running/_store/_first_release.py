"""The digests that the first release stored, for comparing a study with one of its stores."""

import importlib.util
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PurePath
from types import FunctionType, ModuleType
from typing import Any

from metadoe.running._calling import Job, is_users
from metadoe.running._store._bytecode import codes_in, names_assigned, steps_of
from metadoe.running._store._files import file_digest
from metadoe.running._store._values import INTERNAL, WARN_ONLY, closure_of, digest
from metadoe.running._store._walk import BasicWalk


def first_release_parts(job: Job) -> dict[str, str]:
    walk = _FirstReleaseWalk(job.simulation)
    walk.study(job)
    return walk.parts


class _FirstReleaseWalk(BasicWalk):
    def _contents(self, value: Any) -> Iterable[str]:
        # That release mixed a user's `np` with that of a ready simulation.
        if isinstance(value, ModuleType) and self._own_package == "metadoe":
            return [INTERNAL + value.__name__]
        return super()._contents(value)

    def _place(self, name: str, value: str | PurePath) -> None:
        self.parts.setdefault(name, WARN_ONLY + digest([Path(value).name]))

    def _file(self, path: str) -> str:
        return file_digest(path)

    def _function(self, name: str, value: FunctionType) -> None:
        codes = [(code, steps_of(code, first_release=True)) for code in codes_in(value.__code__)]
        texts = [self._instructions(code, steps) for code, steps in codes]
        self._part(f"{name}()", [texts, value.__defaults__, value.__kwdefaults__])
        used = [step for _, steps in codes for step in steps]
        mentioned = sorted({word for code, _ in codes for word in code.co_names})
        read = {step.value for step in used if step.name in ("LOAD_GLOBAL", "LOAD_NAME")}
        found = {word: value.__globals__[word] for word in read & value.__globals__.keys()}
        found |= closure_of(value)
        for word in sorted(found.keys() - names_assigned(used)):
            self._follow(word, found[word], mentioned)
        for step in used:
            if step.name == "IMPORT_NAME":
                self._imported(step.value, value.__globals__.get("__package__"))

    def _follow(self, name: str, value: Any, mentioned: list[str]) -> None:
        self._part(name, value)
        users = isinstance(value, ModuleType) and self._owns(value.__name__, value)
        for word in mentioned if users and name.count(".") < 4 else ():
            if word in vars(value) and not word.startswith("__"):
                self._follow(f"{name}.{word}", vars(value)[word], mentioned)

    def _imported(self, name: str, package: str | None) -> None:
        for full in (name, f"{package}.{name}"):
            with suppress(ImportError, ValueError, AttributeError):
                top: Any = importlib.util.find_spec(full.partition(".")[0])
                if top.origin.endswith(".py") and is_users(importlib.util.module_from_spec(top)):
                    spec: Any = importlib.util.find_spec(full)
                    self.parts[f"the module {full}"] = file_digest(spec.origin)
