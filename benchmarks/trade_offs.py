"""md.trade_off beside Optuna's NSGA-II and TPE, by the true hypervolume of their fronts.

    pip install optuna
    python benchmarks/trade_offs.py [--seeds 3] [--budgets 60 300] [--tuning] [PROBLEM ...]

The peers average 1, 3 or 10 replications in a trial, and the best choice for each row is shown.
"""

import argparse
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "search"))

import fronts
import numpy as np
from optuna_peers import is_noisy, trials

import metadoe as md


def ours(problem, budget, seed):
    """The share of the hypervolume, the size of the front, and its noisy intervals that hold."""
    goals = dict.fromkeys(problem.goals, "min")
    front = md.trade_off(
        problem.simulation, problem.factors, goals, budget=budget, seed=seed, progress=False
    ).front
    settings = front[list(problem.factors)].to_dict("records")
    low, high = (front[[f"{name}_{end}" for name in goals]].to_numpy() for end in ("low", "high"))
    means = problem.means(settings)
    return problem.share(settings), len(front), ((low <= means) & (means <= high))[low < high]


def peer(problem, sampler, budget, replications, seed):
    study = trials(problem, sampler, problem.goals, {}, budget, replications, seed)
    return problem.share([trial.params for trial in study.best_trials])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--budgets", type=int, nargs="+", default=[60, 300])
    parser.add_argument("--tuning", action="store_true", help="the problems used for the defaults")
    given = parser.parse_args()
    seeds, held = range(given.seeds), []
    print("| Problem | Runs | metadoe | Settings | TPE | NSGA-II | Own ms a run |")
    for problem in fronts.tuning() if given.tuning else fronts.reported():
        if given.problems and problem.name not in given.problems:
            continue
        problem.share(problem.optimal[:1])  # The true front is found before the clock starts.
        for budget in given.budgets:
            started = time.process_time()
            shares, sizes, holds = zip(
                *(ours(problem, budget, seed) for seed in seeds), strict=True
            )
            cost = 1000 * (time.process_time() - started) / len(seeds) / budget
            held += [each for part in holds for each in part]
            choices = [m for m in (1, 3, 10) if m == 1 or (is_noisy(problem) and budget >= 20 * m)]
            peers = [
                max(
                    np.mean([peer(problem, name, budget, m, seed) for seed in seeds])
                    for m in choices
                )
                for name in ("TPE", "NSGA-II")
            ]
            print(
                f"| {problem.name} | {budget} | {np.mean(shares):.3f} | {np.mean(sizes):.0f} | "
                f"{peers[0]:.3f} | {peers[1]:.3f} | {cost:.0f} |",
                flush=True,
            )
    print(f"{sum(held)} of {len(held)} intervals of noisy responses held the true mean.")


if __name__ == "__main__":
    main()
