import importlib
from importlib.resources import files
from pathlib import Path

import metadoe as md
from metadoe.designs._fractions._algebra import Fraction

LINES = files("metadoe.designs._fractions").joinpath("fractions.txt").read_text().splitlines()[1:]
ROWS = [list(map(int, line.split())) for line in LINES]


def test_every_row_is_what_it_says():
    for runs, factors, resolution, *generated in ROWS:
        if runs <= 65_536:
            fraction = Fraction.of(
                [*(1 << bit for bit in range(runs.bit_length() - 1)), *generated]
            )
            assert (fraction.runs, len(fraction.columns)) == (runs, factors)
            assert fraction.resolution == resolution


def test_the_search_finds_the_tabled_patterns(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "scripts" / "fractions")
    found = importlib.import_module("search").search(6, [])
    assert list(map(len, found)) == list(range(7, 33))
    for columns in found:
        tabled = md.fractional_factorial(len(columns), runs=64).word_length_pattern()
        assert list(Fraction.of(columns).word_counts())[2:] == tabled.tolist()
