"""The number theory behind a congruential generator's period."""

import itertools
import math
from collections import Counter

from metadoe.errors import ArgumentError

_SMALL_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41)  # decide primality below 3e24
_MOST_STEPS = 2_000_000


def jump(a: int, c: int, m: int, x: int, steps: int) -> int:
    """Where x -> (a x + c) mod m is after that many steps, by repeated squaring."""
    while steps:
        if steps & 1:
            x = (a * x + c) % m
        a, c, steps = a * a % m, (a * c + c) % m, steps >> 1
    return x


def cycle_length(a: int, c: int, m: int, x: int) -> int:
    """The length of the cycle in which the sequence from x ends.

    It divides m times the product of p - 1 over the primes p of m. Factors are taken out of that
    number for as long as a jump by the rest still returns to its start.
    """
    x = jump(a, c, m, x, m.bit_length())  # No way into the cycle is longer.
    factors = prime_factors(m)
    for prime in list(factors):
        factors += prime_factors(prime - 1)
    length: int = math.prod(factors.elements())
    for prime in factors.elements():
        if jump(a, c, m, x, length // prime) == x:
            length //= prime
    return length


def prime_factors(n: int) -> Counter[int]:
    """The primes of n, each with its power."""
    found, left = Counter[int](), [n]
    while left:
        if (n := left.pop()) > 1:
            divisor = next((prime for prime in _SMALL_PRIMES if n % prime == 0), None)
            divisor = divisor or (n if _is_prime(n) else _divisor(n))
            if divisor == n:
                found[n] += 1
            else:
                left += [divisor, n // divisor]
    return found


def _is_prime(n: int) -> bool:
    """Miller and Rabin's test, for n without a small prime factor."""
    twos = ((n - 1) & (1 - n)).bit_length() - 1
    for base in _SMALL_PRIMES:
        x = pow(base, (n - 1) >> twos, n)
        if x != 1 and all(pow(x, 1 << i, n) != n - 1 for i in range(twos)):
            return False
    return True


def _divisor(n: int) -> int:
    """A proper divisor of a composite n, by Pollard's rho."""
    constants = itertools.count(2)
    slow, fast, c = 2, 2, 1
    for _ in range(_MOST_STEPS):
        slow, fast = (slow * slow + c) % n, (((fast * fast + c) % n) ** 2 + c) % n
        if (common := math.gcd(slow - fast, n)) == n:
            slow, fast, c = 2, 2, next(constants)
        elif common > 1:
            return common
    raise ArgumentError(
        f"The period needs the prime factors of {n}, which are too hard to find. Use a modulus "
        "below 2**64, or a power of two."
    )
