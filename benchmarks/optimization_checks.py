"""How long md.optimize's own computing takes.

python benchmarks/optimization_checks.py
"""

import time

import metadoe as md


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
