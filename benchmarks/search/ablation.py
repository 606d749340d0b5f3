"""What each rule of the trust-region search earns: the gap without it, over the gap with it.

    python benchmarks/search/ablation.py [--seeds 16] [--rules RULE ...] [GROUP ...]

Each variant of a search has some rules switched off, and a regression separates their effects.
A search is forked where its global stage ends, so all variants go on from the same runs. This needs
Linux or macOS.
"""

import argparse
import json
import os
import sys
import warnings
from pathlib import Path

import numpy as np
import statsmodels.api as sm
import tuning
from tuning import AT, add, bowl, box, of_vector, partly_common, wells, white

import metadoe as md
from metadoe.search._trust_region import AdaptiveSearch

# For each rule, the values of the constants that switch it off.
RULES = {
    "error penalty": {"ERROR_PENALTY": 0},
    "rejection": {"_is_beaten": lambda losses, margin: False},
    "shrink on rejection": {"REJECTED_SHRINK": 1},
    "shrink on few wins": {"NO_WINS_SHRINK": 1},
    "rise above the error": {"RISE_ERRORS": 0},
    "rise above the floor": {"RISE_FLOORS": 0, "EFFECT_FLOORS": 0},
    "cubic rise": {"CUBIC_SHARE": 0},
    "even stretch": {"EVEN_STRETCH": 0},
    "drift stretch": {"MOST_DRIFT_STRETCH": 1},
    "growth on jumps": {"JUMPS_GROWTH": 0},
    "pace": {"PACE_POWER": 0},
    "staged bounds": {"BOUND_APPROACH": 1},
    "radius at bounds": {"_widest_radii": lambda _, outcome, error: 1 + abs(outcome.centre)},
    "outliers": {"OUTLIER_LIMIT": 1e9},
    "shared curvature": {"SQUARES_PULL": 1e9},
    "slope prior": {"LEAST_SLOPE_PRIOR": 0},
    "one batch": {"MOST_UNCHECKED": 0},
    "small batches": {"QUIET": 0},
    "restarts": {"MOST_MISSES": 0},
    "remote restart": {"START_CHOICES": 1},
}
VARIANTS = 12  # of each search
RESTARTS = ["restarts", "remote restart"]
NOISE_ONLY = ["error penalty", "shrink on few wins", "rise above the error", "rise above the floor"]
EXACT_ONLY = ["one batch", "small batches"]

