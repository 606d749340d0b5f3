"""md.optimize beside five other optimisers, on problems of the SimOpt testbed and of our own.

    pip install simoptlib cma Py-BOBYQA
    python benchmarks/optimization.py [--seeds 20] [--ours] [PROBLEM ...]

Every solver gets the same box, start and budget, and common random numbers. The gap is the share of
the possible improvement that is left, judged on runs that no solver has seen. CMA-ES and Py-BOBYQA
optimise a mean over m replications; they are run with several m, and the best is reported.
"""

import argparse
import logging
import math
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass

os.environ.setdefault("MRG32K3A_BACKEND", "rust")

import cma
import numpy as np
import pybobyqa
from mrg32k3a.mrg32k3a import MRG32k3a
from simopt.base import Objective, RepResult
from simopt.directory import problem_directory, solver_directory

import metadoe as md


@dataclass
class Case:
    """A problem to minimise. `run(x, seed)` is one replication, and `best` the best point known."""

    run: Callable
    low: float
    high: float
    start: list
    budget: int
    best: list
    judges: int = 1
    mean: Callable | None = None

    def truth(self, x, seed):
        """The mean at `x`, on fresh runs that are the same for all solvers with this seed."""
        if self.mean:
            return self.mean(np.asarray(x, dtype=float))
        return np.mean([self.run(x, 2**31 + seed * self.judges + i) for i in range(self.judges)])


def simopt(name, low, high, budget, best, judges):
    problem = problem_directory[name]()

    def run(x, seed):
        x = tuple(map(float, x))
        streams = [MRG32k3a(s_ss_sss_index=[0, i, seed]) for i in range(problem.model.n_rngs)]
        problem.model.factors.update(problem.vector_to_factor_dict(x))
        problem.model.before_replicate(streams)
        problem.before_replicate(streams)
        return -problem.minmax[0] * float(problem.replicate(x).objectives[0].value())

    return Case(run, low, high, list(problem.factors["initial_solution"]), budget, best, judges)


def noisy(mean, sd, low, high, start, budget, best):
    """Noise that depends on the setting as well as the seed, so that common numbers do not help."""

    def run(x, seed):
        x = np.asarray(x, dtype=float)
        return mean(x) + np.random.default_rng([seed, *x.view(np.uint64)]).normal(0, sd)

    return Case(run, low, high, start, budget, best, mean=mean)


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def ridge(x):
    return 20 * np.sum(np.diff(x) ** 2) + (x.mean() - 1) ** 2


def corner(x):
    return np.sum([3, 2, 1, 1] * (1 - x)) + np.prod(1 - x[:2])


SAN = [1.04, 1.91, 1.72, 1.15, 2.06, 1.53, 1.32, 1.51, 1.58, 1.59, 1.22, 1.5, 1.28]
CASES = {
    "CNTNEWS-1": simopt("CNTNEWS-1", 0, 1, 1000, [0.1878], 2000),
    "SSCONT-1": simopt("SSCONT-1", 0, 2000, 1000, [610, 100], 1000),
    "SAN-1": simopt("SAN-1", 0.01, 10, 2000, SAN, 200),
    "PARAMESTI-1": simopt("PARAMESTI-1", 0.1, 10, 1000, [2, 5], 1000),
    "IRONORECONT-1": simopt("IRONORECONT-1", 0, 200, 1000, [98, 98, 100], 100),
    "Rosenbrock": noisy(rosenbrock, 1, -2, 2, [-1.2, 1], 1000, [1, 1]),
    "ridge": noisy(ridge, 0.5, -3, 3, [-2, -1.5, -2], 1000, [1, 1, 1]),
    "corner": noisy(corner, 1, 0, 1, [0.2] * 4, 300, [1] * 4),
}


def ours(case, seed):
    names = [f"x{j}" for j in range(len(case.start))]
    best = md.optimize(
        lambda seed, **x: case.run([x[name] for name in names], seed),
        dict.fromkeys(names, (case.low, case.high)),
        goal="min",
        budget=case.budget,
        start=dict(zip(names, case.start, strict=True)),
        seed=seed,
        progress=False,
    )
    return list(best.point.values())


