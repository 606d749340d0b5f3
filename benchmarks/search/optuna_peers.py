"""Optuna's samplers on a simulation: each trial averages so many replications."""

import warnings

import numpy as np
import optuna

optuna.logging.set_verbosity(optuna.logging.ERROR)
warnings.filterwarnings("ignore", module="optuna")
warnings.filterwarnings("ignore", category=optuna.exceptions.ExperimentalWarning)


def is_noisy(problem):
    return "rng" in problem.simulation.__code__.co_varnames


def suggest(trial, factors):
    setting = {}
    for name, factor in factors.items():
        if isinstance(factor, list):
            setting[name] = trial.suggest_categorical(name, factor)
        elif isinstance(factor, tuple):
            setting[name] = trial.suggest_float(name, *factor)
        else:
            setting[name] = trial.suggest_int(name, factor.low, factor.high)
    return setting


def trials(problem, sampler, goals, limits, budget, replications, seed):
    """The trials of a study, each with its `runs`. NSGA-II has about eight generations or more."""
    rng, count = np.random.default_rng(seed), budget // replications

    def excesses(trial):
        means = {n: np.mean([run[n] for run in trial.user_attrs["runs"]]) for n in limits}
        return [
            sign * (means[name] - end)
            for name, ends in limits.items()
            for sign, end in zip((-1, 1), ends, strict=True)
            if end is not None
        ]

    def objective(trial):
        setting = suggest(trial, problem.factors) | ({"rng": rng} if is_noisy(problem) else {})
        runs = [problem.simulation(**setting) for _ in range(replications)]
        trial.set_user_attr("runs", runs)
        return [np.mean([run[name] for run in runs]) for name in goals]

    options = {"seed": seed, "constraints_func": excesses if limits else None}
    if sampler == "NSGA-II":
        options["population_size"] = int(np.clip(count // 8, 6, 50))
    make = {"TPE": "TPESampler", "NSGA-II": "NSGAIISampler", "GP": "GPSampler"}[sampler]
    study = optuna.create_study(
        directions=["minimize"] * len(goals), sampler=getattr(optuna.samplers, make)(**options)
    )
    study.optimize(objective, n_trials=count)
    return study