valley = of_vector(lambda x: (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum())
add("valley of five", box(5, -1.5, 2.2), valley, [1] * 5)
add("noisy valley", box(3, -1.5, 2.2), valley, [1] * 3, white(valley, 1))
narrow = bowl(AT[:10], 1000, 7)
add("narrow bowl", box(10), of_vector(lambda x: np.log1p(narrow(x) / 20)), AT[:10])
kinked = of_vector(lambda x: np.abs(x - AT[:5]).sum() + 2 * np.abs(np.diff(x - AT[:5])).max())
add("five kinks", box(5), kinked, AT[:5])
RATES = np.geomspace(0.1, 2, 8)
soaring = of_vector(lambda x: (x + RATES**2 / x).sum() + (np.diff(x / RATES) ** 2).sum() / 100)
add("soaring", box(8, 0.01, 10), soaring, RATES)
add("noisy soaring", box(8, 0.01, 10), soaring, RATES, partly_common(soaring, 0.3))
MANY = np.resize(AT, 25)
many = of_vector(lambda x: np.geomspace(0.1, 3, 25) @ (np.exp(2 * (x - MANY)) - 2 * (x - MANY)))
add("many factors", box(25), many, MANY, white(many, 0.5))
ripples = of_vector(lambda x: (4 * (x - AT[:5]) ** 2 - 0.15 * np.cos(30 * (x - AT[:5]))).sum())
add("exact ripples", box(5), ripples, AT[:5])
add("exact funnel", box(4, -7, 18), tuning.funnel, [0] * 4)
add("exact double wells", box(4, -4.6, 5), tuning.double, [-2.903534] * 4)
PITS = [[0.15, 0.8, 0.25], [0.6, 0.4, 0.55], [0.85, 0.8, 0.15], [0.3, 0.2, 0.8]]
add("narrow well", box(3), wells(PITS, [1, 0.6, 0.75, 0.7], [0.12, 0.25, 0.15, 0.15]), PITS[0])

# For each group: its budget, the gap below which none is better, the rules left out, the problems.
GROUPS = {
    "noise": (
        500,
        1e-4,
        RESTARTS + EXACT_ONLY,
        "ten factors, tilted|hill, white noise|skewed|on two bounds|newsvendor|service rates"
        "|three of twelve|noisy valley|noisy soaring|many factors",
    ),
    "exact": (
        300,
        1e-8,
        RESTARTS + NOISE_ONLY,
        "curved valley|valley of five|narrow bowl|five kinks|soaring|lopsided",
    ),
    "jumps": (
        500,
        1e-4,
        [rule for rule in RULES if rule != "growth on jumps"],
        "skewed, rare loss|0/1, common|0/1, white",
    ),
    "optima": (
        800,
        1e-4,
        [rule for rule in RULES if rule not in RESTARTS],
        "exact ripples|exact funnel|exact double wells|narrow well|three wells",
    ),
}


def switch_off(rules):
    modules = [m for name, m in sys.modules.items() if name.startswith("metadoe.search._trust")]
    for name, value in (pair for rule in rules for pair in RULES[rule].items()):
        (module,) = [module for module in modules if hasattr(module, name)]
        setattr(module, name, value)


def variants_of(rules, rng):
    """Sets of rules to switch off: each alone if they are few, and else each in a quarter."""
    if len(rules) < VARIANTS / 2:
        return [[], *([rule] for rule in rules)]
    orders = {rule: rng.permutation(VARIANTS) for rule in rules}
    return [[rule for rule in rules if orders[rule][i] < VARIANTS / 4] for i in range(VARIANTS)]


def gaps_of(problem, budget, seed, variants):
    """The gap that each variant leaves."""
    original, (reader, writer), gaps = AdaptiveSearch._search_locally, os.pipe(), []
    parent = os.getpid()

    def forked(search, belief):
        for rules in variants:
            if not os.fork():
                switch_off(rules)
                return original(search, belief)
            os.wait()
            gaps.append(float(os.read(reader, 99)))
        raise SystemExit

    AdaptiveSearch._search_locally, gap = forked, 1.0
    try:
        options = {"goal": "min", "budget": budget, "seed": seed, "progress": False}
        gap = problem.gap(md.optimize(problem.simulation, problem.factors, **options).point)
    except SystemExit:
        pass
    finally:
        if os.getpid() != parent:
            os.write(writer, repr(float(gap)).encode())
            os._exit(0)
    AdaptiveSearch._search_locally = original
    return gaps


def effects(searches, rules, least):
    """Each rule's effect on the log of the gap, by least squares, and its standard error.

    The variants of a search go on from the same runs, so the error is that between searches.
    """
    x, y = [], []
    for variants, gaps in searches:
        off = np.array([[rule in variant for rule in rules] for variant in variants], dtype=float)
        logs = np.log(np.clip(gaps, 0, 1) + least)
        x.append(off - off.mean(axis=0))
        y.append(logs - logs.mean())
    clusters = {"groups": np.repeat(range(len(y)), len(y[0])), "use_correction": False}
    fitted = sm.OLS(np.concatenate(y), np.vstack(x)).fit(cov_type="cluster", cov_kwds=clusters)
    return fitted.params, fitted.bse


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("groups", nargs="*", default=list(GROUPS))
    parser.add_argument("--rules", nargs="+", default=list(RULES), choices=RULES)
    parser.add_argument("--seeds", type=int, default=16)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a file to which each search's gaps are added")
    options, problems = parser.parse_args(), {each.name: each for each in tuning.PROBLEMS}
    warnings.simplefilter("ignore")
    for group in options.groups:
        budget, least, left_out, names = GROUPS[group]
        rules, searches = [rule for rule in options.rules if rule not in left_out], []
        for seed in range(options.first_seed, options.first_seed + options.seeds):
            for i, name in enumerate(names.split("|")):
                variants = variants_of(rules, np.random.default_rng([seed, i]))
                gaps = gaps_of(problems[name], budget, 100 * seed + i, variants)
                searches.append((variants, gaps))
                if options.keep:
                    with options.keep.open("a") as file:
                        print(json.dumps([group, name, variants, gaps]), file=file)
        print(f"\n## {group}\n")
        for rule, slope, error in zip(rules, *effects(searches, rules, least), strict=True):
            low, middle, high = np.exp(slope + np.array([-2, 0, 2]) * error)
            print(f"| {rule} | {middle:.2f} ({low:.2f} to {high:.2f}) |")


if __name__ == "__main__":
    main()
