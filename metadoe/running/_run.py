"""`run`: a simulation at every point of a design."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from metadoe.designs import Design
from metadoe.errors import ArgumentError, shown, whole_number
from metadoe.running._results import Results
from metadoe.running._runner import Runner


def run(
    simulation: Callable[..., Any],
    design: Design | pd.DataFrame | Mapping[str, Any],
    *,
    replications: int = 1,
    seed: int | None = None,
    common_random_numbers: bool = False,
    fixed: Mapping[str, Any] | None = None,
    precision: Any = None,
    workers: int = 1,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    on_error: str = "raise",
    timeout: float | None = None,
    progress: bool | None = None,
) -> Results:
    """Run a simulation `replications` times at every point of a design."""
    design = _as_design(design)
    replications = whole_number("replications", replications, 1)
    with Runner(
        simulation,
        design.factors,
        seed=seed,
        fixed=fixed,
        workers=workers,
        executor=executor,
        store=store,
        on_error=on_error,
        timeout=timeout,
        progress=progress,
    ) as runner:
        runner.adopt(design, common=bool(common_random_numbers))
        runner.replicate(dict.fromkeys(range(len(design)), range(replications)))
    return runner.results()


def _as_design(design: Any) -> Design:
    if isinstance(design, Design):
        return design
    if isinstance(design, Mapping):
        return Design(pd.DataFrame([design]))
    if isinstance(design, pd.DataFrame):
        return Design(design)
    raise ArgumentError(
        f"design must be a Design, a DataFrame of settings or a dict of one setting, "
        f"not {shown(design)}."
    )
