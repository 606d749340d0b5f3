"""Kriging's error, bands and speed, beside scikit-learn, hetGPy and SMT.

    pip install hetgpy smt
    python benchmarks/kriging.py accuracy    # all three peers; several minutes
    python benchmarks/kriging.py speed       # hetGPy alone; under a minute
    python benchmarks/kriging.py queue       # no peer

Each method takes points in the unit cube, their runs as rows, and whether the runs are noisy. It
returns a function that gives predictions and the ends of their 95% bands. Only the peers are told
whether there is noise, and each of them gets the likelier of its Matérn and Gaussian kernels.
"""

import contextlib
import io
import sys
import time
import warnings

import numpy as np
import pandas as pd
from kriging_functions import REPORTED
from scipy.stats import gmean, qmc
from threadpoolctl import threadpool_limits

import metadoe as md

NOISES = ["none", "unequal, 5 runs", "equal, 1 run"]
SEEDS = 3


def problem(function, low, high, noise, seed):
    """A Latin hypercube of 10 points a factor, its runs, and 1,000 other points with the truth."""
    rng, size = np.random.default_rng([seed, len(low)]), len(low)
    x, asked = qmc.LatinHypercube(size, seed=rng).random(10 * size), rng.random((1000, size))
    mean, truth = (function(*qmc.scale(each, low, high).T) for each in (x, asked))
    runs = mean[:, None]
    if noise == "unequal, 5 runs":
        sd = 0.05 * 10 ** x[:, [seed % size]]
        runs = runs + truth.std() * sd * rng.normal(size=(len(x), 5))
    elif noise == "equal, 1 run":
        runs = runs + truth.std() * 0.15 * rng.normal(size=runs.shape)
    return x, runs, asked, truth


def with_band(mean, variance):
    mean, margin = np.ravel(mean), 1.96 * np.sqrt(np.maximum(np.ravel(variance), 0))
    return mean, mean - margin, mean + margin


def metadoe(x, runs, noisy=None):
    names = [f"x{j}" for j in range(x.shape[1])]
    table = pd.DataFrame(np.repeat(x, runs.shape[1], axis=0), columns=names).assign(y=runs.ravel())
    model = md.fit(table, "y", md.Kriging(), factors=dict.fromkeys(names, (0.0, 1.0)))
    return lambda asked: model.predict_interval(pd.DataFrame(asked, columns=names)).to_numpy().T


def scikit_learn(x, runs, noisy):
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

    means, count = runs.mean(axis=1), runs.shape[1]
    known = runs.var(axis=1, ddof=1) / count / means.var() if count > 1 else 1e-10
    lengths, fits, white = (np.full(x.shape[1], 0.5), (0.01, 1e3)), [], noisy and count == 1
    for shape in (Matern(*lengths, nu=2.5), RBF(*lengths)):
        kernel = ConstantKernel(1.0, (1e-3, 1e5)) * shape
        kernel = kernel + WhiteKernel(0.03, (1e-6, 1)) if white else kernel
        process = GaussianProcessRegressor(
            kernel, alpha=known, normalize_y=True, n_restarts_optimizer=2, random_state=0
        )
        fits.append(process.fit(x, means))
    best = max(fits, key=lambda fit: fit.log_marginal_likelihood_value_)

    def predict(asked):
        mean, sd = best.predict(asked, return_std=True)
        return with_band(mean, sd**2 - (best.kernel_.k2.noise_level * means.var() if white else 0))

    return predict


def hetgpy(x, runs, noisy, kernels=("Matern5_2", "Gaussian")):
    from hetgpy import hetGP, homGP

    centre, scale, fits = runs.mean(), runs.std(), []
    for kernel in kernels:
        fits.append(hetGP() if runs.shape[1] > 1 else homGP())
        fits[-1].mle(
            np.repeat(x, runs.shape[1], axis=0),
            (runs.ravel() - centre) / scale,
            # Its default upper limits are too short for factors that matter little.
            lower=np.full(x.shape[1], 0.01),
            upper=np.full(x.shape[1], 100.0),
            init={"theta": np.full(x.shape[1], 0.5)},
            known={} if noisy else {"g": 1e-8},
            covtype=kernel,
        )
    best = max(fits, key=lambda fit: fit.ll)

    def predict(asked):
        found = best.predict(asked)
        return with_band(centre + scale * found["mean"], scale**2 * found["sd2"])

    return predict


