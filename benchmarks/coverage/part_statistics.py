"""The intervals of an sd and of a quantile: for one sample, and for models on a 3 by 3 factorial.

The true statistic is a plane on the scale that is fitted, so every miss is due to the noise.
"""

import functools

import numpy as np
from cells import count, flagged, seeded, table
from kinds import CommonNumbers, binary, lognormal, normal, poisson, queue
from part_metamodels import ASKED, POINTS, RANGES, covers

import metadoe as md
from metadoe.outputs import Statistic

# Each kind gives output of a size, to which its sd is proportional.
KINDS = {
    "normal": lambda size, rng, n: 10 + size * normal(0, rng, n),
    "lognormal": lambda size, rng, n: size * lognormal(1, rng, n),
    "M/M/1": lambda size, rng, n: size * queue(4, rng, n),
    "Poisson": lambda size, rng, n: poisson(3 * size**2, rng, n),
    "0/1": lambda size, rng, n: binary(0.5 - np.sqrt(0.25 - (0.3 * size) ** 2), rng, n),
}
CONTINUOUS = ["normal", "lognormal", "M/M/1"]
# Each point's replications, and whether they share random numbers.
FOR_SD = {"5": (5, False), "20": (20, False), "100": (100, False)}
FOR_SD |= {"20, common": (20, True), "100, common": (100, True)}
FOR_QUANTILE = {"20": (20, False), "50": (50, False), "200": (200, False)}
FOR_QUANTILE |= {"50, common": (50, True), "200, common": (200, True)}
FITS = {
    "plane": {"model": "linear"},
    "plane for the logarithm": {"model": "linear", "transform": "log"},
    "plane, gamma": {"model": "linear", "distribution": "gamma"},
    "kriging": {"model": md.Kriging()},
}


@functools.cache
def at_size_one(name, statistic):
    """The true statistic, less the offset of normal output. A queue's comes from 200,000 runs."""
    exact = {"normal": (1, 1.281552), "lognormal": (np.sqrt(np.e - 1), np.exp(0.781552))}
    exact |= {"Poisson": (np.sqrt(3), None), "0/1": (0.3, None)}
    if name in exact:
        return exact[name][statistic != "sd"]
    rng = seeded("truth")
    return Statistic.of(statistic).estimate(np.ravel([queue(4, rng, 10_000) for _ in range(20)]))


def trial(name, statistic, plan, fit, rng):
    """For each claim, whether it holds and whether it is flagged."""
    (n, common), options = plan, FITS[fit]
    logs = len(options) > 1

    def size(points):
        slope = 0.3 * points["A"].to_numpy() + 0.1 * points["B"].to_numpy()
        return np.exp(slope) if logs else 1 + slope

    seed = rng.integers(2**62)
    y = [KINDS[name](s, CommonNumbers(seed, rng) if common else rng, n) for s in size(POINTS)]
    data = POINTS.loc[POINTS.index.repeat(n)].assign(y=np.ravel(y))
    if common:
        data["replication"] = np.tile(np.arange(n), len(POINTS))
        options = {**options, "covariance": "replications"}
    try:
        model = md.fit(data, "y", factors=RANGES, statistic=statistic, **options)
    except md.ArgumentError:  # 0/1 output may have an sd of 0, which has no logarithm.
        return dict.fromkeys(["prediction", "slope", "no lack of fit"], (False, True))
    unit, flag = at_size_one(name, statistic), flagged(model)
    true = unit * size(ASKED) + 10 * (name == "normal" and statistic != "sd")
    claims = {"prediction": (covers(model.predict_interval(ASKED), true), flag)}
    if fit != "kriging":
        slopes = np.array([0.3, 0.1]) * (1 if logs else unit)
        claims["slope"] = (covers(model.coefficients.loc[["A", "B"]], slopes), flag)
        claims["no lack of fit"] = (not (test := model.lack_of_fit()).p < 0.05, flagged(test))
    return claims


@functools.cache
def trials_of(name, statistic, plan, fit, trials):
    rng = seeded("statistics", name, statistic, plan, fit)
    return [trial(name, statistic, plan, fit, rng) for _ in range(trials)]


def one_sd(name, n, trials):
    samples = KINDS[name](1, seeded("one sd", name, n), (trials, n))
    intervals = map(Statistic.of("sd").interval, samples)
    return count((at_size_one(name, "sd") in each, flagged(each)) for each in intervals)


def show(statistic, fit, claim, trials):
    kinds, plans = (KINDS, FOR_SD) if statistic == "sd" else (CONTINUOUS, FOR_QUANTILE)

    def cell(name, plan):
        return count(t[claim] for t in trials_of(name, statistic, plans[plan], fit, trials))

    table(f"{Statistic.of(statistic).name}, {fit}: {claim}", kinds, plans, cell)


def main(trials):
    table("sd of one sample", KINDS, [5, 20, 100], lambda name, n: one_sd(name, n, 5 * trials))
    for statistic in ("sd", 0.9):
        for claim in ("prediction", "slope", "no lack of fit"):
            show(statistic, "plane", claim, trials)
        show(statistic, "kriging", "prediction", trials // 4)
    for fit in ("plane for the logarithm", "plane, gamma"):
        show("sd", fit, "prediction", trials)
