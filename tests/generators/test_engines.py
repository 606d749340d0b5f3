import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import metadoe as md
from metadoe.generators import Combined, LinearCongruential, MidSquare


def cycle_by_walking(a, c, m, x):
    seen = {}
    while x not in seen:
        seen[x], x = len(seen), (a * x + c) % m
    return len(seen) - seen[x]


def test_textbook_sequences():
    generator = LinearCongruential(5, 0, 17, 5)
    expected = [8, 6, 13, 14, 2, 10, 16, 12, 9, 11, 4, 3, 15, 7, 1, 5]
    assert generator.integers(16).tolist() == expected
    assert generator.random(2).tolist() == [8 / 17, 6 / 17]
    assert LinearCongruential(13, 13, 16, 1).period() == 16
    assert LinearCongruential(12, 13, 16, 1).period() == 1


def test_the_ten_thousandth_values_that_the_authors_give():
    assert LinearCongruential(16807, 0, 2**31 - 1, 1).integers(10_000)[-1] == 1043618065
    assert Combined.lecuyer().integers(10_000)[-1] == 2060321752


def test_period_and_hull_dobell_for_every_small_generator():
    for m in (2, 8, 9, 12, 17, 18):
        for a, c in itertools.product(range(1, m), range(m)):
            generator, length = LinearCongruential(a, c, m, 1), cycle_by_walking(a, c, m, 1)
            assert generator.period() == length
            assert generator.full_period == (length == m)


@given(st.integers(1, 10**6), st.integers(0, 10**6), st.integers(2, 20_000), st.integers(0, 10**6))
def test_period_is_that_found_by_walking(a, c, m, seed):
    assert LinearCongruential(a, c, m, seed).period() == cycle_by_walking(a, c, m, seed)


def test_long_periods():
    assert LinearCongruential.randu().period() == 2**29
    assert LinearCongruential(16807, 0, 2**31 - 1, 1).period() == 2**31 - 2
    assert LinearCongruential(6364136223846793005, 1, 2**64, 0).period() == 2**64
    assert LinearCongruential(1, 1, 2147483563 * 2147483399, 0).period() == 2147483563 * 2147483399
    assert Combined.lecuyer().period() == 2147483562 * 2147483398 // 2


def test_large_numbers_are_exact_and_stay_below_one():
    a, m = np.int64(6364136223846793005), 2**64
    assert LinearCongruential(a, 0, m, 1).integers(3)[-1] == pow(int(a), 3, m)
    assert LinearCongruential(1, 1, m, m - 2).random(1)[0] < 1


def test_mid_square():
    assert MidSquare(1009).integers(5).tolist() == [180, 324, 1049, 1004, 80]
    assert MidSquare(2100).period() == 4
    assert MidSquare(7182).integers(100)[-1] == 0
    assert MidSquare(7182).period() == 1


@pytest.mark.parametrize(
    "make", [lambda: MidSquare(7182), lambda: LinearCongruential(13, 13, 16, 0), Combined.lecuyer]
)
def test_looking_uses_up_nothing_and_calls_continue(make):
    generator = make()
    assert f"{generator.period():,}" in generator.finding
    generator.plot(dimensions=3)
    assert [*generator.integers(3), *generator.integers(4)] == make().integers(7).tolist()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LinearCongruential(5, 0, 1, 0), "m must be"),
        (lambda: LinearCongruential(2.5, 0, 17, 1), "a must be"),
        (lambda: LinearCongruential(5, 0, 1e20, 1), "lost digits"),
        (lambda: LinearCongruential(5, 0, 17, 1).random(10**9), "at most"),
        (lambda: MidSquare(12345), "more than 4 digits"),
        (lambda: MidSquare(1, digits=3), "even"),
        (lambda: Combined(MidSquare(1)), "two or more"),
        (lambda: Combined.lecuyer(0), "at least 1"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(md.ArgumentError, match=message):
        call()