def smt(x, runs, noisy):
    from smt.surrogate_models import KRG

    fits = []
    for kernel in ("matern52", "squar_exp"):
        fits.append(KRG(corr=kernel, eval_noise=noisy, n_start=3, print_global=False))
        fits[-1].set_training_values(x, runs.mean(axis=1))
        fits[-1].train()
    best = max(fits, key=lambda fit: fit.optimal_rlf_value)
    return lambda asked: with_band(best.predict_values(asked), best.predict_variances(asked))


def score(method, case, noise):
    x, runs, asked, truth = case
    with contextlib.redirect_stdout(io.StringIO()):
        start = time.process_time()
        predict = method(x, runs, noise != "none")
        seconds = time.process_time() - start
        mean, low, high = predict(asked)
    error = np.sqrt(np.mean((mean - truth) ** 2)) / truth.std()
    return {"error": error, "covered": np.mean((low <= truth) & (truth <= high)), "time": seconds}


def scores(methods, functions, seeds=SEEDS):
    rows = {}
    for name, function in functions.items():
        for noise in NOISES:
            for seed in range(seeds):
                case = problem(*function, noise, seed)
                for method in methods:
                    rows[name, noise, seed, method.__name__] = score(method, case, noise)
    return pd.DataFrame(rows).T.rename_axis(["function", "noise", "seed", "method"])


def show(table):
    errors = table["error"].groupby(["function", "noise", "method"]).agg(gmean).unstack()
    ratios = errors.div(errors.drop(columns="metadoe").min(axis=1), axis=0)
    print("Error, as a ratio to the best peer on each function")
    print(
        ratios["metadoe"].unstack().round(2), ratios.groupby("noise").agg(gmean).round(2), sep="\n"
    )
    print(ratios.agg(gmean).round(3).to_dict())
    print("Share covered by 95% bands")
    print(table["covered"].groupby(["noise", "method"]).mean().unstack().round(3))
    print("Lowest on one function:", table["covered"].unstack().groupby(level=[0, 1]).mean().min())


def accuracy():
    show(scores([metadoe, scikit_learn, hetgpy, smt], REPORTED))


def speed():
    def hetgpy_one_kernel(x, runs, noisy):
        return hetgpy(x, runs, noisy, ["Matern5_2"])

    methods = [metadoe, hetgpy_one_kernel, hetgpy]
    scores(methods, {"first calls import libraries": REPORTED["Lim"]}, seeds=1)
    times = scores(methods, REPORTED, seeds=1)["time"].unstack()
    print("Mean CPU seconds for a fit", times.groupby("noise").mean().round(3), sep="\n")
    ratios = times.rdiv(times["metadoe"], axis=0).drop(columns="metadoe")
    print("metadoe's time as a ratio", ratios.groupby("noise").agg(gmean).round(2), sep="\n")
    print(ratios.agg(gmean).round(2).to_dict())


def queue_waits(loads, count, rng, customers=2000):
    """The mean waits of M/M/1 queues that start in their steady state, by Lindley's recursion."""
    shape, loads = (len(loads), count, customers), loads[:, None, None]
    steps = rng.exponential(size=shape) - rng.exponential(size=shape) / loads
    first = np.maximum(np.log(loads) + rng.exponential(size=(*shape[:2], 1)), 0) / (1 - loads)
    walk = first + np.cumsum(steps, axis=2)
    return np.mean(walk - np.minimum(np.minimum.accumulate(walk, axis=2), 0), axis=2)


def queue(trials=200):
    x = np.linspace(0, 1, 10)[:, None]
    loads = 0.1 + 0.85 * x[:, 0]
    runs = (queue_waits(loads, 5, np.random.default_rng(seed)) for seed in range(trials))
    found = np.array([metadoe(x, each)(x) for each in runs]) / (loads / (1 - loads))
    mean, covered = found[:, 0], (found[:, 1] <= 1) & (found[:, 2] >= 1)
    table = {
        "mean": mean.mean(axis=0),
        "median": np.median(mean, axis=0),
        "covered": covered.mean(axis=0),
    }
    print(
        "The prediction as a share of the true wait", pd.DataFrame(table, loads).round(2), sep="\n"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        {"accuracy": accuracy, "speed": speed, "queue": queue}[sys.argv[1]]()
