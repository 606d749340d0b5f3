"""What a search ends in: a setting, confirmed by fresh runs, and the path that led to it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metadoe.display import Displayed, View, count, number, result, span
from metadoe.errors import listing, warn
from metadoe.factors import Array
from metadoe.outputs import Interval, doubts_about, interval_among
from metadoe.plots import Axes, Trail, draw_search_path, draw_search_progress
from metadoe.running import Results, caveats_of, doubts_of, free_name
from metadoe.search._objective import Objective, mean_of
from metadoe.search._step import Step
from metadoe.seeding import seed_in_words


class HistoryRow(NamedTuple):
    """One row of a search's history. `point` is coded, and `radius` in coded units."""

    runs: int
    action: str
    point: Array
    predicted: float
    radius: float


@result
class Optimum(Displayed):
    """The best setting that `md.optimize` found.

    `estimate` and its 95% `interval` are for the mean response at `point`, from runs made after the
    point was chosen. `kind` is "maximum", "minimum", "ridge", "saddle", "boundary", "target" or
    "unresolved". `history` has a row for each step, `results` holds every run, and `steps` has the
    textbook method's steps in full.
    """

    point: dict[str, Any]
    estimate: float
    interval: Interval
    kind: str
    response: str
    goal: str | float
    results: Results
    steps: tuple[Step, ...]
    _stops: Sequence[HistoryRow] = field()
    _budget: int = field()
    _confirming: int = field()
    _notes: Sequence[str] = field()

    @property
    def history(self) -> pd.DataFrame:
        """After each step: the `runs` so far, the `action`, the best setting, and what was
        `predicted` there. `radius` is the region's half-width, as a share of the whole box's.
        """
        factors, rows = self.results.factors, pd.DataFrame(self._stops)
        points = factors.decode(np.array(rows.pop("point").tolist()))
        rows.columns = [free_name(name, factors) for name in rows.columns]
        table = pd.concat([rows.iloc[:, :2], points, rows.iloc[:, 2:]], axis=1)
        return table.rename_axis(free_name("step", factors))

    def plot(self, x: str | None = None, y: str | None = None, *, ax: Axes | None = None) -> Axes:
        """The search's path among its runs, over two factors; for one, over it and the response."""
        results = self.results
        runs = results.runs[[*results.factors, self.response]]
        path = self.history[list(results.factors)]
        end = (self.estimate, self.interval.low, self.interval.high)
        trail = Trail(runs, results.failures, path, self.response, end)
        return draw_search_path(ax, results.factors, trail, (x, y))

    def plot_progress(self, *, ax: Axes | None = None) -> Axes:
        """The response predicted at the best setting so far, against the runs spent."""
        runs, predicted = np.array([(row.runs, row.predicted) for row in self._stops]).T
        end = (self.estimate, self.interval.low, self.interval.high)
        return draw_search_progress(ax, runs, predicted, end, self.response)

    def _view(self) -> View:
        facts = {
            "setting": self.results.factors.describe(self.point),
            "estimate": self.estimate,
            "95% interval": span(self.interval.low, self.interval.high),
            "kind": self.kind,
            "runs": f"{self._stops[-1].runs:,} of {self._budget:,}, "
            f"the last {self._confirming} to confirm",
            "seed": seed_in_words(self.results.seed, doubts_of(self.results)),
        }
        aim = {"max": "the highest", "min": "the lowest"}.get(str(self.goal))
        title = f"{aim} {self.response}" if aim else f"{self.response} = {number(self.goal)}"
        caveats = [*caveats_of(self.results), *doubts_about(self.interval)]
        ends = (self.interval.low, self.interval.high)
        if self.interval.method == "exact" and self.estimate in ends and self.kind != "unresolved":
            caveats.append(
                f"Every confirmation run gave {number(self.estimate)}, so the verdict is "
                "unreliable: so few runs cannot tell this setting from others that do much worse."
            )
        return View(f"Search for {title}", facts, {}, self._notes, self._finding(), caveats)

    def _finding(self) -> str:
        where, value = self.results.factors.describe(self.point), number(self.estimate)
        if self.interval.method == "exact":  # A share of few runs is often just 0 or 1.
            value += f" ({span(self.interval.low, self.interval.high)})"
        if self.kind == "unresolved":
            return (
                f"The search has not converged. Its best setting so far, {where}, gives {value}. "
                "Raise the budget, or narrow the bounds."
            )
        if self.kind == "target" and self.interval.method == "exact":
            target = number(self.goal)
            return (
                f"{self.response} is {value} at {where}, which agrees with the target of {target}."
            )
        if self.kind == "target":
            return f"{self.response} meets the target of {number(self.goal)} at {where}."
        if isinstance(self.goal, str):
            most = "highest" if self.goal == "max" else "lowest"
            found = f"The {most} {self.response} found is {value}, at {where}"
        else:
            found = (
                f"The target of {number(self.goal)} is out of reach: the nearest {self.response} "
                f"found is {value}, at {where}"
            )
        if self.kind == "boundary":
            coded = zip(self.results.factors, self._stops[-1].point, strict=True)
            held = [n for n, x in coded if abs(x) > 0.99 and not self.results.factors.is_text(n)]
            edge = f"the bounds of {listing(held)}" if held else "settings at which runs fail"
            return f"{found}, up against {edge}."
        remarks = {
            "ridge": "; it lies on a ridge, along which other settings do about as well",
            "saddle": "; the surface there is a saddle, so better settings may lie farther off",
        }
        return f"{found}{remarks.get(self.kind, '')}."


