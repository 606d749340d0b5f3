"""Runs on the user's own workers: a `concurrent.futures` executor or a Dask client."""

import functools
import pickle
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

from metadoe.errors import ArgumentError, MetadoeError, shown
from metadoe.running._calling import (
    Failure,
    Job,
    Outcome,
    Task,
    merge_uses_globals,
    one_thread,
    usable_cores,
)
from metadoe.running._workers._batch_queue import BatchQueue
from metadoe.running._workers._pickling import cannot_load, pack
from metadoe.running._workers._pool import Pool
from metadoe.running._workers._worker import BATCH_SECONDS, until_deadline

# A batch that has a process to itself must be long enough to pay for starting it.
_ISOLATED_SECONDS = 2.0


class _BatchOptions(NamedTuple):
    """How a batch is run. An isolated one gets a child process, which can be stopped or crash."""

    seconds: float
    timeout: float | None
    isolated: bool
    dask: bool


class _Report(NamedTuple):
    """The outcomes of a batch's first tasks; the others were not started."""

    outcomes: list[Outcome]
    seconds: float
    uses_globals: bool | None


class ExecutorPool:
    """Keeps an executor supplied with batches. It is never shut down: it is the user's."""

    def __init__(self, job: Job, executor: Any, width: int | None, timeout: float | None) -> None:
        if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
            raise ArgumentError(
                f"executor must be a concurrent.futures executor or a Dask Client, not "
                f"{shown(executor)}. For processes on this machine, pass workers=4."
            )
        self._client = executor if hasattr(executor, "get_executor") else None
        self._executor = executor if self._client is None else executor.get_executor(pure=False)
        self._job, self._worker_count, self._timeout = job, width, timeout
        self.uses_globals = job.uses_globals
        self._workers_died = False
        shared = isinstance(executor, ThreadPoolExecutor) and timeout is None
        self._payload = job if shared else pack(job)
        self._queue = BatchQueue(BATCH_SECONDS)
        self._submitted: dict[Future[_Report], tuple[list[Task], _BatchOptions]] = {}
        self._arrived: deque[tuple[Task, Outcome]] = deque()
        self._counted = (-1e9, 1)

    def outcomes(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Outcome] | None]:
        """Each task with its outcome as its batch ends, and None now and then while waiting."""
        self._queue.fill(tasks)
        while self._hand_out():
            for future in wait(self._submitted, 0.2, FIRST_COMPLETED).done:
                self._collect(future)
            yield None
            while self._arrived:
                yield self._arrived.popleft()

    def stop(self) -> list[tuple[Task, Outcome]]:
        """Cancel what has not started, and return the finished runs that were not yet read."""
        for future in list(self._submitted):
            if not future.cancel() and future.done() and future.exception() is None:
                self._collect(future)
        finished = list(self._arrived)
        self._submitted.clear()
        self._arrived.clear()
        return finished

    def _hand_out(self) -> bool:
        width, options = self._worker_count or self._count_workers(), self._batch_options()
        self._queue.seconds = options.seconds
        while len(self._submitted) < 2 * width and (batch := self._queue.take(2 * width)):
            try:
                future = self._executor.submit(_run_batch, self._payload, batch, options)
            except Exception as error:
                raise _executor_error(error) from error
            self._submitted[future] = batch, options
        return bool(self._submitted)

    def _batch_options(self) -> _BatchOptions:
        dask = self._client is not None
        # Dask draws from the global generators, which would disturb a run that relies on them.
        disturbed = dask and not self._job.takes_generator and self.uses_globals is not False
        isolated = disturbed or self._workers_died or self._timeout is not None
        seconds = _ISOLATED_SECONDS if isolated else BATCH_SECONDS
        return _BatchOptions(seconds, self._timeout, isolated, dask)

    def _count_workers(self) -> int:
        if self._client is None:
            return getattr(self._executor, "_max_workers", None) or usable_cores()
        if time.monotonic() - self._counted[0] > 2:  # a cluster grows and shrinks
            self._counted = time.monotonic(), sum(self._client.nthreads().values()) or 1
        return self._counted[1]

    def _collect(self, future: Future[_Report]) -> None:
        batch, options = self._submitted.pop(future)
        try:
            report = future.result()
        except MetadoeError:
            raise
        except (Exception, CancelledError) as error:
            # Dask gives up on a batch once several workers have died with it. From then on
            # batches are isolated, which spares the workers and finds the run at fault.
            if type(error).__name__ != "KilledWorker" or options.isolated:
                raise _executor_error(error) from error
            self._workers_died = True
            self._queue.put_back(batch)
            return
        self._arrived.extend(zip(batch, report.outcomes, strict=False))
        self._queue.put_back(batch[len(report.outcomes) :])
        self._queue.measured(len(report.outcomes), report.seconds)
        self.uses_globals = merge_uses_globals(self.uses_globals, report.uses_globals)


def _executor_error(error: BaseException) -> MetadoeError:
    return MetadoeError(
        f"The executor stopped working ({type(error).__name__}: {error}). Start a new one. If a "
        "run crashed its process, pass workers= in its place, or add timeout=: both find that run."
    )


def _run_batch(payload: Job | bytes, tasks: list[Task], options: _BatchOptions) -> _Report:
    if isinstance(payload, bytes) and options.isolated:
        return _run_isolated(payload, tasks, options)
    job = _unpack(payload) if isinstance(payload, bytes) else payload
    threaded = threading.current_thread() is not threading.main_thread()
    if job.uses_globals is None and (options.dask or (threaded and job.takes_generator)):
        job.uses_globals = False  # finding out first would make the other threads wait
    job.beside_dask = options.dask
    with one_thread():
        start = time.monotonic()
        outcomes = [outcome for _, outcome in job.outcomes(until_deadline(tasks, options.seconds))]
    return _Report(outcomes, time.monotonic() - start, job.uses_globals)


def _run_isolated(payload: bytes, tasks: list[Task], options: _BatchOptions) -> _Report:
    pool, start = Pool(payload, 1, options.timeout), time.monotonic()
    outcomes = []
    try:
        for _, outcome in filter(None, pool.outcomes(tasks)):
            outcomes.append(outcome)
            if time.monotonic() - start > options.seconds:
                break
    finally:
        outcomes += [outcome for _, outcome in pool.stop()]
    return _Report(outcomes, time.monotonic() - start, pool.uses_globals)


@functools.lru_cache(maxsize=1)
def _unpack(payload: bytes) -> Job:
    try:
        job: Job = pickle.loads(payload)
    except Exception as error:
        raise cannot_load(Failure.of(error)) from None
    return job
