"""`md.optimize(statistic=)` beside a simulation that works out the statistic from 30 runs itself.

python benchmarks/robust_search.py [SEEDS]
"""

import sys

import numpy as np

import metadoe as md

FACTORS = {"a": (0, 1), "b": (0, 1)}
BUDGET, INNER = 600, 30
MANY = np.random.default_rng(0).exponential(size=(3, 200_000))


def response(a, b, draws):
    """Three skewed sources of variation, which the factors weigh against each other."""
    first, second, third = draws
    return (
        3 * (a - 0.2) ** 2
        + 2 * b**2
        + 2 * (1 - a) * first
        + 1.5 * (1 - b) * second
        + (0.2 + a**2 + b**2) * third
    )


def of(statistic, y):
    return float(np.std(y, ddof=1) if statistic == "sd" else np.quantile(y, statistic))


def trial(statistic, seed):
    """The true statistic at both searches' settings, and whether the interval held."""

    def one(a, b, rng):
        return response(a, b, rng.exponential(size=3))

    def several(a, b, rng):
        return of(statistic, response(a, b, rng.exponential(size=(3, INNER))))

    options = {"goal": "min", "seed": seed, "progress": False}
    ours = md.optimize(one, FACTORS, statistic=statistic, budget=BUDGET, **options)
    wrapped = md.optimize(several, FACTORS, budget=BUDGET // INNER, **options)
    truths = [of(statistic, response(**best.point, draws=MANY)) for best in (ours, wrapped)]
    return *truths, truths[0] in ours.interval


if __name__ == "__main__":
    from scipy.optimize import minimize

    seeds = int(sys.argv[1]) if sys.argv[1:] else 60
    print("| Statistic | Excess with statistic= | Excess with 30 inner runs | Interval held |")
    for statistic in ("sd", 0.9):
        least = minimize(
            lambda x, statistic=statistic: of(statistic, response(*x, MANY)),
            [0.5, 0.5],
            method="Nelder-Mead",
        ).fun
        ours, wrapped, held = np.mean([trial(statistic, seed) for seed in range(seeds)], axis=0)
        shares = f"{ours / least - 1:.1%} | {wrapped / least - 1:.1%} | {held:.0%}"
        print(f"| {statistic} | {shares} |", flush=True)
