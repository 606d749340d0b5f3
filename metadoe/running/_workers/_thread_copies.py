"""A copy of a job for each thread, for a job that cannot be sent to another process."""

import functools
import io
import pickle
import sys
import threading
from collections import deque
from collections.abc import Callable
from types import CellType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from metadoe.running._calling import Job, is_users
from metadoe.running._workers._pickling import pack

_PLAIN = (type(None), int, float, str, bytes, np.ndarray)
_CONTAINERS = (Job, dict, list, tuple, set, frozenset, deque, SimpleNamespace)
_WRAPPERS = (FunctionType, MethodType, CellType, functools.partial, type(functools.cache(len)))


def copy_for_each_thread(job: Job) -> Callable[[], Job]:
    """A function that returns the calling thread's own copy of the job.

    The copies share only classes, modules, and the objects of libraries that cannot be pickled,
    such as a lock or a connection.
    """
    shared: list[Any] = []
    own = threading.local()

    def reference(value: Any) -> int | None:
        if not _is_shared(value):
            return None
        shared.append(value)
        return len(shared) - 1

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, number: int) -> Any:
            return shared[number]

    def own_job() -> Job:
        if not hasattr(own, "job"):
            own.job = Unpickler(io.BytesIO(payload)).load()
        copy: Job = own.job
        return copy

    payload = pack(job, reference)
    return own_job


def _is_shared(value: Any) -> bool:
    import cloudpickle

    # To load a copy of a class here would overwrite the methods of the original.
    if isinstance(value, type | ModuleType):
        return True
    if isinstance(value, (*_PLAIN, *_CONTAINERS, *_WRAPPERS)):
        return False
    module = type(value).__module__
    try:
        if module == "__main__" or is_users(sys.modules.get(module)):
            value.__reduce_ex__(pickle.HIGHEST_PROTOCOL)  # its parts are looked at one by one
        else:
            cloudpickle.dumps(value)
    except Exception:
        return True
    return False
