"""What the families without a model matrix share: a check of size, and the blocks' levels."""

import numpy as np

from metadoe.errors import ArgumentError
from metadoe.factors import Array
from metadoe.metamodels._data import Sample
from metadoe.metamodels._inference import solve
from metadoe.terms import Terms


def check_size(what: str, sample: Sample, most: int | None) -> None:
    """Refuse too few points for a flexible family, or more than its limit."""
    if most is not None and len(sample) > most:
        raise ArgumentError(
            f"{what} takes at most {most:,} distinct points, and these data have {len(sample):,}. "
            "Use md.Spline() or a polynomial, which take any number."
        )
    if len(sample.distinct) < 3:
        raise ArgumentError(
            f"{what} needs 3 distinct points or more, but this design has {len(sample.distinct)}. "
            'Add points, or fit model="linear".'
        )


def block_shifts(sample: Sample) -> Array:
    """How far each block lies above the first, beside the richest polynomial that can tell."""
    blocks, root = sample.block_columns(sample.block), np.sqrt(sample.total)
    shifts = np.zeros(blocks.shape[1] + 1)
    for degree in (2, 1, 0) if blocks.size else ():
        matrix = np.hstack([Terms.polynomial(sample.factors, degree).matrix(sample.coded), blocks])
        solution = solve(root[:, None] * matrix, root * sample.mean)
        found = solution.kept - (matrix.shape[1] - len(shifts))
        shifts[found[found > 0]] = solution.estimates[found > 0]
        if np.count_nonzero(found > 0) == blocks.shape[1]:
            break
    return shifts
