"""What a worker notices besides the outcomes of its runs, and how that reaches the caller."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias

from metadoe.errors import MetadoeWarning, listing
from metadoe.running._calling import Command, Job, units_of, unwrapped
from metadoe.seeding import Evidence

# Runs may each word a warning differently. More of them tell little, and lengthen every report.
MOST_WARNINGS = 100

Warned: TypeAlias = tuple[str, type[MetadoeWarning]]


class Noticed(NamedTuple):
    """Evidence on random numbers, metadoe's warnings, and the units that a program printed."""

    evidence: Evidence = Evidence()
    warned: tuple[Warned, ...] = ()
    units: frozenset[tuple[str, str]] = frozenset()

    @classmethod
    def of(cls, job: Job, warned: list[Warned]) -> "Noticed":
        called = unwrapped(job.simulation)
        units = units_of(called).copy() if isinstance(called, Command) else {}
        return cls(job.evidence, tuple(warned), frozenset(units.items()))

    def merged(self, other: "Noticed") -> "Noticed":
        warned = tuple(dict.fromkeys(self.warned + other.warned))[:MOST_WARNINGS]
        return Noticed(self.evidence.merged(other.evidence), warned, self.units | other.units)

    def warnings(self) -> Iterator[Warned]:
        """The workers' warnings, and those that only a comparison of the workers shows."""
        yield from self.warned
        for name in sorted({name for name, _ in self.units}):
            units = sorted(unit or "none" for each, unit in self.units if each == name)
            if len(units) > 1:
                message = (
                    f"The program printed {name!r} in different units, {listing(units)}, so its "
                    "values cannot be compared. Print it in one unit, or convert it with parse=."
                )
                yield message, MetadoeWarning


@contextmanager
def warnings_kept() -> Iterator[list[Warned]]:
    """Gather metadoe's warnings instead of showing them. This is for a main thread only."""
    warned: list[Warned] = []
    show = warnings.showwarning

    def keep(message: Any, category: Any, *place: Any, **options: Any) -> None:
        if not issubclass(category, MetadoeWarning):
            show(message, category, *place, **options)
        elif len(warned) < MOST_WARNINGS and (str(message), category) not in warned:
            warned.append((str(message), category))

    with warnings.catch_warnings(action="always", category=MetadoeWarning):
        warnings.showwarning = keep
        yield warned
