"""One step of the textbook method, as a user inspects it."""

from dataclasses import field
from typing import Any

import pandas as pd

from metadoe.display import Displayed, View, count, result
from metadoe.metamodels import Metamodel
from metadoe.plots import Axes, draw_line_search
from metadoe.surfaces import Canonical

TITLES = {
    "plane": "a plane fitted to a factorial design",
    "path": "a walk along the steepest path",
    "quadratic": "a quadratic fitted to a central composite design",
}


@result
class Step(Displayed):
    """What one step ran, fitted and decided.

    `action` is "plane", "path" or "quadratic". `runs` has the factors and the response of each run
    that the step rests on, `model` is the fit (for a path, the plane that it follows; None if too
    many runs failed), `canonical` the analysis of a quadratic, and `point` the best setting so far.
    """

    number: int
    action: str
    runs: pd.DataFrame
    model: Metamodel | None
    canonical: Canonical | None
    point: dict[str, Any]
    _facts: dict[str, Any] = field()
    _decision: str = field()

    def plot(self, ax: Axes | None = None) -> Axes:
        """The fitted contours with the design; for a path, the response at each stride."""
        if self.action == "path" or self.model is None:
            return draw_line_search(ax, self.runs)
        return self.model.plot(ax=ax)

    def _view(self) -> View:
        *names, response = self.runs.columns
        means = self.runs.groupby(names, sort=False)[response].mean().reset_index()
        facts = {"data": f"{count(len(self.runs), 'run')} at {count(len(means), 'point')}"}
        return View(
            f"Step {self.number}: {TITLES[self.action]}",
            facts | self._facts,
            {"Mean at each point": means},
            finding=self._decision,
        )
