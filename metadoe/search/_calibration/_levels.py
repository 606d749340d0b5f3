"""The choice between fits that were made at different levels of the text factors."""

from typing import NamedTuple

import numpy as np

from metadoe.search._calibration._fit import Fit, Z
from metadoe.search._calibration._simulator import Simulator


class Trial(NamedTuple):
    """The fit at one combination of levels."""

    simulator: Simulator
    fit: Fit


def contenders(trials: list[Trial]) -> list[Trial]:
    """The trial that matches best, and then those that the observations do not rule out."""
    if len(trials) == 1:
        return trials
    noisy = any(fit.noisy for _, fit in trials)
    scores = _distances(trials) if noisy else [_deviance(fit) for _, fit in trials]
    # Sums of squares of different summaries cannot be compared, so only a mismatch rules one out.
    out = [noisy and bool(fit.mismatch) for _, fit in trials]
    best, *others = sorted(range(len(trials)), key=lambda i: (out[i], scores[i]))
    limit = np.inf if noisy else scores[best] + max(trials[best].fit.limits.max(), Z**2)
    others = [i for i in others if scores[i] <= limit and not out[i]]
    return [trials[i] for i in [best, *([] if trials[best].fit.mismatch else others)]]


def waste_of(trials: list[Trial]) -> str:
    """What to say of runs that were of no use, if there were any."""
    return " ".join(simulator.waste_in_words() for simulator, _ in trials if simulator.wasted)


def _deviance(fit: Fit) -> float:
    """Minus twice the logarithm of the normal likelihood, up to a constant."""
    return fit.squares.cost(fit.minima[0]) + 2 * float(np.log(fit.squares.scale).sum())


def _distances(trials: list[Trial]) -> list[float]:
    """From the observations to the mean of the runs at each estimate, on one scale for all."""
    runs = [simulator.runs_at(fit.minima[0]) for simulator, fit in trials]
    simulator = trials[0].simulator
    variance = np.mean([y.var(axis=0) for y in runs if len(y)] or [0 * simulator.values], axis=0)
    for each, part in simulator.parts:
        variance[part] += 0.01 * variance[part].mean() + each.sd(each.values) ** 2
    variance += (1e-6 * simulator.values) ** 2 + 1e-200
    means = [y.mean(axis=0) if len(y) else np.inf for y in runs]
    return [float(np.sum((mean - simulator.values) ** 2 / variance)) for mean in means]
