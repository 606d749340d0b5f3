"""Intervals for long-run means, and the tests and intervals of input models."""

import warnings

import numpy as np
from cells import count, flagged, seeded, show
from kinds import KINDS
from scipy import signal

import metadoe as md
from metadoe import inputs, outputs

NEIGHBOURS = 0.8


class Correlated:
    """Stands in for an rng, and gives normals whose neighbours have this correlation."""

    def __init__(self, rng, correlation=NEIGHBOURS):
        self.rng, self.correlation = rng, correlation

    def standard_normal(self, size):
        shocks = self.rng.standard_normal(size)
        shocks[..., 1:] *= np.sqrt(1 - self.correlation**2)
        return signal.lfilter([1], [1, -self.correlation], shocks)


def series(name, size, rng):
    """Correlated values of this kind along the last axis. The queue's are single waits."""
    kind, mean = KINDS[name]
    if name != "M/M/1":
        return kind(mean, Correlated(rng), size)
    steps = rng.exponential(size=size) - rng.exponential(1 + 1 / mean, size)
    walk = np.cumsum(steps, axis=-1)
    return walk - np.minimum(np.minimum.accumulate(walk, axis=-1), 0)


def long_run(name, size, trials, method):
    rng, mean = seeded(method.__name__, name, size), KINDS[name][1]
    found = (method(series(name, size, rng)) for _ in range(trials))
    return count((mean in each, flagged(each)) for each in found)


def run_to_precision(name, share, trials):
    def trial(i):
        found = outputs.run_to_precision(lambda n: series(name, n, seeded(name, share, i)), share)
        return KINDS[name][1] in found, flagged(found)

    return count(map(trial, range(trials)))


def cyclic(name, cycles, trials):
    """Each of four phases on its own. A caveat about any of them flags them all."""
    rng, mean = seeded("cyclic", name, cycles), KINDS[name][1]

    def trial():
        found = outputs.cyclic_steady_state(series(name, 20 * cycles, rng), 20, phases=4)
        return (found.table["low"] <= mean) & (mean <= found.table["high"]), flagged(found)

    return count(trial() for _ in range(trials))


def pooling(name, sizes, trials):
    (kind, mean), rng = KINDS[name], seeded("pooling", name, sizes)
    drawn = zip(*(kind(mean, rng, (trials, n)) for n in sizes), strict=True)
    found = (inputs.pooling(*samples) for samples in drawn)
    return count((each.poolable, flagged(each)) for each in found)


def independence(name, n, trials):
    """Samples in which nothing varies are refused, and not counted."""
    kind, mean = KINDS[name]
    drawn = kind(mean, seeded("independence", name, n), (trials, n))
    found = (inputs.independence(x, alpha=0.05) for x in drawn if np.ptp(x))
    return count((each.independent, flagged(each)) for each in found)


def arrival_rate(name, days, trials):
    """The rate in each half of a day. On uneven days the whole day's rate is lognormal."""
    rate, unevenness = {"3 a day": (3, 0), "50 a day": (50, 0), "50, uneven days": (50, 0.3)}[name]
    rng = seeded("rate", name, days)

    def trial():
        counts = rng.poisson(rate * rng.lognormal(-(unevenness**2) / 2, unevenness, days))
        times = np.sort(np.repeat(np.arange(days), counts) + rng.random(counts.sum()))
        if len(times) < 2:
            return None
        model = inputs.PoissonProcess.fit(times, period=1, horizon=days, pieces=2)
        return (model.rates["low"] <= rate) & (rate <= model.rates["high"]), flagged(model)

    return count(filter(None, (trial() for _ in range(trials))))


def main(trials):
    warnings.simplefilter("ignore", md.MetadoeWarning)
    trials, lengths = trials // 5, {f"{n:,}": n for n in (200, 2000, 20_000)}
    show("steady_state, by length", KINDS, lengths, long_run, trials, method=outputs.steady_state)
    runs, method = {n: (n, 1000) for n in (2, 5, 20)}, outputs.replication_deletion
    show("replication_deletion, by runs of 1,000", KINDS, runs, long_run, trials, method=method)
    show("run_to_precision", KINDS, {"± 20%": "20%"}, run_to_precision, trials)
    show("cyclic_steady_state, by cycles", KINDS, {50: 50, 500: 500}, cyclic, trials)
    days, rates = {n: n for n in (2, 5, 20)}, ["3 a day", "50 a day", "50, uneven days"]
    show("inputs.PoissonProcess.fit, by days", rates, days, arrival_rate, trials)
    sizes = {2: (2, 2), 5: (5, 5), 20: (20, 20), "5 and 20": (5, 20)}
    show("inputs.pooling: the test's level", KINDS, sizes, pooling, trials)
    show("inputs.independence: the test's level", KINDS, {20: 20}, independence, trials)
