"""What a worker process does: run batches, and report each run the moment it ends."""

from __future__ import annotations

import faulthandler
import os
import pickle
import queue
import struct
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, BinaryIO, NamedTuple

from metadoe.running._calling import Command, Failure, Job, Task, kill_process_tree, unwrapped
from metadoe.running._workers._import_clock import ImportClock
from metadoe.running._workers._noticed import Noticed, warnings_kept

BATCH_SECONDS = 0.1  # longer batches cost less to send, and share out less evenly
LENGTH = struct.Struct("<Q")


class Idle(NamedTuple):
    """A worker is ready for a batch. What it did not report of the last one, it did not start."""

    seconds: float
    noticed: Noticed


def until_deadline(tasks: list[Task], seconds: float) -> Iterator[Task]:
    """The tasks of a batch, cut short if they prove much slower than the `seconds` planned."""
    deadline = time.monotonic() + 2.5 * seconds
    for task in tasks:
        yield task
        if time.monotonic() > deadline:
            return


def serve(orders: BinaryIO, reports: BinaryIO) -> None:
    """Read a job and then batches, until the parent closes the pipe or dies."""
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(orders))
        finally:
            kill_process_tree(os.getpid())

    def report(message: Any) -> None:
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        try:
            reports.write(LENGTH.pack(len(data)) + data)
            reports.flush()
        except OSError:
            kill_process_tree(os.getpid())

    listener = threading.Thread(target=listen, daemon=True)
    listener.start()
    with suppress(RuntimeError, AttributeError):  # a windowed program has no such streams
        sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
        faulthandler.enable()
    try:
        payload, timeout = inbox.get()
        job = pickle.loads(payload)
        del payload
        _work(job, inbox, report, timeout)
    except Exception as error:  # a run's own errors never get this far
        report(Failure.of(error))
    except KeyboardInterrupt:
        report(KeyboardInterrupt())
    listener.join()


def _work(
    job: Job, inbox: queue.SimpleQueue[Any], report: Callable[[Any], None], timeout: float | None
) -> None:
    seconds, clock = 0.0, ImportClock(timeout, report) if timeout else None
    external = isinstance(unwrapped(job.simulation), Command)  # it may print new units
    with warnings_kept() as warned:
        while True:
            report(Idle(seconds, Noticed.of(job, warned)))
            tasks, start, told = inbox.get(), time.monotonic(), len(warned)
            started = until_deadline(tasks, BATCH_SECONDS)
            for (point, replication), outcome in job.outcomes(
                clock.timed(started) if clock else started
            ):
                if len(warned) > told or external:  # the next run may end this process
                    report(Noticed.of(job, warned))
                    told = len(warned)
                report((point.number, replication, outcome))
            seconds = time.monotonic() - start
