"""Selection of the best system by Kim and Nelson's fully sequential procedure."""

import functools
import hashlib
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from metadoe import errors
from metadoe.display import Displayed, View, count, number, result
from metadoe.errors import ArgumentError, listing, one_of, positive, shown, whole_number
from metadoe.factors import Array
from metadoe.outputs._intervals import percent
from metadoe.outputs._samples import as_systems, as_values, choose_response, named_values
from metadoe.plots import Axes, draw_selection

_MOST_SYSTEMS = 2_000


@result
class Selection(Displayed):
    """The `best` system, chosen from `runs` runs in all.

    If the runs gave out first, `reliable` is False and `best` only leads the `contenders`.
    """

    best: Any
    contenders: tuple[Any, ...]
    probability: float
    indifference: float
    goal: str
    seed: int | None
    _values: dict[Any, Array]
    _notes: tuple[str, ...]

    @property
    def reliable(self) -> bool:
        """Whether the procedure finished, so that the stated probability holds."""
        return len(self.contenders) == 1

    @property
    def runs(self) -> int:
        """The runs that were used, of all systems together."""
        return sum(map(len, self._values.values()))

    @property
    def table(self) -> pd.DataFrame:
        """A row for each system: its `mean`, its `runs`, and whether it is a `contender`."""
        rows = [(x.mean(), len(x), name in self.contenders) for name, x in self._values.items()]
        return pd.DataFrame(rows, pd.Index(list(self._values)), ["mean", "runs", "contender"])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Each system's running mean, up to the replication at which it dropped out."""
        return draw_selection(ax, self._values, self.contenders)

    def _view(self) -> View:
        word = "largest" if self.goal == "max" else "smallest"
        finding = (
            f"Choose {shown(self.best)}: with probability {percent(self.probability)} its mean "
            f"is the {word}, or within {number(self.indifference)} of it."
            if self.reliable
            else f"The runs gave out with {listing(self.contenders, most=6)} still in contention; "
            f"{shown(self.best)} leads, without a guarantee."
        )
        facts = {"runs": f"{self.runs:,}"} | ({} if self.seed is None else {"seed": str(self.seed)})
        title = f"Selection of the {word} mean among {count(len(self._values), 'system')}"
        return View(title, facts, {"": self.table}, self._notes, finding)


def select_best(
    systems: Any,
    *,
    goal: str,
    indifference: float,
    probability: float = 0.95,
    response: str | None = None,
    first_stage: int = 20,
    budget: int = 100_000,
    seed: int | None = None,
    common_random_numbers: bool = False,
) -> Selection:
    """Run systems until one is the best with `probability`, give or take `indifference`.

    `goal` is `"max"` or `"min"`, and `indifference` the largest gap in means that does not matter.
    `systems` maps names to simulations without factors (bind those with `functools.partial`),
    which get `rng`, `seed`, `random_state` or `streams` as under `md.run`. After `first_stage`
    runs each, those still in contention get one more run at a time, within `budget` runs in all.
    Recorded replications, in any form that `compare_all` takes, are used up in the same way.

    >>> systems = {mean: lambda rng, mean=mean: rng.normal(mean) for mean in (1, 2, 3)}
    >>> select_best(systems, goal="max", indifference=0.5, seed=1).best
    3
    """
    named, goal = as_systems(systems, response), one_of("goal", goal, ("max", "min"))
    delta = positive("indifference", indifference)
    sure = errors.probability("probability", probability)
    first, k = whole_number("first_stage", first_stage, 2), len(named)
    if not 2 <= k <= _MOST_SYSTEMS or sure <= 1 / k:
        raise ArgumentError(
            f"Selection needs 2 to {_MOST_SYSTEMS:,} systems and a probability above that of "
            f"a guess, not {count(k, 'system')} and {sure:g}."
        )
    seed = (
        int(np.random.default_rng().integers(2**31)) if seed is None else whole_number("seed", seed)
    )
    draws: list[Callable[[int], float]] = []
    available = np.full(k, math.inf)
    for i, (name, system) in enumerate(named.items()):
        if callable(system):
            key = (seed, 0 if common_random_numbers else i + 1)
            draws.append(_Simulated(name, system, response, key))
        else:
            recorded = as_values(shown(name), system)
            draws.append(recorded.item)
            available[i] = len(recorded)
    first = int(min(first, available.min()))
    if whole_number("budget", budget) < first * k:
        raise ArgumentError(
            f"A budget of {budget:,} runs does not cover a first stage of {first} for each of "
            f"{k} systems. Raise it to at least {first * k:,}, or lower first_stage."
        )

    sign = 1 if goal == "max" else -1
    values = [[draw(r) for r in range(first)] for draw in draws]
    start = sign * np.array(values)
    heights = _triangle_heights(start, delta, sure)
    alive, sums, r, used = np.arange(k), start.sum(axis=1), first, first * k
    notes = []
    while True:
        allowance = np.maximum(heights[np.ix_(alive, alive)] - delta * r / 2, 0)
        stays = (sums[alive, None] >= sums[alive] - allowance).all(axis=1)
        alive = alive[stays]
        if not allowance[np.ix_(stays, stays)].any():
            break
        if used + len(alive) > budget or r >= available[alive].min():
            most = math.ceil(2 * heights[np.ix_(alive, alive)].max() / delta)
            notes.append(f"A decision may take up to {most:,} runs of each contender.")
            break
        for i in alive:
            values[i].append(draws[i](r))
            sums[i] += sign * values[i][-1]
        r, used = r + 1, used + len(alive)

    names = list(named)
    contenders = [names[i] for i in sorted(alive, key=lambda i: -sums[i])]
    if len(contenders) > 1 and not notes:
        notes.append(f"{listing(contenders)} tie exactly, so the first was taken.")
        del contenders[1:]
    if not np.ptp(start, axis=1).any():
        notes.append("Nothing varied in the first stage, so the systems count as deterministic.")
    return Selection(
        contenders[0],
        tuple(contenders),
        sure,
        delta,
        goal,
        seed if np.isinf(available).any() else None,
        dict(zip(names, map(np.array, values), strict=True)),
        tuple(notes),
    )


