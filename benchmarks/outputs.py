"""Coverage and speed of md.outputs: python benchmarks/outputs.py [TRIALS]

The peers are the textbook recipes written with numpy and scipy; nothing else is needed.
"""

import sys
import time

import numpy as np
from scipy import signal, stats

from metadoe import outputs

TRIALS = int(sys.argv[1]) if len(sys.argv) > 1 else 1000


def waits(load):
    """M/M/1 waits from an empty start, by Lindley's recursion, and their long-run mean."""

    def series(n, rng):
        steps = rng.exponential(size=(n - 1, 2)) @ [1, -1 / load]
        walk = np.append(0, np.cumsum(steps))
        return walk - np.minimum.accumulate(walk)

    return series, load / (1 - load) if load < 1 else np.nan


def autoregressive(phi, start=0.0, noise=0.0):
    def series(n, rng):
        shocks = rng.normal(size=n) * np.sqrt(1 - phi**2)
        shocks[0] = start + rng.normal()
        return signal.lfilter([1], [1, -phi], shocks) + noise * rng.normal(size=n)

    return series, 0.0


SINGLE_RUNS = [
    ("M/M/1, load 0.8", waits(0.8), 50_000),
    ("M/M/1, load 0.8", waits(0.8), 10_000),
    ("M/M/1, load 0.8", waits(0.8), 1_000),
    ("M/M/1, load 0.5", waits(0.5), 5_000),
    ("M/M/1, load 0.9", waits(0.9), 200_000),
    ("M/M/1, load 0.9", waits(0.9), 50_000),
    ("M/M/1, load 0.95", waits(0.95), 5_000),
    ("M/M/1, load 1.05", waits(1.05), 50_000),
    ("AR(1) 0.9, started 10 sd off", autoregressive(0.9, 10), 10_000),
    ("AR(1) 0.9", autoregressive(0.9), 1_500),
    ("AR(1) 0.99", autoregressive(0.99), 1_000),
    ("AR(1) 0.995 under noise", autoregressive(0.995, noise=5), 50_000),
    ("independent normal", autoregressive(0), 200),
    ("independent lognormal", (lambda n, rng: rng.lognormal(size=n), np.exp(0.5)), 1_000),
    ("events of chance 0.001", (lambda n, rng: rng.random(n) < 0.001, 0.001), 20_000),
    ("drift of 0.5 sd", (lambda n, rng: rng.normal(np.arange(n) / n / 2), np.nan), 5_000),
    ("random walk", (lambda n, rng: rng.normal(size=n).cumsum(), np.nan), 5_000),
]


def thirty_batches(x):
    """The textbook recipe: drop a tenth, and take a t interval on 30 batch means."""
    means = x[-(len(x) * 9 // 300) * 30 :].reshape(30, -1).mean(axis=1)
    return stats.t.interval(0.95, 29, means.mean(), stats.sem(means))


def share(flags):
    return f"{np.mean(flags):.1%}" if len(flags) >= 30 else "-"


def report(name, size, found, truth, *more):
    covers = [] if np.isnan(truth) else [(truth in each, each.reliable) for each in found]
    reliable = share([each.reliable for each in found])
    cells = reliable, share([c for c, _ in covers]), share([c for c, ok in covers if ok]), *more
    print(f"| {name} | {size} | {' | '.join(cells)} |")


def single_runs():
    print("\nsteady_state | values | reliable | covers | covers if reliable | 30 batches cover")
    for case, (name, (series, truth), n) in enumerate(SINGLE_RUNS):
        found, peer = [], []
        for trial in range(TRIALS):
            x = series(n, np.random.default_rng([case, trial]))
            found.append(outputs.steady_state(x))
            if not np.isnan(truth):
                low, high = thirty_batches(x)
                peer.append(low <= truth <= high)
        report(name, f"{n:,}", found, truth, share(peer))


def other_methods():
    print("\nmethod | values | reliable | covers | covers if reliable")
    series, truth = waits(0.8)
    for error in ("50%", "15%", "5%"):
        found = [
            outputs.run_to_precision(
                lambda n, trial=trial: series(n, np.random.default_rng(trial)), error
            )
            for trial in range(TRIALS // 2)
        ]
        size = f"{np.median([each.n for each in found]):,.0f}"
        report(f"run_to_precision, {error}", size, found, truth)


def selection():
    print("\nselect_best | correct | mean runs")
    for name, k, draw in [
        ("normal", 2, "normal"),
        ("normal", 10, "normal"),
        ("exponential", 5, "exponential"),
    ]:
        rng, means = np.random.default_rng(k), np.append(np.zeros(k - 1), 0.5)
        found = [
            outputs.select_best(
                means[:, None] + getattr(rng, draw)(size=(k, 1000)), goal="max", indifference=0.5
            )
            for _ in range(TRIALS)
        ]
        correct = share([each.best == k - 1 for each in found])
        print(f"| {k} {name} systems | {correct} | {np.mean([each.runs for each in found]):.0f} |")


def speed():
    print("\n10,000,000 values | CPU seconds")
    x = waits(0.8)[0](10**7, np.random.default_rng(0))
    for job in (outputs.warmup, outputs.steady_state, outputs.mean_interval, thirty_batches):
        start = time.process_time()
        job(x)
        print(f"| {job.__name__} | {time.process_time() - start:.2f} |")


if __name__ == "__main__":
    single_runs()
    other_methods()
    selection()
    speed()
