"""Other optimisers, each as `solve(trial, factors, trials, seed)`, which returns a setting.

`trial(setting)` is the mean of one or more runs, and may be called `trials` times.
"""

import contextlib
import math

import numpy as np
import scipy

import metadoe as md


def as_range(factor):
    return factor if isinstance(factor, md.Factor) else md.Factor(*factor)


def setting_at(factors, unit):
    """The setting at a point of the unit cube. Levels and whole numbers get equal parts of it."""
    setting = {}
    for (name, factor), u in zip(factors.items(), np.clip(unit, 0, 1 - 1e-12), strict=False):
        if isinstance(factor, list):
            setting[name] = factor[int(u * len(factor))]
            continue
        factor = as_range(factor)
        low, high = factor.low, factor.high + factor.integer
        value = low * (high / low) ** u if factor.log else low + u * (high - low)
        setting[name] = math.floor(value) if factor.integer else float(value)
    return setting


def on_unit_cube(trial, factors):
    return lambda unit: trial(setting_at(factors, unit))


def optuna_study(sampler):
    def solve(trial, factors, trials, seed):
        import optuna

        def suggest(ask, name, factor):
            if isinstance(factor, list):
                return ask.suggest_categorical(name, factor)
            factor = as_range(factor)
            kind = ask.suggest_int if factor.integer else ask.suggest_float
            return kind(name, factor.low, factor.high, log=factor.log)

        optuna.logging.disable_default_handler()
        study = optuna.create_study(sampler=getattr(optuna.samplers, sampler)(seed=seed))
        study.optimize(
            lambda ask: trial({name: suggest(ask, name, f) for name, f in factors.items()}), trials
        )
        return study.best_params

    return solve


def expected_improvement(trial, factors, trials, seed):
    """scikit-learn's Gaussian process with a Matérn kernel and a noise term; levels are one-hot."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    def features(units):
        columns = [
            np.eye(len(f))[(u * len(f)).astype(int).clip(max=len(f) - 1)]
            if isinstance(f, list)
            else u
            for f, u in zip(factors.values(), np.transpose(units), strict=True)
        ]
        return np.column_stack(columns)

    rng, k, value = np.random.default_rng(seed), len(factors), on_unit_cube(trial, factors)
    x = scipy.stats.qmc.LatinHypercube(k, rng=rng).random(min(2 * k + 2, trials // 2))
    y = [value(unit) for unit in x]
    shape = kernels.Matern(np.full(features(x).shape[1], 0.5), (0.02, 20), nu=2.5)
    kernel = kernels.ConstantKernel(1, (0.01, 100)) * shape + kernels.WhiteKernel(0.01, (1e-8, 1))
    while True:
        tuning = "fmin_l_bfgs_b" if len(y) % 5 == 0 or len(y) == trials else None
        scaled = (y - np.mean(y)) / (np.std(y) or 1)
        model = GaussianProcessRegressor(kernel, optimizer=tuning).fit(features(x), scaled)
        kernel, fitted = model.kernel_, model.predict(features(x))
        if len(y) == trials:
            return setting_at(factors, x[fitted.argmin()])
        near = x[fitted.argmin()] + rng.normal(size=(500, k)) * 10 ** rng.uniform(-3, -1, (500, 1))
        candidates = np.vstack([rng.random((1000, k)), near.clip(0, 1)])
        mean, sd = model.predict(features(candidates), return_std=True)
        sd = np.sqrt(np.maximum(sd**2 - kernel.k2.noise_level, 1e-12))
        z = (fitted.min() - mean) / sd
        gain = sd * (z * scipy.special.ndtr(z) + np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi))
        x = np.vstack([x, candidates[gain.argmax()]])
        y.append(value(x[-1]))


def cma_es(trial, factors, trials, seed):
    import cma

    value = on_unit_cube(trial, factors)
    start = np.full(max(len(factors), 2), 0.5)  # it needs two coordinates, so one may be idle
    options = {"bounds": [0, 1], "seed": seed + 1, "verbose": -9}
    search = cma.CMAEvolutionStrategy(start, 0.25, options)
    for _ in range(trials // search.popsize):
        points = search.ask()
        search.tell(points, [value(unit) for unit in points])
    return setting_at(factors, search.result.xfavorite)


def bobyqa(trial, factors, trials, seed):
    import pybobyqa

    value, seen = on_unit_cube(trial, factors), []

    def recorded(unit):
        seen.append((value(unit), len(seen), unit.copy()))
        return seen[-1][0]

    np.random.seed(seed)  # noqa: NPY002 (it draws from the global generator)
    start = np.full(len(factors), 0.5)
    with contextlib.suppress(np.linalg.LinAlgError):
        pybobyqa.solve(
            recorded,
            start,
            bounds=(0 * start, 2 * start),
            rhobeg=0.25,
            maxfun=trials,
            objfun_has_noise=len(factors) * 6 < trials and trial.noisy,
            do_logging=False,
        )
    return setting_at(factors, min(seen)[2])


PEERS = {
    "TPE": optuna_study("TPESampler"),
    "GP": optuna_study("GPSampler"),
    "EI": expected_improvement,
    "CMA-ES": cma_es,
    "Py-BOBYQA": bobyqa,
}
