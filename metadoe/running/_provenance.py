"""What is noted about an experiment, so that any of its runs can be repeated."""

import platform
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from metadoe._version import __version__
from metadoe.designs import Design
from metadoe.running._calling import Failure, Reading
from metadoe.seeding import SeedDoubt


@dataclass(frozen=True)
class Provenance:
    """How the runs were made. `repeats` and `common` have an entry for each point."""

    seed: int
    fixed: Mapping[str, Any]
    repeats: Sequence[int]
    common: Sequence[bool]
    versions: Mapping[str, str]
    notes: Sequence[str] = ()
    reading: Reading = Reading()  # noqa: RUF009 (a tuple)
    doubts: Sequence[SeedDoubt] = ()
    enums: Mapping[str, str] | None = None
    """The name of each factor's Enum class, since a file holds its levels as plain values."""
    uncertain: Mapping[str, str] | None = None
    """What each uncertain input is drawn from, in words."""
    members: Mapping[str, Mapping[Any, Any]] | None = None
    """The Enum members of uncertain inputs by their plain values. A file does not hold them."""


class ResultsData(NamedTuple):
    """All that `Results` hold. `responses`, `failures` and `draws` go by point and replication."""

    design: Design
    responses: pd.DataFrame
    failures: Mapping[tuple[int, int], Failure]
    provenance: Provenance
    draws: pd.DataFrame | None = None


def new_seed() -> int:
    """A seed small enough to survive a spreadsheet."""
    return secrets.randbits(48)


def current_versions() -> dict[str, str]:
    """The versions of what a run's numbers may depend on."""
    libraries = {module.__name__: module.__version__ for module in (np, scipy, pd)}
    return {"metadoe": __version__, "python": platform.python_version(), **libraries}
