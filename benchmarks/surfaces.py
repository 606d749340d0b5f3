"""Coverage of confidence regions, cones and eigenvalue intervals.

python benchmarks/surfaces.py [TRIALS]
"""

import sys

import numpy as np

import metadoe as md

CASES = {  # replications, ratio of the largest to the smallest sd, common random numbers
    "unreplicated, equal variances": (1, 1, False),
    "5 replications, equal variances": (5, 1, False),
    "5 replications, sd tenfold": (5, 10, False),
    "5 replications, common numbers": (5, 1, True),
    "5 replications, both": (5, 10, True),
}


def coverage(k, replications, ratio, common, trials):
    rng = np.random.default_rng(k)
    design = md.central_composite(k, center=3 if replications == 1 else 1)
    x, top = design.coded.to_numpy(), np.linspace(0.4, -0.3, k)
    curvature = -np.diag(np.arange(1.0, k + 1)) + 0.2 * (1 - np.eye(k))
    mean = np.einsum("ni,ij,nj->n", x - top, curvature, x - top)
    tilt = x.sum(axis=1)
    sd = 0.3 * ratio ** ((tilt - tilt.max()) / np.ptp(tilt))
    table = design.points.iloc[np.tile(np.arange(len(x)), replications)]
    if common:
        table = table.assign(replication=np.repeat(np.arange(replications), len(x)))
    point, slope = (dict(zip(design.factors, v, strict=True)) for v in (top, -curvature @ top))
    eigenvalues, held = np.linalg.eigvalsh(curvature)[::-1], []
    for _ in range(trials):
        noise = rng.normal(size=(replications, len(x)))
        if common:
            noise = 0.6 * noise + 0.8 * rng.normal(size=(replications, 1))
        model = md.fit(
            table.assign(y=(mean + sd * noise).ravel()),
            "y",
            "quadratic",
            factors=design.factors,
            covariance="replications" if common else "auto",
        )
        found = md.canonical(model)
        limits = found.intervals
        within = (limits["low"] <= eigenvalues) & (eigenvalues <= limits["high"])
        cone = md.direction_cone(model)
        held.append([point in found.region(), cone.contains(slope), within.mean()])
    return np.mean(held, axis=0)


if __name__ == "__main__":
    trials = int(sys.argv[1]) if sys.argv[1:] else 1000
    print("| Case | Factors | Region | Cone | Eigenvalues |")
    for name, case in CASES.items():
        for k in (2, 4):
            shares = " | ".join(f"{share:.1%}" for share in coverage(k, *case, trials))
            print(f"| {name} | {k} | {shares} |", flush=True)
