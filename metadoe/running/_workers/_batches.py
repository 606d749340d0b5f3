"""What one of an executor's workers does with a batch.

Threads share the globals of every module, the global generators among them. So a thread, which is
what Dask runs a task in, hands its batch to a child process, and keeps that for the next batch.
"""

import os
import pickle
import platform
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from metadoe.running._calling import Failure, Job, Outcome, Task, one_thread
from metadoe.running._workers._noticed import Noticed, Warned, warnings_kept
from metadoe.running._workers._pickling import cannot_load
from metadoe.running._workers._pool import Pool
from metadoe.running._workers._worker import BATCH_SECONDS, until_deadline

# A worker forgets a call that has sent it nothing for this long, in case the caller has died.
_IDLE_SECONDS = 10.0


class Batch:
    """Tasks of one call. It is no tuple, because Dask would search a tuple for its own keys."""

    def __init__(self, call: str, tasks: list[Task], timeout: float | None) -> None:
        self.call, self.tasks, self.timeout = call, tasks, timeout


class Report(NamedTuple):
    """The outcomes of a batch's first tasks; the others were not started."""

    outcomes: list[Outcome]
    seconds: float
    noticed: Noticed


class JobWanted(NamedTuple):
    """The answer of a worker that does not have the call's job yet."""

    worker: str


class _Call:
    """What this process keeps for one call: its job, and the child processes that are free."""

    def __init__(self, payload: bytes) -> None:
        self.payload = payload
        self.job: Job | None = None
        self.free: list[Pool] = []
        self.running, self.last_used = 0, time.monotonic()
        self.ended = threading.Event()


_calls: dict[str, _Call] = {}
_ended: deque[str] = deque(maxlen=100)
_lock = threading.Condition()


def run_batch(batch: Batch, payload: bytes | None) -> Report | JobWanted:
    """Run a batch. The pickled job is needed only the first time in each process."""
    with _lock:
        if batch.call in _ended:
            return Report([], 0.0, Noticed())
        if batch.call not in _calls:
            if payload is None:
                return JobWanted(f"{platform.node()} {os.getpid()}")
            _calls[batch.call] = _Call(payload)
            threading.Thread(target=_forget_when_idle, args=(batch.call,), daemon=True).start()
        call = _calls[batch.call]
        call.running += 1
    try:
        if batch.timeout or threading.current_thread() is not threading.main_thread():
            return _run_in_child(call, batch)
        call.job = call.job or _unpack(call.payload)
        with warnings_kept() as warned:
            return _run_here(call.job, batch, warned)
    finally:
        with _lock:
            call.running, call.last_used = call.running - 1, time.monotonic()
            _lock.notify_all()


def run_in_thread(batch: Batch, own_job: Callable[[], Job]) -> Report:
    """Run a batch of a job that cannot leave this process."""
    job = own_job()
    if job.uses_globals is None and job.takes_generator:
        job.uses_globals = False  # finding out first would make the other threads wait
    return _run_here(job, batch, [])  # a thread's warnings reach the caller by themselves


def end_call(name: str) -> None:
    """Stop a call's runs in this process, and end its child processes."""
    with _lock:
        _ended.append(name)
        _forget(name)


def _forget(name: str) -> None:
    if call := _calls.pop(name, None):
        call.ended.set()
        _lock.wait_for(lambda: not call.running, 2)
        while call.free:
            call.free.pop().stop()


def _forget_when_idle(name: str) -> None:
    call = _calls.get(name)
    while call and not call.ended.wait(1):
        with _lock:
            if not call.running and time.monotonic() - call.last_used > _IDLE_SECONDS:
                _forget(name)


def _run_here(job: Job, batch: Batch, warned: list[Warned]) -> Report:
    with one_thread():
        start = time.monotonic()
        done = job.outcomes(until_deadline(batch.tasks, BATCH_SECONDS))
        outcomes = [outcome for _, outcome in done]
    return Report(outcomes, time.monotonic() - start, Noticed.of(job, warned))


def _run_in_child(call: _Call, batch: Batch) -> Report:
    with _lock:
        pool = call.free.pop() if call.free else Pool(call.payload, 1, batch.timeout)
    start, outcomes = time.monotonic(), []
    try:
        for finished in pool.outcomes(batch.tasks, seconds=2.5 * BATCH_SECONDS):
            if finished:
                outcomes.append(finished[1])
            if call.ended.is_set():
                break
    except BaseException:
        pool.stop()
        raise
    with _lock:
        if call.ended.is_set():
            pool.stop()
        else:
            call.free.append(pool)
    return Report(outcomes, time.monotonic() - start, pool.noticed)


def _unpack(payload: bytes) -> Job:
    try:
        job: Job = pickle.loads(payload)
    except Exception as error:
        raise cannot_load(Failure.of(error)) from None
    return job
