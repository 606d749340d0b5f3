"""The study of the first notebook, told in the terminal."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from metadoe.designs import central_composite
from metadoe.metamodels import fit
from metadoe.running import run
from metadoe.search import optimize
from metadoe.simulations import inventory
from metadoe.surfaces import best_setting, canonical
from metadoe.workbench._report import report

_QUESTION = (
    "A shop reorders when its stock falls below reorder_point, and fills up to order_gap\n"
    "items above that. Which policy costs least per month?"
)


def demo(path: Path, overwrite: bool) -> None:
    """Design, run, fit, validate and optimise an (s, S) inventory policy, and write a report."""
    print(_QUESTION)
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

    parts = (_QUESTION, results, model, best_setting(model, "min"), best)
    report(*parts, path=path, title="The cheapest inventory policy", overwrite=overwrite)
    print(f"\nThe report, with a profiler to try other policies in, is {path.resolve()}")
    print("Open it in a browser. This opens the study, and the rest of the course, in JupyterLab:")
    print(_command("lab"))


def _command(*arguments: str) -> str:
    """A command that works in the shell that started this one, whatever its PATH."""
    started = Path(sys.argv[0])
    if started.stem != "metadoe":
        words = [sys.executable, "-m", "metadoe"]
    elif (found := shutil.which("metadoe")) and Path(found).parent == started.parent:
        words = ["metadoe"]
    else:
        here = started.parent != Path.cwd() and started.is_relative_to(Path.cwd())
        words = [str(started.relative_to(Path.cwd()) if here else started.absolute())]
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)([*words, *arguments])


def _print_section(heading: str, *parts: Any) -> None:
    print(f"\n{heading}\n{'-' * len(heading)}")
    print(*parts, sep="\n\n", flush=True)
