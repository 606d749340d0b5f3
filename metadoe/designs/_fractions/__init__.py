"""Regular two-level fractions: their algebra, the best ones known, and their blocks."""

from metadoe.designs._fractions._algebra import (
    Fraction,
    in_own_basis,
    krawtchouk_totals,
    parity,
    roman,
    shortest_word,
)
from metadoe.designs._fractions._blocking import block_bits, block_fraction, block_grid
from metadoe.designs._fractions._catalogue import best_fraction, best_resolution, foldover_fraction
from metadoe.designs._fractions._notation import parse_generators, parse_resolution
