"""A job as bytes for another process."""

import functools
import inspect
import io
import os
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any

from metadoe.errors import ArgumentError
from metadoe.running._calling import Failure, Job, is_users, name_of, unwrapped
from metadoe.seeding import global_generators

_CACHED = type(functools.cache(len))


def pack(job: Job, reference: Callable[[Any], Any] | None = None) -> bytes:
    """Pickle a job, with the code of notebooks, scripts and the simulation's own file inside.

    Sending that file's functions whole spares each worker its imports, and carries over what was
    assigned to its globals since it was loaded. `reference` is the pickler's `persistent_id`.
    """
    own = {name: module for name, module in list(sys.modules.items()) if is_users(module)}
    needed = [module for module in own.values() if not _importable(module)]
    home = own.get(getattr(unwrapped(job.simulation), "__module__", ""))
    if home is not None and _can_be_copied(home, list(own.values())):
        with suppress(Exception):
            return _dump(job, [*needed, home], reference)
    try:
        return _dump(job, needed, reference)
    except Exception as error:
        raise ArgumentError(
            f"{name_of(job.simulation)}() cannot be sent to another process: {error}. Create that "
            "object inside the simulation, or run without workers=, executor= and timeout=."
        ) from error


def cannot_load(failure: Failure) -> ArgumentError:
    return ArgumentError(
        f"A worker could not load the simulation: {failure.cause}. "
        "Install what it imports where the workers run, or define it in the calling script."
    )


def _importable(module: ModuleType) -> bool:
    """Whether importing the module's name anew would load its file."""
    parts, folders = module.__name__.split("."), None
    try:
        for depth in range(1, len(parts) + 1):
            name = ".".join(parts[:depth])
            spec = next(filter(None, (finder.find_spec(name, folders) for finder in sys.meta_path)))
            folders = list(spec.submodule_search_locations or ())
        return os.path.samefile(str(spec.origin), str(module.__file__))
    except Exception:
        return False


def _can_be_copied(home: ModuleType, modules: list[ModuleType]) -> bool:
    """Whether copies of a module's functions behave as the module itself does."""
    try:
        if re.search(r"\b(globals|eval|exec)\(|sys\.modules", inspect.getsource(home)):
            return False
    except (OSError, TypeError):
        return False
    return not any(
        value is home or (callable(value) and getattr(value, "__module__", 0) == home.__name__)
        for module in modules
        if module is not home and module is not sys.modules["__main__"]
        for value in list(vars(module).values())
    )


def _dump(job: Job, whole: list[ModuleType], reference: Callable[[Any], Any] | None) -> bytes:
    import cloudpickle

    names = {"__main__", *(module.__name__ for module in whole)}

    shared_generators = global_generators()

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            for which, shared in enumerate(shared_generators):
                if value is shared:  # a copy would not be the one that each run finds seeded
                    return _global_generator, (which,)
            if isinstance(value, _CACHED) and value.__module__ in names:
                return _cached, (value.__wrapped__, value.cache_parameters())
            if isinstance(value, ModuleType) and value in whole and _importable(value):
                # A copy of the module would not share its globals with copies of its functions.
                raise pickle.PicklingError(f"the module {value.__name__} is used as a whole")
            return super().reducer_override(value)

    if reference:
        Pickler.persistent_id = staticmethod(reference)
    file = io.BytesIO()
    with _by_value(whole):
        Pickler(file, pickle.HIGHEST_PROTOCOL).dump(job)
    return file.getvalue()


def _global_generator(which: int) -> Any:
    return global_generators()[which]


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


@contextmanager
def _by_value(modules: list[ModuleType]) -> Iterator[None]:
    import cloudpickle

    before = cloudpickle.list_registry_pickle_by_value()
    added = {m.__name__: m for m in modules if m.__name__ in sys.modules.keys() - before}
    for module in added.values():
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added.values():
            with suppress(ValueError):  # another thread got there first
                cloudpickle.unregister_pickle_by_value(module)
