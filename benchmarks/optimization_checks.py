"""How often md.optimize's interval covers the true mean, and how long its own computing takes.

python benchmarks/optimization_checks.py [SEEDS]
"""

import sys
import time

import numpy as np

import metadoe as md

NOISES = {
    "normal": lambda rng: rng.normal(1),
    "exponential": lambda rng: rng.exponential(),
    "lognormal, σ = 1": lambda rng: rng.lognormal(-0.5),
}


def coverage(noise, budget, seeds):
    def simulation(A, rng):
        return (1 + (A - 0.3) ** 2) * noise(rng)

    found = (
        md.optimize(simulation, 1, goal="min", budget=budget, seed=seed, progress=False)
        for seed in range(seeds)
    )
    return np.mean([1 + (best.point["A"] - 0.3) ** 2 in best.interval for best in found])


def noisy_bowl(rng, **x):
    return sum((value - 0.3) ** 4 + value * rng.normal(0, 0.1) for value in x.values())


def rosenbrock(**x):
    v = list(x.values())
    return sum(100 * (v[j + 1] - v[j] ** 2) ** 2 + (1 - v[j]) ** 2 for j in range(len(v) - 1))


def own_time(simulation, k, budget):
    """CPU seconds, with a simulation that costs next to nothing."""
    factors = {f"x{j}": (-2, 2) for j in range(k)}
    begun = time.process_time()
    md.optimize(simulation, factors, goal="min", budget=budget, seed=0, progress=False)
    return time.process_time() - begun


if __name__ == "__main__":
    own_time(noisy_bowl, 2, 50)  # loads scipy
    print("| Factors | Budget | Noisy bowl (s) | Deterministic Rosenbrock (s) |")
    for k, budget in [(5, 1000), (5, 10_000), (20, 2000)]:
        seconds = [f"{own_time(f, k, budget):.2f}" for f in (noisy_bowl, rosenbrock)]
        print("|", " | ".join([str(k), f"{budget:,}", *seconds]), "|", flush=True)
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    print("\n| Noise | Coverage, budget 100 | Coverage, budget 200 |")
    for name, noise in NOISES.items() if seeds else ():
        shares = [f"{coverage(noise, budget, seeds):.1%}" for budget in (100, 200)]
        print("|", " | ".join([name, *shares]), "|", flush=True)
