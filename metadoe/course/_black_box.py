"""The student's side: a simulation with a hidden inside and a counted budget."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from metadoe.course._documents import MAX_SEED, Handout, PathLike, Run, Submission
from metadoe.course._log import Log
from metadoe.course._problems import PROBLEMS, RESPONSE
from metadoe.display import Displayed, View, count
from metadoe.errors import ArgumentError, MetadoeError, whole_number
from metadoe.factors import Factor
from metadoe.running import Meter, as_path, meter_of


class BlackBox(Displayed):
    """A student's own simulation, opened from the handout file. Pass it to `run` or `optimize`.

    A run is a setting with a seed. Each new one costs one unit of the budget, and an identical
    one is free and gives the same yield. Without a `seed`, `run` and `optimize` use 0 for a box.
    A factor that is left out stays in the middle of its range. The log of runs and the submission
    go into `folder`, by default the handout's.
    """

    def __init__(self, handout: PathLike, *, folder: PathLike | None = None) -> None:
        path = as_path("handout", handout)
        try:
            self._handout = Handout.read(path)
        except ArgumentError as error:
            raise ArgumentError(
                f"{str(handout)!r} {error}. Open the handout file as the lecturer gave it to you."
            ) from None
        self._grant = self._handout.grant
        self._problem = PROBLEMS[self._grant.assignment](self._handout.secret)
        self._folder = path.parent if folder is None else as_path("folder", folder)
        self._log = Log(self._folder / self._grant.file_name("runs.sqlite"), self._grant.course)
        self._log.create()

    def __call__(self, *, seed: int = 0, **setting: float) -> dict[str, float]:
        values, seed = self._problem.setting(setting), whole_number("seed", seed)
        if seed > MAX_SEED:
            raise ArgumentError(f"seed must be at most 2**53, not {seed}.")
        if not self._log.charge(values, seed, self.budget):
            raise MetadoeError(
                f"The budget of {count(self.budget, 'run')} is spent. The box's .runs holds every "
                "run so far, and each can be repeated with its seed. Hand in with .submit()."
            )
        return {RESPONSE: self._problem.run(values, seed)}

    @property
    def student(self) -> str:
        """Whose box this is."""
        return self._grant.student

    @property
    def factors(self) -> dict[str, Factor]:
        """Each factor's range. The box refuses settings outside it."""
        return dict(self._problem.factors)

    @property
    def budget(self) -> int:
        """How many different runs are allowed."""
        return self._grant.budget

    @property
    def remaining(self) -> int:
        """How many new runs are left."""
        return max(self.budget - len(self._log.runs()), 0)

    @property
    def runs(self) -> pd.DataFrame:
        """Every run so far, from any notebook or process: the factors, then the yield."""
        rows = [[*run.setting, run.response] for run in self._runs()]
        return pd.DataFrame(rows, columns=[*self.factors, RESPONSE], dtype=float)

    def submit(self, answer: Mapping[str, Any]) -> Path:
        """Write the file to hand in, with the answer and every run. A later call replaces it."""
        given = answer.to_dict() if isinstance(answer, pd.Series) else answer
        submission = Submission(self._grant, self._problem.answer(given), self._runs())
        return submission.write(self._folder, self._handout.secret)

    def _check_affordable(self, calls: Iterable[Mapping[str, Any]]) -> None:
        paid, left = set(self._log.runs()), self.remaining
        new = set()
        for call in map(dict, calls):
            seed = call.pop("seed")
            if (run := (self._problem.setting(call), seed)) not in paid:
                new.add(run)
            if len(new) > left:
                raise MetadoeError(
                    f"This needs more new runs than the {left:,} left of the budget of "
                    f"{self.budget:,}, so none was made. Use fewer points or replications."
                )

    def _uncharged(self, *, seed: int = 0, **setting: float) -> dict[str, float]:
        return {RESPONSE: self._problem.run(self._problem.setting(setting), seed)}

    def _runs(self) -> list[Run]:
        return [Run(*run, self._problem.run(*run)) for run in self._log.runs()]

    def _view(self) -> View:
        rows = {name: [each.low, each.high, each.unit] for name, each in self.factors.items()}
        ranges = pd.DataFrame(rows.values(), list(rows), ["low", "high", "unit"])
        return View(
            f"Black box for the {self._grant.assignment} assignment",
            {"student": self.student, "response": RESPONSE},
            {"": ranges.rename_axis("factor")},
            [
                self._problem.task,
                "Repeating a run is free. For new runs at a setting, give md.run another seed=.",
            ],
            f"The budget is {count(self.budget, 'run')}, with {self.remaining:,} left.",
        )


@meter_of.register
def _meter(box: BlackBox) -> Meter:
    identity = [box._handout.secret, box.budget, str(box._log.path)]
    return Meter(0, box._check_affordable, box._uncharged, identity)
