"""The largest design that is built."""

import math

from metadoe.errors import ArgumentError

MAX_BITS = 20
MAX_RUNS = 1 << MAX_BITS
MAX_CELLS = 50_000_000


def fits(runs: int, factors: int) -> bool:
    """Whether a design of this size is within the limits."""
    return runs <= MAX_RUNS and runs * factors <= MAX_CELLS


def check_size(runs: int, factors: int, remedy: str) -> None:
    """Refuse a design past the limits."""
    if not fits(runs, factors):
        size = f"{runs:,}" if runs < 10**15 else f"about 10^{round(math.log10(runs))}"
        raise ArgumentError(
            f"This design would have {size} runs of {factors:,} factors. The limit is "
            f"{MAX_RUNS:,} runs, and {MAX_CELLS:,} for runs times factors. {remedy}"
        )
