"""Sobol' indices beside SALib's, and how often screening errs.

Run `python benchmarks/sensitivity.py [error] [noise] [bias] [screen] [--trials N]`. It needs SALib.
"""

import argparse
import time
import warnings

import numpy as np
from SALib.analyze import sobol as analysis
from SALib.sample import sobol as sampling
from sensitivity_functions import FUNCTIONS

import metadoe as md


def unit_factors(k):
    return {f"x{i}": (0, 1) for i in range(k)}


def uncancelled(rng, x):
    """A generator that common random numbers do not align between settings."""
    return np.random.default_rng([rng.integers(2**31), hash(tuple(x)) % 2**31])


def ours(simulation, k, budget, seed):
    """Estimates, low ends and high ends, each for the main and the total indices."""
    table = md.sensitivity(
        simulation, unit_factors(k), budget=budget, seed=seed, progress=False
    ).table
    return [table[["main" + end, "total" + end]].to_numpy().T for end in ("", "_low", "_high")]


def salib(simulation, k, budget, seed):
    """The same from SALib, with common random numbers within each block of runs."""
    problem = {"num_vars": k, "names": list(unit_factors(k)), "bounds": [[0, 1]] * k}
    x = sampling.sample(problem, budget // (k + 2), calc_second_order=False, seed=seed + 1)
    y = [
        simulation(
            np.random.default_rng([seed, i // (k + 2)]),
            **dict(zip(problem["names"], row, strict=True)),
        )
        for i, row in enumerate(x)
    ]
    found = analysis.analyze(problem, np.array(y), calc_second_order=False, seed=seed + 1)
    value, half = (np.array([found["S1" + end], found["ST" + end]]) for end in ("", "_conf"))
    return [value, value - half, value + half]


def compare(name, known, draw, budget, trials, salib_trials):
    def simulation(rng, **x):
        values = list(x.values())
        return draw(rng, values, float(known.function(np.array(values))))

    truth, cells = np.array([known.main, known.total]), []
    for method, seeds in ((ours, trials), (salib, salib_trials)):
        start = time.process_time()
        found = [method(simulation, truth.shape[1], budget, seed) for seed in range(seeds)]
        seconds = (time.process_time() - start) / seeds
        value, low, high = np.nan_to_num(np.moveaxis(found, 1, 0))
        main, total = np.sqrt(np.mean((value - truth) ** 2, axis=(0, 2)))
        held = np.mean((low <= truth + 1e-9) & (truth - 1e-9 <= high))
        cells.append((main, total, held, np.mean(high - low), seconds))
    (a, b) = cells
    print(
        f"| {name} | {budget:,} | {a[0]:.4f} ({b[0]:.4f}) | {a[1]:.4f} ({b[1]:.4f}) | "
        f"{a[2]:.0%} ({b[2]:.0%}) | {a[3]:.3f} ({b[3]:.3f}) | {a[4] / b[4]:.1f} |",
        flush=True,
    )


def error(trials):
    for blocks, functions in ((64, len(FUNCTIONS)), (256, 3)):
        for name, known in list(FUNCTIONS.items())[:functions]:
            budget = blocks * (len(known.main) + 2)
            compare(name, known, lambda rng, x, y: y, budget, trials, 4 * trials)


def noise(trials):
    cases = [
        ("Ishigami", "sd 3, cancelled", lambda rng, x, y: y + rng.normal(0, 3)),
        ("Ishigami", "sd 3, not cancelled", lambda rng, x, y: y + uncancelled(rng, x).normal(0, 3)),
        ("lognormal", "times exponential", lambda rng, x, y: y * rng.exponential()),
        ("0/1, a diagonal", "as a chance", lambda rng, x, y: float(rng.random() < 0.1 + 0.5 * y)),
    ]
    for (name, kind, draw), budget in zip(cases, (6000, 6000, 1500, 1500), strict=True):
        compare(f"{name}, {kind}", FUNCTIONS[name], draw, budget, trials, trials)


def bias(trials):
    known = FUNCTIONS["Ishigami"]

    def simulation(rng, **x):
        values = list(x.values())
        return float(known.function(np.array(values))) + uncancelled(rng, values).normal(0, 3)

    found = [ours(simulation, 3, 6000, seed) for seed in range(8 * trials)]
    errors, low, high = np.moveaxis(found, 1, 0) - np.array([known.main, known.total])
    means, margins = errors.mean(axis=0), 2 * errors.std(axis=0, ddof=1) / np.sqrt(len(errors))
    held = np.mean((low <= 1e-9) & (high >= -1e-9), axis=0)
    for name, *columns in zip(("main", "total"), means, margins, held, strict=True):
        cells = [f"{a:+.3f} ± {b:.3f}, {c:.0%}" for a, b, c in zip(*columns, strict=True)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def screen(trials):
    cases = [
        ("effects of 10 sd", 200, 5, 400, lambda rng, v: 10 * v + rng.normal()),
        ("effects of 3 sd", 200, 5, 400, lambda rng, v: 3 * v + rng.normal()),
        ("10 sd, lognormal noise", 200, 5, 400, lambda rng, v: 21.6 * v + rng.lognormal()),
        ("no effects, lognormal noise", 200, 0, 400, lambda rng, v: rng.lognormal()),
        ("0/1, effects of 0.4", 20, 2, 1500, lambda rng, v: float(rng.random() < 0.05 + 0.4 * v)),
        ("0/1, effects of 0.3", 50, 3, 3000, lambda rng, v: float(rng.random() < 0.05 + 0.3 * v)),
    ]
    for name, k, active, budget, draw in cases:
        for signs in ("+", None):
            false = missed = silent = 0
            for seed in range(trials):
                true = {f"x{i}" for i in np.random.default_rng(seed).choice(k, active, False)}

                def simulation(rng, true=true, draw=draw, **x):
                    return draw(uncancelled(rng, x.values()), sum(x[each] for each in sorted(true)))

                found = md.screen(
                    simulation,
                    unit_factors(k),
                    budget=budget,
                    signs=signs,
                    seed=seed,
                    progress=False,
                )
                false += len(set(found.important) - true)
                missed += len(true - set(found.important))
                silent += len(true - {*found.important, *found.undecided})
            print(
                f"| {name} | {active} of {k} | {budget:,} | {'known' if signs else 'unknown'} | "
                f"{false} | {missed} of {active * trials} | {silent} |",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["error", "noise", "bias", "screen"])
    parser.add_argument("--trials", type=int, default=8)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "The balance properties")
    for part in arguments.parts:
        {"error": error, "noise": noise, "bias": bias, "screen": screen}[part](arguments.trials)
