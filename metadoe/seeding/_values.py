"""What the responses themselves show: no variation, duplicates, or variation without a source."""

import math
import re
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metadoe.errors import shown
from metadoe.seeding import _doubts
from metadoe.seeding._doubts import Evidence, SeedDoubt
from metadoe.seeding._reach import Reach

# The most that a sound response risks being called duplicated, at one point.
FALSE_ALARM = 1e-6
# Duplicates are sought in the first runs of the points that have the most.
MOST_POINTS, MOST_RUNS = 10, 4_000
# Rounding may differ by this share from one machine to another.
TOLERANCE = 1e-9

_DURATION = re.compile("time|elapsed|sec|cpu|wall|dur|took|clock|(^|_)(t|s|[mn]s)$", re.IGNORECASE)


def seed_doubts(
    columns: Mapping[str, NDArray[Any]],
    points: NDArray[Any],
    reach: Reach,
    evidence: Evidence,
    *,
    expects_noise: bool,
) -> list[SeedDoubt]:
    """All doubts about runs, from the evidence and their responses in order of replication.

    With `expects_noise`, a deterministic simulation is remarked on too.
    """
    found = sorted(evidence.doubts)
    explained = any(doubt.kind == "uncontrolled" for doubt in found)
    pairs = np.flatnonzero(points[1:] == points[:-1])
    changes = {name: _changes(values, pairs) for name, values in columns.items()}
    constant = [name for name, rows in changes.items() if rows is not None and not len(rows)]
    varying = {name: rows for name, rows in changes.items() if rows is not None and len(rows)}
    # Where a run used none of its random numbers, all replications should be the same.
    idle = list(evidence.idle)
    unexplained = [name for name, rows in varying.items() if np.isin(points[rows], idle).any()]
    unused = bool(idle) and (bool(unexplained) or not varying)
    unexplained = [name for name in unexplained if not _is_timing(name, reach)]

    # Counts and 0/1 responses can tie by chance, and a cost may be meant not to vary. So equal
    # values are not enough: the runs or the code must also show that the seed goes unused.
    constant_seed = "constant" in reach.seeds
    drawn = [name for name in constant if _looks_drawn(columns[name])]
    if unused and (constant_seed or (not explained and (expects_noise or reach.seeds_itself))):
        names = drawn if unexplained and not constant_seed else constant
    elif constant_seed:
        names = drawn if varying else [name for name in constant if not _is_binary(columns[name])]
    else:
        names = drawn if expects_noise and not varying and drawn == constant else []
    if names:
        found.append(_doubts.never_varies(names))
    if unexplained and not explained and not (names and reach.reads_clock):
        found.append(_doubts.unknown_source(unexplained))
    for name in varying:
        few_seeds = "few" in reach.seeds and _looks_drawn(columns[name])
        if duplicated := next(_duplicated(columns[name], points, few_seeds), None):
            return [*found, _doubts.duplicates(name, *duplicated)]
    return found


def unrepeated(first: Mapping[str, Any], again: Mapping[str, Any], reach: Reach) -> list[str]:
    """In words, each response that a repeat of a run gave otherwise, apart from timings."""
    names = [name for name in first if name in again]
    names = [name for name in names if not _is_timing(name, reach)] or names
    return [
        f"{name} has other values"
        if np.ndim(first[name])
        else f"{name} was {shown(first[name])} and is now {shown(again[name])}"
        for name in names
        if not _close(first[name], again[name])
    ]


def _is_timing(name: str, reach: Reach) -> bool:
    return reach.reads_clock and bool(_DURATION.search(name))


def _is_binary(values: NDArray[Any]) -> bool:
    return values.dtype != object and bool(np.isin(values, (0, 1)).all())


def _close(a: Any, b: Any) -> bool:
    a, b = np.asarray(a), np.asarray(b)
    if a.shape == b.shape and {a.dtype.kind, b.dtype.kind} <= set("biuf"):
        return bool(np.allclose(a, b, rtol=TOLERANCE, atol=0, equal_nan=True))
    return np.array_equal(a, b)


