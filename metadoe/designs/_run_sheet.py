"""Run sheets, for runs that are made by hand."""

from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from metadoe.designs._levels import Integers
from metadoe.errors import ArgumentError, listing, shown
from metadoe.tables import write_sheet
from metadoe.text import clean

_MOST_ROWS = 1_048_575


def sheet_rows(
    settings: list[dict[str, Any]], blocks: Integers, responses: Any, replications: int, seed: int
) -> list[list[Any]]:
    """The header, and the runs in random order within each block."""
    names = list(settings[0])
    responses = _response_names(responses, names)
    runs = len(settings) * replications
    if runs > _MOST_ROWS:
        raise ArgumentError(
            f"A sheet holds {_MOST_ROWS:,} runs, not {runs:,}. Use fewer replications."
        )
    points = np.random.default_rng(seed).permutation(runs) % len(settings)
    points = points[np.argsort(blocks[points], kind="stable")]
    own = {"run": np.arange(1, runs + 1), "point": points}
    if blocks.max() > 1:
        own["block"] = blocks[points]
    header = [*(_unused(name, [*names, *responses]) for name in own), *names, *responses]
    numbers = np.column_stack(list(own.values())).tolist()
    return [
        header,
        *([*row, *settings[row[1]].values(), *[None] * len(responses)] for row in numbers),
    ]


def write_run_sheet(path: Path, rows: list[list[Any]], overwrite: bool) -> None:
    """Write the rows, over nothing but an unfilled sheet unless `overwrite` is set."""
    planned = {clean(name) for name, cell in zip(*rows[:2], strict=True) if cell is not None}
    write_sheet(path, rows, partial(_objection, planned), overwrite)


def _response_names(responses: Any, factors: list[str]) -> list[str]:
    if responses is None:
        return [_unused("y", factors)]
    many = isinstance(responses, Iterable) and not isinstance(responses, str)
    names = list(responses) if many else [responses]
    if not all(isinstance(n, str) and n for n in names) or len({*names} - {*factors}) < len(names):
        raise ArgumentError(
            f"responses must be names that differ from each other and from the factors, "
            f"not {shown(responses)}."
        )
    return names


def _unused(name: str, taken: Sequence[str]) -> str:
    return _unused(name + "_", taken) if name in taken else name


def _objection(planned: set[str], cells: list[list[str]]) -> str | None:
    """Why these cells are not an unfilled sheet for the `planned` columns."""
    header, *body = cells
    numbered = [name.rstrip("_") for name in header[:2]] == ["run", "point"]
    if not numbered or not body or not all(header):
        return "exists and is no unfilled run sheet"
    filled = [clean(name) for name, *column in zip(*cells, strict=True) if any(column)]
    if lost := [name for name in filled if name not in {*planned, "block"}]:
        return f"holds values of {listing(lost)} that would be lost"
    in_order = [row[0] for row in body] == [str(run + 1) for run in range(len(body))]
    settings = {tuple(row[1:]) for row in body}
    if not in_order or len(settings) > len({row[1] for row in body}):
        return "has been worked on since it was written"
    return None
