"""The engine behind `run` and the sequential searches."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterable, Mapping
from types import TracebackType
from typing import Any, Self

import pandas as pd

from metadoe.designs import Design
from metadoe.display import number
from metadoe.errors import MetadoeError, one_of, positive, warn, whole_number
from metadoe.factors import Factors, FactorsLike
from metadoe.running._job import Job, name_of
from metadoe.running._ledger import Ledger
from metadoe.running._outcomes import Failure, Outcome, Responses, Task
from metadoe.running._progress import Progress
from metadoe.running._results import Record, Results, current_versions
from metadoe.running._streams import GlobalState, Point, label_of


class SimulationError(MetadoeError):
    """A run failed. `.results` holds the runs that had finished, and this one as a failure."""

    results: Results


class Runner:
    """Runs a simulation at settings that need not be known in advance.

    As a context manager it keeps workers and store open. An error or interrupt that leaves the
    block gets the runs finished so far as `.results`.
    """

    def __init__(
        self,
        simulation: Callable[..., Any],
        factors: FactorsLike,
        *,
        seed: int | None = None,
        fixed: Mapping[str, Any] | None = None,
        workers: int = 1,
        executor: Any = None,
        store: Any = None,
        on_error: str = "raise",
        timeout: float | None = None,
        progress: bool | None = False,
    ) -> None:
        self.factors = Factors(factors)
        self._job = Job(simulation, self.factors, fixed)
        self._stop_at_failure = one_of("on_error", on_error, ["raise", "record"]) == "raise"
        self._progress = Progress(progress)
        self.seed = secrets.randbits(48) if seed is None else whole_number("seed", seed)
        if timeout is not None:
            positive("timeout", timeout)
        self._ledger = Ledger()
        self._design: Design | None = None
        self._points: list[Point] = []
        self._visited: dict[tuple[str, bool], Point] = {}
        self._answers: dict[tuple[int, int], Outcome] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self._progress.close()
        if error is None and self._job.takes_generator and self._job.uses_globals:
            warn(
                f"{name_of(self._job.simulation)}() is handed its random numbers, but also draws "
                "from the global random or np.random, which may not repeat from call to call. "
                "Draw everything from rng or streams."
            )
        if isinstance(error, SimulationError | KeyboardInterrupt) and self._points:
            vars(error)["results"] = self.results()

    def evaluate(
        self, settings: list[dict[str, Any]], replications: list[int], *, common: bool
    ) -> list[Responses | None]:
        """The responses of one run for each entry, or None for a recorded failure.

        A run that was asked for before is answered from memory, since it would come out the same.
        """
        keys, new = [], {}
        for setting, replication in zip(settings, replications, strict=True):
            label = label_of(setting)
            point = self._visited.get((label, common))
            if point is None:
                point = Point.of(self.seed, len(self._points), dict(setting), label, 0, common)
                self._visited[label, common] = point
                self._points.append(point)
            keys.append(key := (point.number, int(replication)))
            if key not in self._answers:
                new[key] = point, key[1]

        def keep(task: Task, outcome: Outcome) -> None:
            self._answers[task[0].number, task[1]] = outcome
            self._ledger.add(task, outcome)

        self._execute(new.values(), len(new), keep)
        answers = [self._answers[key] for key in keys]
        return [None if isinstance(answer, Failure) else dict(answer) for answer in answers]

    def adopt(self, design: Design, *, common: bool) -> None:
        """Make the rows of a design the points that `replicate` runs."""
        seen: dict[str, int] = {}
        for row, setting in enumerate(self.factors.settings(design.points)):
            label = label_of(setting)
            seen[label] = repeat = seen.get(label, -1) + 1
            self._points.append(Point.of(self.seed, row, setting, label, repeat, common))
        self._design = design

    def replicate(self, wanted: Mapping[int, range]) -> None:
        """Run these replications of these rows of the design, the earliest replications first."""
        rows = [(self._points[row], span) for row, span in wanted.items()]
        first = min(span.start for span in wanted.values())
        last = max(span.stop for span in wanted.values())
        tasks = ((point, r) for r in range(first, last) for point, span in rows if r in span)
        self._execute(tasks, sum(map(len, wanted.values())), self._ledger.add)

    def results(self) -> Results:
        """All runs so far."""
        design = self._design
        if design is None:
            settings = [point.setting for point in self._points]
            design = Design(pd.DataFrame(settings, columns=list(self.factors)), self.factors)
        record = Record(
            seed=self.seed,
            fixed=self._job.fixed,
            repeats=[point.repeat for point in self._points],
            common=[point.common for point in self._points],
            versions=current_versions(),
        )
        return Results(design, self._ledger.responses(), self._ledger.failures, record)

    def _execute(
        self, tasks: Iterable[Task], total: int, keep: Callable[[Task, Outcome], None]
    ) -> None:
        progress = self._progress
        progress.total += total
        progress.show()
        callers = GlobalState()
        try:
            for task, outcome in self._job.outcomes(tasks):
                keep(task, outcome)
                progress.done += 1
                if isinstance(outcome, Failure):
                    progress.failed += 1
                    if self._stop_at_failure:
                        raise _stopped(task, outcome) from outcome.error
                progress.show()
        finally:
            callers.restore()


def _stopped(task: Task, failure: Failure) -> SimulationError:
    point, replication = task
    return SimulationError(
        f"The run at {number(point.setting, 12)} (point {point.number}, replication "
        f"{replication}) failed: {failure.cause}\n"
        "Pass on_error='record' to carry on past failures. The finished runs are in this "
        "error's .results."
    )
