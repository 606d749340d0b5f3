"""The intervals and tests of least-squares and generalised metamodels, on a 3 by 3 factorial.

The true surface is a quadratic on the scale that is fitted, so every miss is due to the noise.
"""

import functools

import numpy as np
import pandas as pd
from cells import count, flagged, seeded, table
from kinds import KINDS, sample
from scipy import special

import metadoe as md

RANGES = {"A": (-1, 1), "B": (-1, 1)}
POINTS = md.full_factorial(RANGES, levels=3).points
ASKED = pd.DataFrame({"A": [0, 1, -0.5, 0.7], "B": [0, 1, 0.5, -0.9]})
SHAPE = np.array([0, 0.2, 0, 0, -0.25, -0.15])  # Intercept, A, B, A:B, A^2, B^2
PEAK, SLOPE = {"A": 0.4, "B": 0}, {"A": 1, "B": 0}
DISTRIBUTIONS = {"lognormal": "gamma", "M/M/1": "gamma", "Poisson": "poisson"}
DISTRIBUTIONS |= {"0/1": "binomial", "rare 0/1": "binomial"}
# Each point's replications, and whether they share random numbers.
PLANS = {
    "2": (2, False),
    "5": (5, False),
    "20": (20, False),
    "1 to 20": ([1, 20, 5, 3, 10, 2, 20, 5, 3], False),
    "5, common": (5, True),
    "20, common": (20, True),
}


def surface(name, distribution):
    """The true coefficients, and the true mean at any settings."""
    level = KINDS[name][1]
    link, inverse = {None: (None, np.asarray), "binomial": (special.logit, special.expit)}.get(
        distribution, (np.log, np.exp)
    )
    true = level * SHAPE if distribution is None else 2 * SHAPE
    true[0] = level if distribution is None else link(level)

    def mean(points):
        a, b = points["A"].to_numpy(), points["B"].to_numpy()
        return inverse(np.column_stack([a**0, a, b, a * b, a**2, b**2]) @ true)

    return true, mean


def runs(kind, mean, points, plan, rng):
    counts, common = plan
    counts = np.resize(counts, len(points))
    y = sample(kind, mean(points), counts.max(), rng, common)
    kept = np.arange(counts.max()) < counts[:, None]
    data = points.loc[points.index.repeat(counts)].assign(y=y[kept])
    return data.assign(replication=np.nonzero(kept)[1]) if common else data


def covers(intervals, values):
    return ((intervals["low"] <= values) & (values <= intervals["high"])).to_numpy()


def trial(name, plan, distribution, rng):
    """For each claim, whether it holds and whether it is flagged."""
    kind, (true, mean) = KINDS[name][0], surface(name, distribution)
    options = {"factors": RANGES, "covariance": "replications" if plan[1] else "auto"}
    options["distribution"] = distribution
    data = runs(kind, mean, POINTS, plan, rng)
    model = md.fit(data, "y", "quadratic", **options)
    reduced, misfit = model.reduce(), model.lack_of_fit()
    check = model.validate(runs(kind, mean, ASKED, (5, False), rng))
    flag, new = flagged(model), kind(mean(ASKED), rng, len(ASKED))
    clear = model.finding.partition(" out from the noise")[0]
    claims = {
        "coefficient": (covers(model.coefficients, true), flag),
        "predicted mean": (covers(model.predict_interval(ASKED), mean(ASKED)), flag),
        "the same after reduce()": (
            covers(reduced.predict_interval(ASKED), mean(ASKED)),
            flagged(reduced),
        ),
        "new run": (covers(model.predict_interval(ASKED, new_run=True), new), flag),
        "no inactive term stands out": ("'B'" not in clear and "'A:B'" not in clear, flag),
        "no lack of fit": (not misfit.p < 0.05, flagged(misfit)),
        "validation passes": (check.valid, flagged(check)),
    }
    best = md.best_setting(model, "max")
    true_there = mean(pd.DataFrame([best.point]))
    claims["mean at the best setting"] = (covers(best.responses, true_there), flag)
    try:
        shape = md.canonical(model)
        claims["eigenvalue"] = (covers(shape.intervals, np.sort(true[-2:])[::-1]), flag)
        claims["stationary point's region"] = (shape.region().contains(PEAK), flag)
        claims["direction cone"] = (md.direction_cone(model).contains(SLOPE), flag)
    except md.ArgumentError:  # A surface with no slope or curvature at all makes no such claim.
        for claim in ("eigenvalue", "stationary point's region", "direction cone"):
            claims[claim] = (True, flag)
    return claims


@functools.cache
def trials_of(name, plan, distribution, trials):
    rng = seeded("metamodels", name, plan, distribution)
    return [trial(name, PLANS[plan], distribution, rng) for _ in range(trials)]


def main(trials):
    for heading, kinds in (("Least squares", dict.fromkeys(KINDS)), ("Generalised", DISTRIBUTIONS)):
        for claim in trial("normal", PLANS["5"], None, seeded()):

            def cell(name, plan, claim=claim, kinds=kinds):
                return count(each[claim] for each in trials_of(name, plan, kinds[name], trials))

            table(f"{heading}: {claim}", kinds, PLANS, cell)
