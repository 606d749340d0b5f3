"""Coverage of `md.calibrate`'s intervals, and a comparison with `scipy.optimize.least_squares`.

python benchmarks/calibration.py coverage [trials] [a word of the case's name]
python benchmarks/calibration.py scipy [trials]
"""

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, optimize, signal, stats

import metadoe as md

DAYS, PEOPLE = 40, 1000
RATES = {"beta": (0.1, 2.0), "gamma": (0.02, 1.0)}
WIDE = {"beta": (0, 20), "gamma": (0, 10)}
TRUTH = {"beta": 0.6, "gamma": 0.2}
TIMES = np.linspace(0, 5, 20)


def ode(beta, gamma):
    def change(state, _):
        new = beta * state[0] * state[1] / PEOPLE
        return -new, new - gamma * state[1]

    return integrate.odeint(change, (PEOPLE - 5, 5), np.arange(1, DAYS + 1))[:, 1]


def totals(beta, gamma):
    return ode(beta, gamma).cumsum()


def outbreak(beta, gamma, rng, first=5):
    well, ill, path = PEOPLE - first, first, []
    for _ in range(DAYS):
        new = rng.binomial(well, 1 - 2.718281828 ** (-beta * ill / PEOPLE))
        well, ill = well - new, ill + new - rng.binomial(ill, 1 - 2.718281828**-gamma)
        path.append(ill)
    return path


def fragile(beta, gamma, rng):
    return outbreak(beta, gamma, rng, first=1)


def decay(size, rate):
    return size * np.exp(-rate * TIMES)


def two_scales(size, rate):
    return {"mass": 1e4 * decay(size, rate), "share": 1e-3 * np.sin(rate * TIMES)}


def counts(size, rate, rng):
    return rng.poisson(decay(size, rate))


def waits(load, rng):
    """The mean wait of 100 customers at a single server."""
    walk = np.cumsum(rng.exponential(load, 100) - rng.exponential(1, 100))
    return float(np.mean(walk - np.minimum(np.minimum.accumulate(walk), 0)))


def drift(start, slope, rng):
    return start + np.cumsum(slope + rng.normal(size=50))


class Case(NamedTuple):
    simulation: Callable[..., Any]
    factors: dict[str, Any]
    truth: dict[str, float]
    observe: Callable[..., Any] = lambda run, rng: run()
    budget: int = 1000
    options: dict[str, Any] = {}  # noqa: RUF012


def mean_of(n):
    return lambda run, rng: np.mean([run() for _ in range(n)], axis=0)


def noise(sd):
    return lambda run, rng: (y := run()) + rng.normal(0, sd, np.shape(y))


def poisson(run, rng):
    return rng.poisson(run())


def lognormal(run, rng):
    return run() * rng.lognormal(-0.045, 0.3, DAYS)


def correlated(run, rng):
    return run() + signal.lfilter([1], [1, -0.6], rng.normal(0, 8, 2 * DAYS))[DAYS:]


def each_its_own(run, rng):
    sd = {"mass": 2e4, "share": 5e-5}
    return {name: y + rng.normal(0, sd[name], len(y)) for name, y in run().items()}


CURVE = {"size": (1, 100), "rate": (0.01, 3)}, {"size": 30, "rate": 0.7}
WHOLE = {"size": md.Factor(1, 100, integer=True), "rate": md.Factor(1e-3, 1e2, log=True)}
LOAD = {"load": (0.1, 1.2)}, {"load": 0.7}
CASES = {
    "ODE epidemic, normal errors": Case(ode, RATES, TRUTH, noise(10), 300),
    "ODE epidemic, ranges 10 times as wide": Case(ode, WIDE, TRUTH, noise(10), 300),
    "ODE epidemic, Poisson counts": Case(ode, RATES, TRUTH, poisson, 300),
    "ODE epidemic, counts, error='poisson'": Case(
        ode, RATES, TRUTH, poisson, 300, {"error": "poisson"}
    ),
    "ODE epidemic, lognormal errors": Case(ode, RATES, TRUTH, lognormal, 300),
    "ODE epidemic, errors with correlation 0.6": Case(ode, RATES, TRUTH, correlated, 300),
    "ODE epidemic, running totals of counts": Case(
        totals, RATES, TRUTH, lambda run, rng: rng.poisson(np.diff(run(), prepend=0)).cumsum(), 300
    ),
    "decay, two responses on different scales": Case(two_scales, *CURVE, each_its_own, 300),
    "decay, large errors": Case(decay, *CURVE, noise(8), 300),
    "decay, a whole-number and a log factor": Case(decay, WHOLE, CURVE[1], noise(2), 400),
    "decay, the truth at a bound": Case(decay, CURVE[0] | {"size": (1, 30)}, CURVE[1], noise(2)),
    "noisy epidemic, one outbreak": Case(outbreak, RATES, TRUTH),
    "noisy epidemic, one outbreak, 200 runs": Case(outbreak, RATES, TRUTH, budget=200),
    "noisy epidemic, ranges 10 times as wide": Case(outbreak, WIDE, TRUTH),
    "noisy epidemic that may die out": Case(fragile, RATES, TRUTH),
    "noisy epidemic, mean of 50": Case(outbreak, RATES, TRUTH, mean_of(50), 1000, {"mean_of": 50}),
    "noisy epidemic, error=20": Case(outbreak, RATES, TRUTH, noise(20), 1000, {"error": 20}),
    "noisy counts of a decay": Case(counts, *CURVE, budget=500),
    "noisy random walk": Case(
        drift, {"start": (-50, 50), "slope": (-5, 5)}, {"start": 10, "slope": 1}, budget=500
    ),
    "noisy queue, one skewed wait": Case(waits, *LOAD, budget=400),
    "noisy queue, mean of 500 waits": Case(waits, *LOAD, mean_of(500), 400, {"mean_of": 500}),
    "noisy 0/1 output, mean of 40": Case(
        lambda p, rng: rng.random() < p,
        {"p": (0, 1)},
        {"p": 0.15},
        mean_of(40),
        400,
        {"mean_of": 40},
    ),
}


