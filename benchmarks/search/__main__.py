"""md.optimize beside five other optimisers, at 60 and at 500 runs.

    pip install optuna torch cma Py-BOBYQA
    python benchmarks/search reported --processes 2

The defaults of md.optimize are chosen on the problems in tuning.py, and never on those in
reported.py. A peer minimises the mean of a few runs, made on new or on common random numbers. It is
tried both ways, and its better result on each problem counts.
"""

import argparse
import importlib
import json
import math
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from peers import PEERS, setting_at

import metadoe as md

LEAST_GAP = 1e-4  # smaller gaps count as this, since no user would notice the difference
MOST_TRIALS = {"GP": 60, "EI": 100}  # the time of these two grows with the cube of the trials
NOISY_TRIALS = 100  # with noise, the others spread the budget over about this many trials


class Trial:
    """The mean of `runs` runs at a setting, on common random numbers or on new ones.

    A failure counts as a value worse than all so far, so that a peer learns to avoid it.
    """

    def __init__(self, problem, runs, common, seed):
        self.problem, self.runs, self.common, self.seed = problem, runs, common, seed
        self.noisy, self.made = is_noisy(problem) and not common, 0
        self.seen = []

    def __call__(self, setting):
        first = 0 if self.common else self.made
        self.made += self.runs
        streams = [np.random.default_rng([self.seed, first + i]) for i in range(self.runs)]
        try:
            y = float(np.mean([self.problem.simulation(rng=r, **setting) for r in streams]))
        except (ArithmeticError, RuntimeError, ValueError):
            y = math.nan
        if math.isfinite(y):
            self.seen.append(y)
            return y
        return max(self.seen) + np.ptp(self.seen) if self.seen else 2 * abs(self.problem.typical)


def is_noisy(problem):
    rng = np.random.default_rng(0)
    for _ in range(30):
        setting = setting_at(problem.factors, rng.random(len(problem.factors)))
        try:
            if problem.simulation(rng=rng, **setting) != problem.simulation(rng=rng, **setting):
                return True
        except (ArithmeticError, RuntimeError, ValueError):
            continue
    return False


def problems_of(module):
    return {problem.name: problem for problem in importlib.import_module(module).PROBLEMS}


def search(module, name, budget, solver, common, seed):
    """One search, as a row of the table of all searches."""
    warnings.simplefilter("ignore")
    problem, kind, begun = problems_of(module)[name], None, time.process_time()
    if solver == "metadoe":
        options = {"goal": "min", "budget": budget, "seed": seed, "progress": False}
        best = md.optimize(problem.simulation, problem.factors, **options)
        setting, kind = best.point, best.kind
    else:
        trials = min(budget, MOST_TRIALS.get(solver, NOISY_TRIALS if is_noisy(problem) else budget))
        runs = math.ceil(budget / trials) if is_noisy(problem) else 1
        trial = Trial(problem, runs, common, seed)
        setting = PEERS[solver](trial, problem.factors, min(trials, budget // runs), seed)
    seconds = time.process_time() - begun
    try:
        gap = float(np.nan_to_num(problem.gap(setting), nan=1))
    except (ArithmeticError, RuntimeError, ValueError):  # it chose a setting at which runs fail
        gap = 1.0
    key = {"problem": name, "budget": budget, "solver": solver, "common": common, "seed": seed}
    return key | {"gap": gap, "kind": kind, "seconds": seconds}


def all_searches(options):
    problems = problems_of(options.module)
    wanted = [
        (name, budget, solver, common, seed)
        for seed in range(options.seeds)
        for budget in options.budgets
        for name in options.problems or problems
        for solver in options.solvers
        for common in (False, True)
        if not common or (solver != "metadoe" and is_noisy(problems[name]))
    ]
    kept = options.keep.read_text().splitlines() if options.keep and options.keep.exists() else []
    rows = {tuple(row.values())[:5]: row for row in map(json.loads, kept)}
    new = [key for key in wanted if key not in rows]
    with ProcessPoolExecutor(options.processes) as pool:
        jobs = [pool.submit(search, options.module, *key) for key in new]
        for key, job in zip(new, jobs, strict=True):
            rows[key] = job.result()
            if options.keep and key[2] != "metadoe":
                with options.keep.open("a") as file:
                    print(json.dumps(rows[key]), file=file)
    return pd.DataFrame([rows[key] for key in wanted])


def show(searches):
    means = searches.groupby(["problem", "solver", "common"], sort=False)["gap"].mean()
    gaps = means.groupby(["problem", "solver"], sort=False).min().unstack(sort=False)
    gaps = gaps.clip(lower=LEAST_GAP)
    own = searches[searches["solver"] == "metadoe"]
    claims = own[own["kind"] != "unresolved"]

    def false_of(claims):
        return f"{(claims['gap'] > 0.1).sum()} of {len(claims)} |"

    print("| Problem |", *(f"{solver} |" for solver in gaps), "False claims |")
    print("|---" * (gaps.shape[1] + 2) + "|")
    for name, row in gaps.iterrows():
        cells = (f"**{gap:.2g}** |" if gap == row.min() else f"{gap:.2g} |" for gap in row)
        print(f"| {name} |", *cells, false_of(claims[claims["problem"] == name]))
    overall = np.exp(np.log(gaps).mean())
    print("| all problems |", *(f"{gap:.2g} |" for gap in overall), false_of(claims))
    if "metadoe" in gaps:
        ratios = (f"{overall['metadoe'] / gap:.2f} |" for gap in overall)
        print("| metadoe's gap over the peer's |", *ratios, "|")
    costs = 1000 * (searches["seconds"] / searches["budget"]).groupby(searches["solver"]).mean()
    print("| CPU ms a run |", *(f"{costs[solver]:.1f} |" for solver in gaps), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("module", choices=["tuning", "reported"])
    parser.add_argument("problems", nargs="*")
    parser.add_argument("--budgets", type=int, nargs="+", default=[60, 500])
    parser.add_argument("--solvers", nargs="+", default=["metadoe", *PEERS])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a file that keeps the peers' finished searches")
    for budget, searches in all_searches(parser.parse_args()).groupby("budget"):
        print(f"\n## {budget} runs\n")
        show(searches)


if __name__ == "__main__":
    main()