def _triangle_heights(start: Array, delta: float, sure: float) -> Array:
    """For each pair, how far one's sum may trail the other's, before the allowance shrinks."""
    k, n = start.shape
    h2 = (n - 1) * ((2 * (1 - sure) / (k - 1)) ** (-2 / (n - 1)) - 1)
    return np.array([h2 * (start - row).var(axis=1, ddof=1) / (2 * delta) for row in start])


class _Streams(dict[Any, np.random.Generator]):
    """The generators of one run, each made from the run's key and its own name."""

    def __init__(self, key: tuple[int, ...]) -> None:
        self.key = key

    def __missing__(self, name: Any) -> np.random.Generator:
        digest = hashlib.sha256(repr((self.key, name)).encode()).digest()
        return self.setdefault(name, np.random.default_rng(np.frombuffer(digest, "<u4")))


_SOURCES: dict[str, Callable[[_Streams], Any]] = {
    "rng": lambda streams: streams[None],
    "seed": lambda streams: int(streams[()].integers(1, 2**31)),
    "random_state": lambda streams: int(streams[()].integers(1, 2**31)),
    "streams": lambda streams: streams,
}


class _Simulated:
    """A system's response as a function of the replication's number."""

    def __init__(self, name: Any, system: Any, response: str | None, key: tuple[int, int]) -> None:
        self.name, self.system, self.response, self.key = name, system, response, key
        signature = inspect.signature(system)
        bound = system.keywords if isinstance(system, functools.partial) else {}
        self.sources = [s for s in _SOURCES if s in signature.parameters and s not in bound]
        try:
            signature.bind(**dict.fromkeys(self.sources))
        except TypeError as error:
            raise ArgumentError(
                f"The system {shown(name)} cannot be called: {error}. Bind its factors with "
                "functools.partial, and call the argument for random numbers 'rng'."
            ) from None

    def __call__(self, replication: int) -> float:
        streams = _Streams((*self.key, replication))
        output = self.system(**{name: _SOURCES[name](streams) for name in self.sources})
        if (named := named_values(output)) is not None:
            output = named[choose_response(self.response, list(named))]
        if np.ndim(output):
            raise ArgumentError(
                f"The system {shown(self.name)} returned {shown(output)}, not one number. "
                "Wrap a simulation that returns a series in steady_response()."
            )
        where = f"replication {replication} of {shown(self.name)}"
        return float(as_values(where, output, 1)[0])