def trial(case, seed):
    rng = np.random.default_rng([seed, 1])
    extra = {"rng": rng} if "rng" in case.simulation.__code__.co_varnames else {}
    observed = case.observe(lambda: case.simulation(**case.truth, **extra), rng)
    options = {"budget": case.budget, "seed": seed, "progress": False, **case.options}
    return observed, md.calibrate(case.simulation, case.factors, observed, **options)


def coverage(trials, word=""):
    print("| Case | Runs | Covered, % | Width | No match, % |\n|---|---|---|---|---|")
    for name, case in CASES.items():
        if word in name:
            fits = [trial(case, seed)[1] for seed in range(trials)]
            estimate, low, high = np.array([fit.table.to_numpy() for fit in fits]).T
            truth = np.array([[case.truth[factor]] for factor in case.factors])
            covered = 100 * ((low <= truth) & (truth <= high)).mean(axis=1)
            width = np.median(high - low, axis=1) / 2 / np.quantile(abs(estimate - truth), 0.95, 1)
            print(
                f"| {name} | {np.median([len(fit.results) for fit in fits]):.0f} "
                f"| {', '.join(f'{c:.0f}' for c in covered)} "
                f"| {', '.join(f'{w:.2f}' for w in width)} "
                f"| {100 * np.mean([not fit.matches for fit in fits]):.0f} |",
                flush=True,
            )


def with_scipy(observed, factors, start):
    """Estimates, the half-widths of the usual t intervals, the sum of squares, and the runs."""
    calls = []

    def residuals(x):
        calls.append(x)
        return ode(*x) - observed

    found = optimize.least_squares(residuals, start, bounds=np.array(list(factors.values())).T)
    variances = np.diag(np.linalg.pinv(found.jac.T @ found.jac)) * 2 * found.cost / (DAYS - 2)
    return found.x, stats.t.ppf(0.975, DAYS - 2) * np.sqrt(variances), found.cost, len(calls)


def against_scipy(trials):
    print("| Ranges | Method | Found, % | Runs | Difference | Width | CPU |\n" + "|---" * 7 + "|")
    for label, factors in {"narrow": RATES, "wide": WIDE}.items():
        rows = {}
        for seed in range(trials):
            for budget in (None, 60, 300):
                case = Case(ode, factors, TRUTH, noise(10), budget or 60)
                observed = case.observe(lambda: ode(**TRUTH), np.random.default_rng([seed, 1]))
                best, half, *_ = with_scipy(observed, factors, list(TRUTH.values()))
                began = time.process_time()
                if budget:
                    fit = trial(case, seed)[1]
                    x, low, high = fit.table.to_numpy().T
                    reach, runs = (high - low) / 2, len(fit.results)
                else:
                    start = np.random.default_rng(seed).uniform(*np.array([*factors.values()]).T)
                    x, reach, _, runs = with_scipy(observed, factors, start)
                seconds, gap = time.process_time() - began, np.max(np.abs(x - best) / half)
                method = f"`calibrate`, budget {budget}" if budget else "`least_squares`"
                rows.setdefault(method, []).append([runs, gap, np.mean(reach / half), seconds])
        for method, values in rows.items():
            runs, gap, width, seconds = np.median(values, axis=0)
            found = 100 * np.mean(np.array(values)[:, 1] < 0.1)
            ratio = seconds / np.median(rows["`least_squares`"], axis=0)[3]
            print(
                f"| {label} | {method} | {found:.0f} | {runs:.0f} | {gap:.0e} | {width:.3f} "
                f"| {ratio:.0f} |"
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    part, trials, *words = [*sys.argv[1:], *["coverage", 200][len(sys.argv) - 1 :]]
    {"coverage": coverage, "scipy": against_scipy}[part](int(trials), *words)
