"""The study of the first notebook, told in the terminal."""

from typing import Any

from metadoe.designs import central_composite
from metadoe.metamodels import fit
from metadoe.running import run
from metadoe.search import optimize
from metadoe.simulations import inventory
from metadoe.surfaces import canonical


def demo() -> None:
    """Design, run, fit, validate and optimise an (s, S) inventory policy."""
    print(
        "A shop reorders when its stock falls below reorder_point, and fills up to order_gap\n"
        "items above that. Which policy costs least per month?"
    )
    factors = {"reorder_point": (15, 35), "order_gap": (30, 60)}
    design = central_composite(factors, center=3)
    _print_section("1. Design: which policies to try", design)

    results = run(inventory, design, replications=15, seed=1)
    table = results.summary("cost").round(1).to_string(index=False)
    _print_section("2. Run: simulate each policy 15 times", table, results.finding)

    model = fit(results, "cost", "quadratic")
    _print_section("3. Fit: a formula for the cost", model)
    _print_section(
        "4. Validate: does it predict policies that it has not seen?", model.cross_validate()
    )
    _print_section("5. Read the surface: where is its lowest point?", canonical(model))

    bounds = {"reorder_point": (0, 80), "order_gap": (5, 120)}
    best = optimize(inventory, bounds, "cost", goal="min", budget=400, seed=1)
    _print_section("6. Optimise: search wider bounds on the simulation itself, and confirm", best)
    print("\nRun 'metadoe lab' to open this study, and the rest of the course, in JupyterLab.")


def _print_section(heading: str, *parts: Any) -> None:
    print(f"\n{heading}\n{'-' * len(heading)}")
    print(*parts, sep="\n\n", flush=True)