def confirm(
    objective: Objective,
    point: Array,
    kind: str,
    history: Sequence[HistoryRow],
    notes: Sequence[str] = (),
    steps: Sequence[Step] = (),
) -> Optimum:
    """Run `point` afresh. `kind` "minimum" stands for the best of the loss, whatever the goal."""
    searched, notes = objective.used, list(notes)
    y = objective.fresh(np.tile(point, (2 if _is_exact(objective) else objective.reserve, 1)))
    if not _is_exact(objective):
        y = np.append(y, objective.fresh(np.tile(point, (objective.reserve - len(y), 1))))
    planned = len(y)
    if objective.failed == objective.used:
        raise objective.all_failed_error()
    y = y[np.isfinite(y)]
    results = objective.runner.results()
    responses = results.runs[objective.response].to_numpy(dtype=float)
    interval = _interval(y, results.runs[objective.response], _is_exact(objective))
    notes += _notes(objective, interval, planned)
    if objective.failed and objective.warns:
        warn(f"{_failures(objective)} Pass on_error='record' if that is expected.")
    kind = _verdict(kind, interval, objective, responses)
    return Optimum(
        point=objective.settings(point)[0],
        estimate=interval.estimate,
        interval=interval,
        kind=kind,
        response=objective.response,
        goal=objective.goal,
        results=results,
        steps=tuple(steps),
        _stops=[
            *history,
            HistoryRow(objective.used, "confirm", point, interval.estimate, math.nan),
        ],
        _budget=objective.budget,
        _confirming=objective.used - searched,
        _notes=notes,
    )


def _failures(objective: Objective) -> str:
    return f"{objective.failed} of {count(objective.used, 'run')} failed; see .results.failures."


def _notes(objective: Objective, interval: Interval, planned: int) -> Iterator[str]:
    if objective.failed:
        yield _failures(objective)
    if interval.n < planned:
        lost = planned - interval.n
        yield f"{lost} of {planned} confirmation runs failed. The estimate covers only the others."


def _verdict(kind: str, interval: Interval, objective: Objective, responses: Array) -> str:
    """The search's verdict, checked against the confirmation runs and put in the goal's terms."""
    target = objective.target
    if interval.n < 2 or not (np.ptp(responses) or _is_exact(objective)):
        return "unresolved"
    if target is None:
        return "maximum" if (kind, objective.goal) == ("minimum", "max") else kind
    # The point has an error of its own, so a target just outside the interval is still met.
    end = interval.high if target > interval.estimate else interval.low
    miss, half = abs(interval.estimate - target), abs(end - interval.estimate)
    slack = 1e-4 * np.ptp(np.percentile(responses, [0, 75]))
    # The interval of a chance is so wide that twice its width would meet nearly any target.
    near = miss <= (1 if interval.method == "exact" else 2) * half + slack
    if miss + interval.half_width <= slack or (kind != "unresolved" and near):
        return "target"
    if kind == "minimum" and interval.estimate < target:
        return "maximum"
    return "unresolved" if kind == "target" else kind


def _is_exact(objective: Objective) -> bool:
    """Whether the simulation can be taken for deterministic, and not for one with rare events."""
    if not objective.deterministic or objective.runner.hands_out_random_numbers:
        return False
    if objective.failed == objective.used:  # There is no response to look at.
        return True
    # It may still draw from a global generator, and then a run repeats itself most easily as a
    # 0 or 1, or as the 0 of a rare count or cost.
    y = objective.runner.results().runs[objective.response].to_numpy(dtype=float)
    return not (np.isin(y, (0, 1)).all() or np.mean(y == 0) > 0.5)


def _interval(y: Array, responses: pd.Series, exact: bool) -> Interval:
    """The interval from the confirmation runs `y`. All the `responses` show what values occur."""
    if len(y) < 2:
        return Interval(mean_of(y), math.nan, math.nan, 0.95, len(y), "t")
    if exact:
        guess = "Repeated runs agreed exactly, so the simulation is taken to be deterministic."
        value = float(y[0])
        return Interval(value, value, value, 0.95, len(y), "t", _caveats=(guess,), _values=y)
    return interval_among(y, responses)
