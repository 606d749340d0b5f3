"""What a run ends in: named responses, or a failure with its cause."""

from __future__ import annotations

import traceback
from collections.abc import Container
from dataclasses import dataclass
from typing import Any, TypeAlias

from metadoe.errors import MetadoeError
from metadoe.running._calling._streams import Point

# A traceback begins in the simulation, and not in the modules that call it.
_CALLERS = ("metadoe.running._calling._job", "metadoe.seeding._watch")


class UnusableOutputError(MetadoeError):
    """A simulation returned something that is no response."""


@dataclass(frozen=True)
class Failure:
    """Why a run gave no responses. `kind` is exception, output, timeout or crash."""

    kind: str
    cause: str
    details: str = ""
    error: BaseException | None = None

    @classmethod
    def of(cls, error: BaseException) -> Failure:
        if isinstance(error, UnusableOutputError):
            return cls("output", str(error))
        cause = f"{type(error).__name__}: {error}".removesuffix(": ")
        inside = error.__traceback__.tb_next if error.__traceback__ else None
        while inside and inside.tb_frame.f_globals.get("__name__") in _CALLERS:
            inside = inside.tb_next
        details = traceback.format_exception(type(error), error, inside)
        return cls("exception", cause, "".join(details), error)

    def __reduce__(self) -> tuple[Any, ...]:
        # Many exceptions cannot be rebuilt in another process, so only their text travels.
        return Failure, (self.kind, self.cause, self.details)


Responses: TypeAlias = dict[str, Any]
Outcome: TypeAlias = Responses | Failure
Task: TypeAlias = tuple[Point, int]


def free_name(name: str, taken: Container[str]) -> str:
    """`name`, with as many trailing underscores as it takes to differ from those taken."""
    while name in taken:
        name += "_"
    return name
