"""One thread for numerical libraries in every run, wherever it takes place.

A sum that is split over more threads is rounded differently, so this keeps results bit-identical.
"""

import ctypes
import functools
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from metadoe.running._calling._processes import usable_cores

_ACCELERATE = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
_SINGLE_THREADED = 1  # of Accelerate's BLAS_THREADING
# The variable that each library reads as it loads, by threadpoolctl's name for the library.
_VARIABLES = {
    "openmp": "OMP_NUM_THREADS",
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
    "numexpr": "NUMEXPR_NUM_THREADS",
}


def thread_variables() -> dict[str, str]:
    """The environment variables that hold a library to one thread from the moment it loads."""
    # Where this process cannot limit Accelerate, no worker does, or their results would differ.
    apple = [] if sys.platform == "darwin" and not _accelerate() else ["VECLIB_MAXIMUM_THREADS"]
    return dict.fromkeys([*_VARIABLES.values(), *apple], "1")


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS and OpenMP to one thread, also those that load later or in a child process."""
    # OpenMP and Accelerate keep a setting for each thread; the others have one for the process.
    with _PROCESS_LIMIT, _thread_pools(len(sys.modules))[1].limit(limits=1), ExitStack() as stack:
        if accelerate := _accelerate():
            stack.callback(accelerate.BLASSetThreading, accelerate.BLASGetThreading())
            accelerate.BLASSetThreading(_SINGLE_THREADED)
        yield


class _ProcessLimit:
    """Limits on the whole process. The first to enter sets them; the last to leave lifts them."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                variables = thread_variables()
                self._libraries = _thread_pools(len(sys.modules))[0]
                self._limit = self._libraries.limit(limits=1, user_api="blas")
                self._before = {name: os.environ.get(name) for name in variables}
                os.environ.update(variables)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                for name, value in self._before.items():
                    if value is None:
                        os.environ.pop(name, None)
                    else:
                        os.environ[name] = value
                self._limit.restore_original_limits()
                self._free_new_libraries()

    def _free_new_libraries(self) -> None:
        """Give a library that loaded meanwhile the threads that it would have taken."""
        known = {library.filepath for library in self._libraries.lib_controllers}
        for library in _thread_pools(len(sys.modules))[0].lib_controllers:
            if library.filepath not in known:
                names = [_VARIABLES.get(library.internal_api, ""), "OMP_NUM_THREADS"]
                asked = [int(os.environ[n]) for n in names if os.environ.get(n, "").isdecimal()]
                library.set_num_threads(asked[0] if asked else usable_cores())


_PROCESS_LIMIT = _ProcessLimit()


@functools.lru_cache(maxsize=1)
def _thread_pools(_modules_loaded: int) -> tuple[Any, Any]:
    """A controller of all the loaded libraries, and one of OpenMP alone."""
    from threadpoolctl import ThreadpoolController

    controller = ThreadpoolController()
    return controller, controller.select(user_api="openmp")


@functools.cache
def _accelerate() -> Any:
    """Apple's BLAS, which threadpoolctl cannot limit, if it has its own switch (macOS 15 on)."""
    if sys.platform == "darwin":
        with suppress(OSError):
            library = ctypes.CDLL(_ACCELERATE)
            if hasattr(library, "BLASSetThreading"):
                return library
    return None
