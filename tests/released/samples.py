"""The studies behind version-1.zip, which this script wrote when it was run on commit 1d18721.

The archive holds what a user of that release may have kept: pickles, stores and run sheets. Beside
them, expected.json has the numbers that the release itself got from each. Never write it again.
"""

import json
import pickle
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import sklearn
from sklearn.ensemble import RandomForestRegressor

import metadoe as md

FACTORS = {"speed": (1.0, 3.0), "load": md.Factor(0.1, 10, log=True), "rule": ["a", "b", "c"]}
PLANE = {"speed": (1.0, 3.0), "load": (0.5, 2.0)}
SETTINGS = {"speed": [1.3, 2.6], "load": [0.7, 1.9], "rule": ["c", "a"]}
OFFSETS = {"a": 0.0, "b": 1.0, "c": -0.5}


def hill(speed, load):
    return 20 - 3 * (speed - 2.2) ** 2 - np.log(load) ** 2


def plant(speed, load, rng, rule="a", scale=0.2):
    return {"cost": hill(speed, load) + OFFSETS[rule] + scale * speed * rng.normal()}


def patchy(speed, load, rng):
    return {"cost": np.nan if speed > 2.9 else rng.normal(), "trace": rng.random(3), "tag": "x"}


def shop(reorder_point, order_gap, streams):
    return md.simulations.inventory(
        reorder_point=reorder_point, order_gap=order_gap, streams=streams
    )


def served(speed, load, service, rng):
    return service.distribution().rvs(random_state=rng) / speed


def forecast(speed, load, model, rng):
    return model(speed=speed, load=load)["cost"] + rng.normal()


def wide():
    return md.run(plant, md.full_factorial(FACTORS, levels=4), replications=3, seed=1)


def narrow(**options):
    design = md.central_composite(PLANE, center=2, blocks=2, inscribed=True)
    return md.run(plant, design, **{"replications": 4, "seed": 2} | options)


def models():
    runs, common = wide(), narrow(common_random_numbers=True)
    factorial = md.run(plant, md.full_factorial(PLANE, center=3), replications=2, seed=3)
    # A function from a notebook's cell is pickled by value.
    curve = eval("lambda speed, load, a, b, c: a - b * (speed - c) ** 2", {})
    return {
        "quadratic": md.fit(runs, "cost", "quadratic"),
        "two-level": md.fit(factorial, "cost", "interactions"),
        "terms": md.fit(runs, "cost", md.Polynomial(terms=["speed", "speed^2", "rule"])),
        "through-origin": md.fit(narrow(), "cost", md.Polynomial(2, intercept=False)),
        "reduced": md.fit(runs, "cost", "quadratic").reduce(),
        "common": md.fit(common, "cost", "quadratic"),
        "weighted": md.fit(narrow(), "cost", "quadratic", weights="variance"),
        "log": md.fit(runs, "cost", "quadratic", transform="log"),
        "box-cox": md.fit(narrow(), "cost", "quadratic", transform="boxcox"),
        "spline": md.fit(runs, "cost", md.Spline()),
        "fourier": md.fit(runs, "cost", md.Fourier(1)),
        "nonlinear": md.fit(narrow(), "cost", md.Nonlinear(curve, {"a": 20, "b": 2, "c": 2})),
        "kriging": md.fit(runs, "cost", md.Kriging()),
        "kriging-common": md.fit(common, "cost", md.Kriging()),
        "radial": md.fit(runs, "cost", md.RadialBasis()),
        "network": md.fit(narrow(), "cost", md.NeuralNetwork(4, decay=0.01, networks=2)),
        "forest": md.fit(narrow(), "cost", RandomForestRegressor(3)),
    }