def _changes(values: NDArray[Any], pairs: NDArray[np.intp]) -> NDArray[np.intp] | None:
    """Which of these rows differ from the next. None if no pair has both its values."""
    if not len(pairs):
        return None
    if values.dtype == object:
        there = np.array([not isinstance(cell, float) or cell == cell for cell in values])
    else:
        there = values == values
    pairs = pairs[there[pairs] & there[pairs + 1]]
    if not len(pairs):
        return None
    if values.dtype != object:
        return np.compress(values[pairs] != values[pairs + 1], pairs)
    unequal = (row for row in pairs if not _identical(values[row], values[row + 1]))
    return np.fromiter((row for row, _ in zip(unequal, range(MOST_RUNS), strict=False)), np.intp)


def _identical(a: Any, b: Any) -> bool:
    floats = all(np.asarray(each).dtype.kind == "f" for each in (a, b))
    return np.array_equal(a, b, equal_nan=floats)


def _looks_drawn(values: NDArray[Any]) -> bool:
    """Whether some value has the many digits of a continuous draw, unlike a count or a share."""
    for cell in values[:: max(1, len(values) // 20)]:
        array = np.asarray(cell)
        for x in array.ravel()[-20:].tolist() if array.dtype.kind == "f" else ():
            if math.isfinite(x):
                simple = float(f"{x:.8g}"), float(Fraction(x).limit_denominator(10_000))
                if not any(math.isclose(x, each, rel_tol=1e-14) for each in simple):
                    return True
    return False


def _duplicated(
    values: NDArray[Any], points: NDArray[Any], few_seeds: bool
) -> Iterator[tuple[int, int]]:
    """The numbers of distinct values and of runs, for each point whose runs repeat each other.

    Ties prove nothing unless the code has `few_seeds`, since a response may take few values. But
    independent runs come in a random order, whatever their distribution, and a repeated stream of
    random numbers does not.
    """
    _, starts, sizes = np.unique(points, return_index=True, return_counts=True)
    for i in np.argsort(-sizes, kind="stable")[:MOST_POINTS]:
        runs = values[starts[i] : starts[i] + min(sizes[i], MOST_RUNS)]
        if runs.dtype == object:
            runs = np.array([hash(np.asarray(cell).tobytes()) for cell in runs])
        _, codes, counts = np.unique(runs[runs == runs], return_inverse=True, return_counts=True)
        tied = 1 < len(counts) < len(codes)
        if tied and (few_seeds or _recurs(codes, counts) or _clumps(codes, counts)):
            yield len(counts), len(codes)


def _recurs(codes: NDArray[Any], counts: NDArray[Any]) -> bool:
    """Whether a stretch of runs comes twice, too long for chance to match any two stretches."""
    n = len(codes)
    tie = float(np.sum((counts / n) ** 2))
    length = math.ceil(math.log(FALSE_ALARM / (n * n / 2)) / math.log(tie))
    data, first = codes.astype(np.uint16).tobytes(), dict[int, int]()
    for start in range(n - length + 1):
        stretch = hash(data[2 * start : 2 * (start + length)])
        if start - first.setdefault(stretch, start) >= length:
            return True
    return False


def _clumps(codes: NDArray[Any], counts: NDArray[Any]) -> bool:
    """Whether equal values stand together too much for chance, as with a seed from the clock."""
    n, changes = len(codes), int(np.count_nonzero(np.diff(codes)))
    # Both are logarithms: of all orders, and of a bound on those with no more changes than this.
    orders = math.lgamma(n + 1) - sum(math.lgamma(count + 1) for count in counts.tolist())
    places = math.lgamma(n) - math.lgamma(changes + 1) - math.lgamma(n - changes)
    clumped = math.log(changes + 1) + places + (changes + 1) * math.log(len(counts))
    return 2 * changes < n and clumped - orders < math.log(FALSE_ALARM)
