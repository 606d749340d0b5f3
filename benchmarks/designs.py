"""Quality and speed of designs, beside a published catalogue, pydoe and scipy.

    python benchmarks/designs.py [aberration] [speed] [hypercube] [optimal] [power]

`aberration` reads aberration.csv from the folder that METADOE_REFERENCE names. Times are CPU time.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pydoe
from scipy.spatial.distance import pdist
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

import metadoe as md


def timed(function, *args, **options):
    start = time.process_time()
    return function(*args, **options), time.process_time() - start


def aberration():
    if "METADOE_REFERENCE" not in os.environ:
        return [{"skipped": "METADOE_REFERENCE is not set"}]
    rows = []
    for row in pd.read_csv(Path(os.environ["METADOE_REFERENCE"], "aberration.csv")).itertuples():
        published = pd.Series([getattr(row, f"A{n}") for n in range(3, 9)]).dropna().tolist()
        design, seconds = timed(md.fractional_factorial, row.factors, runs=row.runs)
        ours = design.word_length_pattern(len(published) + 2).tolist()
        rows.append(
            {
                "runs": row.runs,
                "sizes": 1,
                "resolution reached": design.resolution >= row.resolution,
                "same pattern": ours == published,
                "less aberration": ours < published,
                "more aberration": ours > published,
                "slowest (s)": seconds,
            }
        )
    totals = dict.fromkeys(list(rows[0])[1:], "sum") | {"slowest (s)": "max"}
    return pd.DataFrame(rows).groupby("runs").agg(totals).reset_index()


def speed():
    requests = [(k, {"resolution": 5}) for k in (11, 17, 23, 33, 47, 65, 74, 120, 151, 257)]
    requests += [(120, {"runs": 32768}), (127, {"runs": 128}), (500, {"resolution": 4})]
    for k, options in requests:
        design, seconds = timed(md.fractional_factorial, k, **options)
        yield {
            "factors": k,
            "asked": ", ".join(f"{name}={value}" for name, value in options.items()),
            "runs": len(design),
            "resolution": design.resolution,
            "design (s)": seconds,
            "aliases (s)": timed(design.aliases)[1],
            "pattern (s)": timed(design.word_length_pattern)[1],
        }


def hypercube():
    makers = {
        "metadoe": lambda k, n, s: (md.latin_hypercube(k, n, seed=s).coded.to_numpy() + 1) / 2,
        "scipy random-cd": lambda k, n, s: qmc.LatinHypercube(
            k, scramble=False, optimization="random-cd", rng=s
        ).random(n),
        "pydoe centermaximin": lambda k, n, s: pydoe.lhs(k, n, "centermaximin", seed=s),
    }
    for k, n in [(2, 15), (4, 40), (8, 120)]:
        for name, make in makers.items():
            made = [timed(make, k, n, seed) for seed in range(3)]
            yield {
                "factors": k,
                "runs": n,
                "maker": name,
                "least distance": np.mean([pdist(unit).min() for unit, _ in made]),
                "discrepancy": np.mean([qmc.discrepancy(unit) for unit, _ in made]),
                "seconds": np.mean([seconds for _, seconds in made]),
            }


def optimal():
    for k, n in [(2, 8), (3, 12), (4, 18)]:
        ours, seconds = timed(md.d_optimal, k, "quadratic", n)
        grid = md.full_factorial(k, levels=3).coded.to_numpy()
        (theirs, _), peer_seconds = timed(pydoe.optimal_design, grid, n, 2, "D", "fedorov")
        yield {
            "factors": k,
            "runs": n,
            "D-efficiency": ours.d_efficiency("quadratic"),
            "pydoe": md.Design(theirs, k).d_efficiency("quadratic"),
            "seconds": seconds,
            "pydoe seconds": peer_seconds,
        }


def power(trials=300):
    """Every main effect has the stated size, so each fit counts four times."""
    design, rng = md.fractional_factorial(4, runs=8), np.random.default_rng(0)
    for replications in (1, 2, 3, 5):
        table = pd.concat([design.points] * replications, ignore_index=True)
        found = {"classical": [], "auto": []}
        for _ in range(trials):
            data = table.assign(y=table.sum(axis=1) / 2 + rng.normal(size=len(table)))
            for covariance, hits in found.items():
                model = md.fit(data, "y", "linear", factors=design.factors, covariance=covariance)
                hits.extend(model.coefficients["p"].iloc[1:] < 0.05)
        stated = design.power(1, 1, replications, model="linear").power
        shares = {f"found, {name}": np.mean(hits) for name, hits in found.items()}
        yield {"replications": replications, "stated": stated, **shares}


if __name__ == "__main__":
    parts = {part.__name__: part for part in (aberration, speed, hypercube, optimal, power)}
    with threadpool_limits(1):
        for name in sys.argv[1:] or parts:
            text = pd.DataFrame(parts[name]()).to_string(index=False, float_format="{:.3g}".format)
            print(f"{name}\n{text}\n", flush=True)
