"""Counting the trials of a cell, and printing tables of cells."""

import zlib
from typing import NamedTuple

import numpy as np


class Cell(NamedTuple):
    """The shares of trials that hold, that are flagged, and that are wrong without a flag."""

    holds: float
    flagged: float
    silent: float

    def __str__(self):
        text = " / ".join(f"{100 * share:.0f}" for share in self)
        return f"**{text}**" if self.silent > 0.1 else text


def flagged(result):
    """Whether a result says that it is unreliable."""
    return "unreliable" in result.finding


def count(trials):
    """The cell of trials that are each (holds, flagged). `holds` may be an array of claims."""
    holds, flags = np.array([(np.mean(held), flag) for held, flag in trials], dtype=float).T
    return Cell(holds.mean(), flags.mean(), ((1 - holds) * (1 - flags)).mean())


def seeded(*labels):
    """A generator of a cell's own, so that its figures do not depend on the other cells."""
    return np.random.default_rng(zlib.crc32(repr(labels).encode()))


def table(title, rows, columns, cell):
    """Print `cell(row, column)` for all rows and columns. More than 10% silent errors are bold."""
    print(f"\n### {title}\n")
    print("| Output |", " | ".join(map(str, columns)), "|")
    print("|---" * (len(columns) + 1) + "|")
    for row in rows:
        print(f"| {row} |", " | ".join(str(cell(row, each)) for each in columns), "|", flush=True)


def show(title, rows, cases, cell, trials, **options):
    """A `table` of `cell(row, case, trials)`, where `cases` maps each heading to its case."""
    table(title, rows, cases, lambda row, heading: cell(row, cases[heading], trials, **options))
