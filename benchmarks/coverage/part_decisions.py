"""Procedures that choose their own runs: stopping rules, selection and search."""

import functools
import warnings

import numpy as np
import pandas as pd
from cells import count, flagged, seeded, show
from kinds import HARDER, KINDS, sample

import metadoe as md
from metadoe import outputs

ALL = KINDS | {name: HARDER[name] for name in ("rare cost", "5 or 105", "offset lognormal")}
POOL = 50_000


@functools.cache
def pool(name, ratios=(1,), common=False):
    """Much output of each system. Trials draw from it, so its means are the true ones."""
    kind, mean = ALL[name]
    return sample(kind, mean * np.array(ratios), POOL, seeded("pool", name, ratios), common)


@functools.cache
def precise_runs(name, share, trials):
    """A point for each trial, run until the half-width is this share of the sd."""
    (values,) = pool(name)
    return md.run(
        lambda trial, rng: values[rng.integers(POOL)],
        pd.DataFrame({"trial": range(trials)}),
        precision=md.Precision(share * values.std(), max_replications=5000),
        seed=int(seeded(name, share).integers(2**31)),
        progress=False,
    )


def cost_of_precision(name, share, trials):
    return f"{len(precise_runs(name, share, trials)) / trials:.0f}"


def precision(name, share, trials):
    results, values = precise_runs(name, share, trials), pool(name)
    ends = results.summary()
    holds = (ends["y_low"] <= values.mean()) & (values.mean() <= ends["y_high"])
    flags = (flagged(outputs.mean_interval(x)) for _, x in results.runs["y"].groupby(level=0))
    return count(zip(holds, flags, strict=True))


def select_best(name, case, trials):
    """Two systems whose means differ by just the indifference, which is the hardest case."""
    first_stage, common = case
    mean, sd = ALL[name][1], pool(name).std()
    values = pool(name, (1, 1 + min(0.5 * sd / mean, 1)), common)
    gap, rng = np.ptp(values.mean(axis=1)), seeded("select", name, case)

    def trial():
        runs = values[:, rng.integers(POOL, size=4000)]
        choice = outputs.select_best(runs, goal="max", indifference=gap, first_stage=first_stage)
        return choice.best == 1, flagged(choice)

    return count(trial() for _ in range(trials))


def optimize(name, budget, trials):
    """The interval at the setting that a search returns, on a bowl in one factor."""
    kind, least = KINDS[name]

    def mean(x):
        return least * (1 + (x - 0.3) ** 2)

    def trial(seed):
        best = md.optimize(
            lambda x, rng: float(kind(mean(x), rng)),
            {"x": (-1, 1)},
            goal="min",
            budget=budget,
            seed=seed,
            progress=False,
        )
        return mean(best.point["x"]) in best.interval, flagged(best)

    return count(map(trial, range(trials)))


def main(trials):
    warnings.simplefilter("ignore", md.MetadoeWarning)
    shares = {f"± {share} sd": share for share in (1, 0.5, 0.25)}
    show("precision=", ALL, shares, precision, trials // 2)
    show("precision=: mean number of runs", ALL, shares, cost_of_precision, trials // 2)
    stages = {n: (n, False) for n in (2, 5, 20)} | {"20, common": (20, True)}
    show("select_best, by first stage", KINDS, stages, select_best, trials // 4)
    show("optimize, by confirmation runs", KINDS, {2: 20, 3: 40, 20: 160}, optimize, trials // 12)