def others():
    quadratic = md.fit(narrow(), "cost", "quadratic")
    waits = np.random.default_rng(0).exponential(size=60)
    return {
        "composite": md.central_composite(PLANE, blocks=2, inscribed=True),
        "fraction": md.fractional_factorial(6, runs=16),
        "results": narrow(fixed={"scale": 0.3}),
        "failures": md.run(patchy, md.full_factorial(PLANE), seed=1, on_error="record"),
        "cross-validation": quadratic.cross_validate(),
        "validation": quadratic.validate(narrow(seed=5)),
        "lack-of-fit": quadratic.lack_of_fit(),
        "comparison": md.compare_models(narrow(), "cost", ["linear", "quadratic"]),
        "canonical": md.canonical(quadratic),
        "best-setting": md.best_setting(quadratic, "max"),
        "compromise": md.best_setting([md.Goal(quadratic, low=15, target=21)]),
        "optimum": md.optimize(plant, PLANE, goal="max", budget=60, seed=1),
        "textbook": md.optimize(plant, PLANE, goal="max", budget=90, seed=1, method="textbook"),
        "input-fit": md.inputs.fit(waits, "exponential"),
        "interval": md.outputs.mean_interval(waits),
        "graph": md.simulations.StateGraph([(0, 1, "e 1.0"), (1, 0, 2.0)]),
    }


def studies(kept):
    """Calls that take `store=`. `kept` has the unpickled samples, by name."""
    square, ready = md.full_factorial(PLANE), md.simulations
    policies = md.full_factorial({"reorder_point": (15, 35), "order_gap": (30, 60)})
    echo = md.command("echo cost = {speed}{load}")

    def replicated(simulation, design, **more):
        return lambda store: md.run(simulation, design, replications=2, seed=1, store=store, **more)

    def once(simulation, design):
        return lambda store: md.run(simulation, design, seed=1, store=store)

    def search(method):
        options = {"goal": "max", "budget": 90, "seed": 1, "method": method}
        return lambda store: md.optimize(plant, PLANE, store=store, **options).results

    return {
        "function": replicated(plant, square, fixed={"scale": 0.3}),
        "wrapped": replicated(shop, policies),
        "inventory": replicated(ready.inventory, policies),
        "queue": replicated(ready.queue, {"arrival_rate": 0.5}, fixed={"horizon": 50}),
        "input-fit": replicated(served, square, fixed={"service": kept["input-fit"]}),
        "command": once(echo, {"speed": 1, "load": 2}),
        "model": once(kept["two-level"], square),
        "fixed-model": replicated(forecast, square, fixed={"model": kept["two-level"]}),
        "adaptive": search("adaptive"),
        "textbook": search("textbook"),
    }


def designs():
    return {
        "sheet.csv": md.full_factorial(FACTORS),
        "sheet.xlsx": md.central_composite(PLANE, blocks=2, inscribed=True),
    }


def numbers(model):
    """What a model gives, as lists."""
    settings = {name: SETTINGS[name] for name in model.factors}
    found = {"predict": model.predict(settings), "r2": [model.r2]}
    found["cross_validate"] = model.cross_validate(3).predictions
    if hasattr(model, "predict_interval"):
        found["predict_interval"] = model.predict_interval(settings)
    if hasattr(model, "coefficients"):
        found["natural_coefficients"] = model.natural_coefficients
    return {name: np.asarray(values, dtype=float).tolist() for name, values in found.items()}


def write(folder):
    expected = {"models": {}, "findings": {}, "runs": {}}
    expected["versions"] = {"python": sys.version_info[:2]}
    expected["versions"] |= {each.__name__: each.__version__ for each in (np, pd, sklearn)}
    for name, model in models().items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(model))
        expected["models"][name] = numbers(model)
        repr(model)  # Use fills a model's caches, and those are pickled too.
        (folder / f"{name}.used.pickle").write_bytes(pickle.dumps(model))
    for name, other in others().items():
        expected["findings"][name] = other.finding
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(other))
    kept = {path.stem: pickle.loads(path.read_bytes()) for path in folder.glob("*.pickle")}
    for name, study in studies(kept).items():
        expected["runs"][name] = study(folder / f"{name}.db").runs.to_dict("list")
    for name, design in designs().items():
        design.to_sheet(folder / name, responses="cost", replications=2)
    (folder / "expected.json").write_text(json.dumps(expected))


if __name__ == "__main__":
    warnings.simplefilter("error", md.MetadoeWarning)
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder))
        with zipfile.ZipFile(sys.argv[1], "x", zipfile.ZIP_LZMA) as archive:
            for path in sorted(Path(folder).iterdir()):
                archive.write(path, path.name)
