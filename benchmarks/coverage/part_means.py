"""Intervals and tests for means, quantiles and differences, from a fixed number of replications."""

import warnings

import numpy as np
import pandas as pd
from cells import count, flagged, seeded, show
from kinds import HARDER, KINDS, sample

import metadoe as md
from metadoe import outputs

SIZES = (2, 5, 20)
ALL = KINDS | HARDER
# The replications of two systems, and whether they share their random numbers.
PLANS = {
    "2": (2, 2, False),
    "5": (5, 5, False),
    "20": (20, 20, False),
    "5 and 20": (5, 20, False),
    "2, common": (2, 2, True),
    "5, common": (5, 5, True),
    "20, common": (20, 20, True),
}


def mean_interval(name, n, trials, method=None):
    kind, mean = ALL[name]
    samples = kind(mean, seeded("mean", name, n), (trials, n))
    found = (outputs.mean_interval(x, method=method) for x in samples)
    return count((mean in each, flagged(each)) for each in found)


def systems(name, plan, ratios, trials):
    """The true means, and for each trial a sample of each system. The last has the second size."""
    (kind, mean), (first, last, common) = ALL[name], PLANS[plan]
    means = mean * np.array(ratios)
    drawn = sample(kind, means, (trials, last), seeded(name, plan, ratios), common)
    return means, [[*(x[:first] for x in each[:-1]), each[-1]] for each in drawn.swapaxes(0, 1)]


def summary(name, plan, trials):
    """One design, in which each point is a trial. The flag is that which the finding lists."""
    (kind, mean), (first, last, _) = KINDS[name], PLANS[plan]
    values, sizes = kind(mean, seeded("summary", name, plan), (trials, last)), (first, last)
    left = [list(x[: sizes[i % 2]]) for i, x in enumerate(values)]
    results = md.run(
        lambda i: left[i].pop() if left[i] else None,
        pd.DataFrame({"i": range(trials)}),
        replications=last,
        on_error="record",
        progress=False,
    )
    ends, doubts = results.summary(), outputs.means_by_point(results.runs["y"], trials).doubt
    assert flagged(results) >= doubts.any()
    return count(zip((ends["y_low"] <= mean) & (mean <= ends["y_high"]), doubts > 0, strict=True))


def joint_intervals(name, plan, trials):
    means, drawn = systems(name, plan, (1, 1.25, 1.5), trials)
    found = map(outputs.joint_intervals, drawn)
    return count((all(m in each[i] for i, m in enumerate(means)), flagged(each)) for each in found)


def compare(name, plan, trials, ratio=2):
    (a, b), drawn = systems(name, plan, (ratio, 1), trials)
    found = (outputs.compare(*two, paired=PLANS[plan][2]) for two in drawn)
    return count((a - b in each, flagged(each)) for each in found)


def compare_all(name, plan, trials):
    means, drawn = systems(name, plan, (1, 1, 1.5), trials)
    gaps = means[[0, 0, 1]] - means[[1, 2, 2]]

    def trial(samples):
        found = outputs.compare_all(samples, paired=PLANS[plan][2])
        low, high = found.table[["low", "high"]].to_numpy().T
        return ((low <= gaps) & (gaps <= high)).all(), flagged(found)

    return count(map(trial, drawn))


def quantile_interval(name, case, trials):
    (kind, mean), (q, n) = KINDS[name], case
    rng = seeded("quantile", name, case)
    truth = np.quantile(kind(mean, rng, 50_000), q, method="inverted_cdf")
    found = (outputs.quantile_interval(x, q) for x in kind(mean, rng, (trials, n)))
    return count((truth in each, flagged(each)) for each in found)


def proportion_interval(name, case, trials):
    (method, n), chance = case, KINDS[name][1]
    each = [outputs.proportion_interval(k, n, method=method) for k in range(n + 1)]
    judged = [(chance in interval, flagged(interval)) for interval in each]
    return count(judged[k] for k in seeded(name, case).binomial(n, chance, trials))


def main(trials):
    warnings.simplefilter("ignore", md.MetadoeWarning)
    sizes, plans = {n: n for n in SIZES}, {plan: plan for plan in PLANS}
    fewer = {plan: plan for plan in ("2", "5", "20", "5 and 20", "5, common")}
    show("mean_interval", ALL, sizes | {100: 100}, mean_interval, trials)
    show('mean_interval, method="t"', KINDS, sizes, mean_interval, trials, method="t")
    show("Results.summary", KINDS, dict(list(fewer.items())[:4]), summary, trials)
    show("joint_intervals, 3 means", KINDS, fewer, joint_intervals, trials * 2 // 3)
    show("compare, equal means: the test's level", KINDS, plans, compare, trials // 2, ratio=1)
    show("compare, one mean twice the other", ALL, plans, compare, trials // 2)
    show("compare_all, 3 systems", KINDS, plans, compare_all, trials // 3)
    quantiles = {f"{q} of {n}": (q, n) for q, n in [(0.5, 5), (0.5, 20), (0.9, 20), (0.9, 100)]}
    show("quantile_interval", KINDS, quantiles, quantile_interval, trials // 2)
    methods = {f"{method}, {n}": (method, n) for method in ("exact", "wilson") for n in SIZES}
    show("proportion_interval", ["0/1", "rare 0/1"], methods, proportion_interval, trials)
