"""Child processes: ending them with all they started, and keeping their threads few."""

import functools
import os
import signal
import sys
from contextlib import AbstractContextManager, suppress
from typing import Any

ONE_THREAD = dict.fromkeys(
    [
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "BLIS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMEXPR_NUM_THREADS",
    ],
    "1",
)


def one_thread() -> AbstractContextManager[Any]:
    """Hold this process's BLAS and OpenMP to one thread, as a worker's are from its start.

    A sum split over more threads is rounded differently, so this keeps results bit-identical.
    """
    limit: AbstractContextManager[Any] = _thread_pools(len(sys.modules)).limit(limits=1)
    return limit


@functools.lru_cache(maxsize=1)
def _thread_pools(_modules_loaded: int) -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def kill_process_tree(pid: int) -> None:
    """Kill a process that was started in a session of its own, and its descendants."""
    import psutil

    tree = []
    with suppress(psutil.Error):
        parent = psutil.Process(pid)
        # The parent goes first, or it might take a child's death for the end of a run.
        tree = sorted(
            [parent, *parent.children(recursive=True)], key=lambda p: p.pid == os.getpid()
        )
    for member in tree:
        kill_group(member.pid)
        with suppress(psutil.Error):
            member.kill()
    kill_group(pid)


def kill_group(pid: int) -> None:
    """Kill the process group that `pid` founded, if any: it holds the orphans too."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)


def describe_exit(code: int) -> str:
    """How a process ended, from its return code."""
    with suppress(ValueError):
        return f"was killed by {signal.Signals(-code).name} (exit code {code})"
    return f"ended with exit code {code}"