def simopt_solver(name):
    def solve(case, seed):
        k = len(case.start)

        class Boxed(problem_directory["EXAMPLE-1"]):
            dim, lower_bounds, upper_bounds = k, (case.low,) * k, (case.high,) * k
            gradient_available = False

            def before_replicate(self, streams):
                self.draw = int(streams[0].random() * 2**31)

            def replicate(self, x):
                return RepResult([Objective(case.run(np.clip(x, case.low, case.high), self.draw))])

            def get_random_solution(self, rng):
                return tuple(rng.uniform(case.low, case.high) for _ in range(k))

        problem = Boxed(fixed_factors={"initial_solution": case.start, "budget": case.budget})
        solver = solver_directory[name]()
        solver.attach_rngs([MRG32k3a(s_ss_sss_index=[seed + 3, i + 1, 0]) for i in range(3)])
        solver.solution_progenitor_rngs = [MRG32k3a(s_ss_sss_index=[seed + 3, 0, 0])]
        try:
            x = solver.run(problem)["solution"].iloc[-1]
        except ValueError:  # STRONG stops thus when only some factors are at a bound
            x = solver.recommended_solns[-1].x
        return np.clip(x, case.low, case.high)

    return solve


def averaged(case, unit, first, m):
    x = case.low + (case.high - case.low) * unit
    return np.mean([case.run(x, first + i) for i in range(m)])


def unit_start(case):
    return (np.array(case.start, dtype=float) - case.low) / (case.high - case.low)


def bobyqa(m):
    def solve(case, seed):
        start = unit_start(case)
        found = pybobyqa.solve(
            lambda unit: averaged(case, unit, seed * 10**6, m),
            start,
            bounds=(0 * start, 0 * start + 1),
            maxfun=case.budget // m,
            do_logging=False,
        )
        return case.low + (case.high - case.low) * found.x

    return solve


def cma_es(m):
    def solve(case, seed):
        k = len(case.start)  # CMA-ES needs two coordinates, so a single factor gets an idle one
        start = np.resize(np.clip(unit_start(case), 0.001, 0.999), max(k, 2))
        options = {"bounds": [0, 1], "seed": seed + 1, "verbose": -9}
        search = cma.CMAEvolutionStrategy(start, 0.2, options)
        for generation in range(case.budget // (m * search.popsize)):
            points, first = search.ask(), seed * 10**6 + generation * m
            search.tell(points, [averaged(case, unit[:k], first, m) for unit in points])
        return case.low + (case.high - case.low) * search.result.xfavorite[:k]

    return solve


PEERS = {
    "ASTRO-DF": [simopt_solver("ASTRODF")],
    "STRONG": [simopt_solver("STRONG")],
    "Nelder-Mead": [simopt_solver("NELDMD")],
    "CMA-ES": [cma_es(m) for m in (1, 5)],
    "Py-BOBYQA": [bobyqa(m) for m in (5, 10, 30)],
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--ours", action="store_true", help="leave out the other solvers")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    peers = {} if options.ours else PEERS
    print("| Problem | Start → best | metadoe |", *(f"{name} |" for name in peers), "Ratio |")
    for name in options.problems:
        case = CASES[name]
        seeds = range(options.seeds)
        start, best = (np.array([case.truth(x, s) for s in seeds]) for x in (case.start, case.best))

        def gaps(solve, case=case, start=start, best=best):
            found = [case.truth(solve(case, seed), seed) for seed in range(options.seeds)]
            return (np.array(found) - best) / (start - best).mean()

        own = gaps(ours)
        others = [min(gaps(solve).mean() for solve in variants) for variants in peers.values()]
        print(
            f"| {name} | {start.mean():.4g} → {best.mean():.4g} |",
            f"{own.mean():.2g} ± {own.std(ddof=1) / math.sqrt(len(own)):.1g} |",
            *(f"{gap:.2g} |" for gap in others),
            f"{own.mean() / min(others):.2f} |" if others else "|",
            flush=True,
        )


if __name__ == "__main__":
    main()
