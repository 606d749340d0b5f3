"""Search for the least aliased regular fractions, and write the package's fractions.txt.

    python scripts/fractions/search.py [OUTPUT]

It takes about ten minutes, reads no catalogue, and writes the same table every time.

Up to 4,096 runs a beam search improves on the fractions that algebra and symmetry suggest. Beyond,
the table holds the fractions with few generators, and for each resolution the largest one.
"""

import sys
from pathlib import Path

import beam
import codes
import numpy as np
from threadpoolctl import threadpool_limits

from metadoe.designs._fractions._algebra import Fraction, in_own_basis
from metadoe.designs._limits import MAX_BITS, MAX_CELLS

TABLE = Path(__file__).parents[2] / "metadoe" / "designs" / "_fractions" / "fractions.txt"

# For 2^bits runs: the most factors, the width of the beam, and the number of fresh starts.
PLAN = {
    3: (4, 10, 0),
    4: (8, 20, 0),
    5: (16, 50, 0),
    6: (32, 100, 5),
    7: (64, 300, 20),
    8: (128, 400, 200),
    9: (160, 400, 200),
    10: (40, 300, 60),
    11: (50, 200, 40),
    12: (66, 200, 40),
}
SHEARS = {8: 4000, 9: 200}
FEW_GENERATORS = 8


def rank(columns):
    return max(in_own_basis(columns)).bit_length()


def constructions():
    """For each (bits, resolution), the algebraic fraction with the most factors."""
    found = {}

    def keep(columns):
        bits = rank(columns)
        columns = list(Fraction.of(Fraction.of(columns).columns[: MAX_CELLS >> bits]).columns)
        if not 4 <= bits <= MAX_BITS or len(columns) <= bits:
            return
        resolution = Fraction.of(columns).resolution
        if resolution >= 5 and len(columns) > len(found.get((bits, resolution), [])):
            found[bits, resolution] = columns
            if resolution % 2:
                keep(codes.halved(columns))
                keep(codes.extended(columns))

    for bits, errors in [*((bits, 2) for bits in range(4, 10)), (4, 3), (5, 3), (6, 3)]:
        keep(codes.goppa_code(bits, errors))
    for columns in codes.cyclic_codes(MAX_BITS, 257):
        keep(columns)
    for columns in codes.dillon_graphs():
        if Fraction.of(columns).resolution >= 5:
            keep(codes.halved(columns))
    for bits in range(10, MAX_BITS + 1):
        for resolution in range(5, 13, 2):
            keep(codes.lexicode(bits, resolution, MAX_CELLS >> bits))
    return found


def few_generators(bits, rng):
    tries = (codes.few_generators(bits, p, rng, 2 * p) for p in range(1, FEW_GENERATORS + 1))
    return [columns for each in tries for columns in each]


def search(bits, seeds):
    """The best fraction for each number of factors in 2^bits runs."""
    most, width, starts = PLAN[bits]
    rng = np.random.default_rng(bits)
    pools = beam.Pools(bits, max([most, *map(len, seeds)]), width, rng)
    pools.offer_columns(seeds)
    pools.sweep()
    # One family soon fills a beam, so other families get narrow beams of their own.
    reach = min(most, 8 * bits)
    for _ in range(starts):
        island = beam.Pools(bits, reach, 6, rng)
        for _ in range(4):
            island.offer(beam.symmetric_sets(codes.random_orbits(bits, rng), reach, rng, 12))
        island.sweep()
        island.sweep()
        pools.offer(np.concatenate([pool[0][:2] for pool in island.pools.values()]))
    for _ in range(SHEARS.get(bits, 0)):
        pools.offer(beam.symmetric_sets(codes.shear_orbits(bits, rng), 7 * bits, rng, 60))
    for _ in range(4):
        pools.sweep()
    return [pools.best(k) for k in range(bits + 1, most + 1)]


def lines(bits, designs):
    """The table's rows: the best design of each size, unless a larger one has more resolution."""
    best = {}
    for fraction in map(Fraction.of, designs):
        entry = (list(fraction.word_counts()), fraction.columns, fraction.resolution)
        best[len(fraction.columns)] = min(best.get(len(fraction.columns), entry), entry)
    for k, (_, columns, resolution) in sorted(best.items()):
        if all(other[2] <= resolution for size, other in best.items() if size > k):
            yield " ".join(map(str, [1 << bits, k, resolution, *columns[bits:]]))


def main(output):
    rows = ["# Made by scripts/fractions/search.py: runs, factors, resolution, generated columns."]
    algebraic = constructions()
    designs = [[1, 2]]
    for bits in range(3, MAX_BITS + 1):
        seeds = [columns for (size, _), columns in algebraic.items() if size == bits]
        seeds += map(codes.extended, (d for d in designs if Fraction.of(d).resolution % 2 == 1))
        if bits >= 10:
            seeds += few_generators(bits, np.random.default_rng(bits))
        if bits in PLAN:
            doubles = [codes.doubled(d) for d in designs if 2 * len(d) <= PLAN[bits][0]]
            designs = search(bits, seeds + doubles)
        else:
            best = map(str.split, lines(bits, (d[: MAX_CELLS >> bits] for d in seeds)))
            designs = [[*(1 << b for b in range(bits)), *map(int, row[3:])] for row in best]
        rows += lines(bits, designs)
        print(f"{1 << bits:,} runs: up to {len(designs[-1])} factors", flush=True)
    output.write_text("\n".join(rows) + "\n", encoding="ascii")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(Path(sys.argv[1]) if len(sys.argv) > 1 else TABLE)
