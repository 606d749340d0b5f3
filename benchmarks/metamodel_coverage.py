"""Count how often metamodels' 95% intervals cover, and how often tests reject a true model.

    python benchmarks/metamodel_coverage.py [TRIALS]

Each trial runs a known quadratic on a central composite with 5 replications. The peer is the
textbook covariance, `covariance="classical"`.
"""

import sys

import numpy as np
import pandas as pd

import metadoe as md

FACTORS = {"A": (-1, 1), "B": (-1, 1)}
TRUE = np.array([10.0, 2.0, -1.0, 0.5, -1.5, 1.0])
ASKED = pd.DataFrame({"A": [0.0, 1.0, -0.5, 0.7], "B": [0.0, 1.0, 0.5, -0.9]})
CASES = {
    "equal variances": (1, False),
    "sd differs tenfold": (10, False),
    "common numbers": (1, True),
    "both": (10, True),
}


def truth(A, B):
    return TRUE @ np.array([1 + 0 * A, A, B, A * B, A**2, B**2])


def simulation(A, B, rng, ratio):
    """Under common random numbers, any two points have a correlation of 0.8."""
    shared = rng.normal()
    own = np.random.default_rng([rng.integers(2**62), hash((A, B)) % 2**62]).normal()
    sd = ratio ** ((A + B + 2) / 4)
    return truth(A, B) + sd * (0.8**0.5 * shared + 0.2**0.5 * own)


def covers(table, values):
    return ((table["low"] <= values) & (values <= table["high"])).to_numpy()


def trial(seed, ratio, common):
    options = {"replications": 5, "common_random_numbers": common, "fixed": {"ratio": ratio}}
    runs = md.run(simulation, md.central_composite(FACTORS, center=1), seed=2 * seed, **options)
    fresh = md.run(simulation, md.latin_hypercube(FACTORS, 8), seed=2 * seed + 1, **options)
    model = md.fit(runs, "y", "quadratic")
    classical = md.fit(runs, "y", "quadratic", covariance="classical")
    weighted = md.fit(runs, "y", "quadratic", weights="variance")
    return {
        "coefficients": covers(model.coefficients, TRUE),
        "predicted mean": covers(model.predict_interval(ASKED), truth(ASKED.A, ASKED.B)),
        "classical coefficients": covers(classical.coefficients, TRUE),
        "weighted coefficients": covers(weighted.coefficients, TRUE),
        "lack of fit rejects": [model.lack_of_fit().p < 0.05],
        "classical lack of fit rejects": [classical.lack_of_fit().p < 0.05],
        "validate rejects": [not model.validate(fresh).valid],
    }


def main(trials):
    table = {}
    for case, (ratio, common) in CASES.items():
        found = [trial(seed, ratio, common) for seed in range(trials)]
        rates = {name: 100 * np.mean([each[name] for each in found], axis=0) for name in found[0]}
        table[case] = {
            name: f"{r.min():.1f}" + f" to {r.max():.1f}" * (len(r) > 1)
            for name, r in rates.items()
        }
    print(f"Per cent of {trials} trials")
    print(pd.DataFrame(table).to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
