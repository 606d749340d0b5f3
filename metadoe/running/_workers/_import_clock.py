"""Keeping the time that a fresh worker spends on imports out of a run's timeout."""

import importlib
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from metadoe.running._calling import Task

# A run may spend this long on imports, so that one that hangs still ends.
IMPORT_SECONDS = 60.0


class TimeLeft(NamedTuple):
    """How long the current run may go on from now."""

    seconds: float


class ImportClock:
    """Reports the time left whenever a run starts or ends loading a module."""

    def __init__(self, timeout: float, report: Callable[[TimeLeft], None]) -> None:
        self._timeout, self._report = timeout, report
        self._thread, self._importing = threading.get_ident(), False
        self._deadline = self._allowance = 0.0
        # Both `import` and `import_module` go through this function to load a module. No public
        # hook sees both. In a Python without it, imports count as part of the run.
        machinery = vars(importlib)["_bootstrap"]
        if hasattr(machinery, "_find_and_load"):
            self._load, machinery._find_and_load = machinery._find_and_load, self._timed_load

    def timed(self, tasks: Iterable[Task]) -> Iterator[Task]:
        """The tasks, each with the clock started anew."""
        for task in tasks:
            self._deadline, self._allowance = time.monotonic() + self._timeout, IMPORT_SECONDS
            yield task
        self._deadline = 0.0

    def _timed_load(self, name: str, *arguments: Any) -> Any:
        start = time.monotonic()
        elsewhere = self._importing or threading.get_ident() != self._thread
        if elsewhere or name in sys.modules or start > self._deadline:
            return self._load(name, *arguments)
        self._importing = True
        self._report(TimeLeft(self._deadline + self._allowance - start))
        try:
            module = self._load(name, *arguments)
            # An import that fails is tried again in every run, so its time is the run's own.
            excused = min(time.monotonic() - start, self._allowance)
            self._deadline, self._allowance = self._deadline + excused, self._allowance - excused
            return module
        finally:
            self._report(TimeLeft(self._deadline - time.monotonic()))
            self._importing = False
