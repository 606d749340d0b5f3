"""How far inside a limit a mean must lie, for fresh runs to confirm it."""

import math
from typing import NamedTuple

import numpy as np

from metadoe.factors import Array
from metadoe.outputs import chance_ends, means_of
from metadoe.search._multi_response._explorer import Explorer, Pool

NEAR_RUNS = (20, 0.3)  # that show the noise at a limit: at least so many, or this share of all
MOST_MARGIN = 0.45  # of a two-sided limit's width; at a half, only its middle would be left


class Side(NamedTuple):
    """One end of a limit. `sign` times the response must stay below `end`."""

    response: str
    sign: float
    end: float
    reach: float
    """How far the interval of the confirmation runs is expected to reach beyond their mean."""
    error: float
    """The standard error of that mean."""
    most: float
    """The largest margin that leaves room."""
    unit: float
    """The response's spread, in which excesses over different limits are compared."""

    def excess(self, mean: Array, sd: Array | float, caution: float) -> Array:
        """By how much the means are too high, with `caution` standard errors to spare."""
        margin = np.minimum(self.reach + caution * np.hypot(sd, self.error), self.most)
        return np.asarray(np.maximum(self.sign * mean + margin - self.end, 0) / self.unit)


def sides_of(explorer: Explorer, known: Pool, runs: int) -> list[Side]:
    """The ends of all limits, for a confirmation with so many `runs`; without margins for 0."""
    sides, log = [], explorer.objective.log
    for name, (low, high) in explorer.limits.items():
        means, y = known.predicted[name].mean, log.values(name)
        unit = float(np.median(np.abs(means - np.median(means))) or np.ptp(means) or 1)
        for sign, end in ((-1.0, low), (1.0, high)):
            if math.isinf(end):
                continue
            reach = error = 0.0
            if runs and name not in explorer.exact:
                chance = np.isin(y[np.isfinite(y)], (0, 1)).all() and 0 < end < 1
                reach, error = (
                    _of_chance(end if sign > 0 else 1 - end, runs)
                    if chance
                    else _of_mean(explorer, name, sign, end, runs)
                )
            most = MOST_MARGIN * (high - low)
            sides.append(Side(name, sign, sign * end, reach, error, most, unit))
    return sides


def violation(sides: list[Side], pool: Pool, caution: float) -> Array:
    """The sum of the squared excesses at each point; 0 where every limit holds."""
    excesses = (side.excess(*pool.predicted[side.response], caution) ** 2 for side in sides)
    return sum(excesses, np.zeros(len(pool.points)))


def _of_chance(most: float, runs: int) -> tuple[float, float]:
    """The reach and the standard error, where a chance must be at `most` so high."""
    events = np.arange(runs + 1.0)
    passing = max(int(np.sum(chance_ends(events, runs, 0.95)[1] <= most)), 1)
    share = min((passing - 0.5) / runs, most)
    return most - share, math.sqrt(share * (1 - share) / runs)


def _of_mean(
    explorer: Explorer, name: str, sign: float, end: float, runs: int
) -> tuple[float, float]:
    """The same for any response, from the residuals of the runs whose means are near the `end`."""
    log, model = explorer.objective.log, explorer.models[name]
    y = log.values(name)
    points, group = np.unique(log.points[np.isfinite(y)], axis=0, return_inverse=True)
    y, (means, sds) = y[np.isfinite(y)], np.array(model.predict(points))[:, group]
    size = max(NEAR_RUNS[0], int(NEAR_RUNS[1] * len(y)))
    near = np.argsort(np.abs(means - end), kind="stable")[:size]
    noise = model.noise(points)[group][near]
    at_end = float(np.median(noise[: max(size // 4, 3)]))
    residuals = (y - means)[near] / noise
    # A fit is nearer to its runs than the truth is, by its own variance.
    spread = math.sqrt(np.mean(residuals**2 + np.minimum(sds[near] / noise, 1) ** 2))
    values = (residuals - residuals.mean()) / (residuals.std() or 1) * spread * at_end
    sample = means_of(values, [len(values)], wary=True)
    low, high = sample.ends(0.95, max(runs, 2))
    reach = float((high if sign > 0 else -low)[0])
    return reach if math.isfinite(reach) else 0.0, spread * at_end / math.sqrt(runs)
