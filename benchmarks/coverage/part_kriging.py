"""Kriging's bands for the mean, at 20 settings, from a Latin hypercube of 10 points a factor.

A fit is slow and makes 20 claims, so a cell has a tenth of the trials of the other parts.
"""

from functools import partial

import numpy as np
import pandas as pd
from cells import count, seeded, table
from kinds import KINDS, sample
from scipy.stats import qmc

import metadoe as md

# Each point's replications, and whether they share random numbers.
PLANS = {
    "1": (1, False),
    "2": (2, False),
    "5": (5, False),
    "20": (20, False),
    "1 to 20": ([1, 20, 5, 3, 10, 2, 20, 5, 3], False),
    "2, common": (2, True),
    "5, common": (5, True),
    "20, common": (20, True),
}


def trial(name, plan, size, rng):
    """The true mean is a random wave, between half and twice the kind's typical mean."""
    (kind, level), (counts, common) = KINDS[name], plan
    rates, phase = rng.uniform(1, 6 / size, size), rng.uniform(0, 2 * np.pi)
    x, asked = qmc.LatinHypercube(size, seed=rng).random(10 * size), rng.random((20, size))
    asked = qmc.scale(asked, x.min(axis=0), x.max(axis=0))
    means, truth = (level * 2 ** np.sin(each @ rates + phase) for each in (x, asked))
    counts, names = np.resize(counts, len(x)), ["A", "B"][:size]
    kept = np.arange(counts.max()) < counts[:, None]
    data = pd.DataFrame(np.repeat(x, counts, axis=0), columns=names)
    data["y"] = sample(kind, means, counts.max(), rng, common)[kept]
    data["replication"] = np.nonzero(kept)[1]
    covariance = "replications" if common else "auto"
    model = md.fit(data, "y", md.Kriging(), factors=names, covariance=covariance)
    band = model.predict_interval(pd.DataFrame(asked, columns=names))
    # These caveats are part of the finding, whose cross-validation would take ten more fits.
    flag = any("unreliable" in caveat for caveat in model._predictor.caveats())
    return (band["low"] <= truth) & (truth <= band["high"]), flag


def cell(trials, name, plan):
    rng = seeded("kriging", name, plan)
    return count(trial(name, PLANS[plan], 1 + each % 2, rng) for each in range(trials))


def main(trials):
    trials = max(trials // 10, 2)
    title = f"Kriging's band, in one and two factors, by replications ({trials} trials a cell)"
    table(title, KINDS, PLANS, partial(cell, trials))
