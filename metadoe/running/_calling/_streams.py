"""Where every random number of a run comes from.

Stored studies and course assignments depend on each detail here, so none of it may change.
docs/methods/running.md states the rules.
"""

from __future__ import annotations

import enum
import inspect
import math
import numbers
import random
from collections.abc import Mapping, Sequence
from hashlib import sha256
from json.encoder import encode_basestring_ascii as _quoted
from typing import Any, NamedTuple

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence
from numpy.typing import NDArray

from metadoe.errors import ArgumentError, shown

_PRIME = 2**31 - 1
_WORD = np.dtype("<u4")


class Point(NamedTuple):
    """A row of a design, with all that its runs' random numbers depend on."""

    number: int
    setting: dict[str, Any]
    label: str
    repeat: int
    common: bool
    root: bytes
    draws: dict[str, Any] | None = None
    """The values of the uncertain inputs, if the point stands for one run."""

    @classmethod
    def of(
        cls, seed: int, number: int, setting: dict[str, Any], label: str, repeat: int, common: bool
    ) -> Point:
        root = sha256(f"metadoe 1|{seed}|{'' if common else label}".encode()).digest()
        # This saves a call.
        return tuple.__new__(cls, (number, setting, label, repeat, common, root, None))


def label_of(setting: Mapping[str, Any]) -> str:
    """A setting as text that ignores the order of factors, number types and the last digits.

    >>> label_of({"rule": "FIFO", "load": 0.1 + 0.2, "servers": 2.0})
    '"load":3e-1,"rule":"FIFO","servers":2e0'
    """
    return ",".join([f"{_quoted(name)}:{_canonical(setting[name])}" for name in sorted(setting)])


def _canonical(value: Any) -> str:
    if type(value) is not float:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, str):
            return _quoted(value)
        if isinstance(value, bool):
            return "true" if value else "false"
        if isinstance(value, enum.Enum) and not isinstance(value, numbers.Real):
            return _quoted(value.name)
        if not isinstance(value, numbers.Real):
            raise ArgumentError(f"Expected a number, text, True or False, not {shown(value)}.")
        if isinstance(value, numbers.Integral):
            return _scientific(int(value), 0)
        value = float(value)
    if value.is_integer() and abs(value) < 2**53:
        return _scientific(int(value), 0)
    if not math.isfinite(value):
        return repr(value)
    mantissa, _, power = f"{abs(value):.16e}".partition("e")
    # Twelve digits are kept. They tip over at ...49450 rather than ...50000, so that no number
    # that a person or a spreadsheet writes lies on the edge.
    digits = (int(mantissa.replace(".", "")) + 50550) // 100_000
    return _scientific(digits if value > 0 else -digits, int(power) - 11)


def _scientific(digits: int, exponent: int) -> str:
    text = str(digits)
    kept = text.rstrip("0") or "0"
    return f"{kept}e{exponent + len(text) - len(kept)}"


def labels_of(settings: Sequence[Mapping[str, Any]]) -> list[str]:
    """`label_of` each of many settings that have the same factors, a column at a time."""
    columns = []
    for name in sorted(settings[0]):
        values, start = [setting[name] for setting in settings], f"{_quoted(name)}:"
        if set(map(type, values)) == {float}:
            columns.append(_float_labels(start, values))
        else:
            known = {key: start + _canonical(key[1]) for key in {(type(v), v) for v in values}}
            columns.append([known[type(value), value] for value in values])
    return list(map(",".join, zip(*columns, strict=True))) if columns else [""] * len(settings)


def _float_labels(start: str, values: list[float]) -> list[str]:
    """Array arithmetic finds the twelve digits wherever its own rounding cannot change them."""
    x = np.array(values)
    size = np.where((np.abs(x) > 1e-10) & (np.abs(x) < 1e11), np.abs(x), 1.0)
    power = np.floor(np.log10(size)).astype(np.int64) - 11
    scaled = size * 10.0**-power
    sure = (size == np.abs(x)) & (np.abs(scaled % 1 - 0.4945) > 0.002)
    sure &= (scaled >= 1e11) & (scaled < 1e12)
    digits = np.copysign(np.floor(scaled + 0.5055), x).astype(np.int64)
    while (zero := digits % 10 == 0).any():
        digits[zero] //= 10
        power += zero
    labels = [f"{start}{d}e{e}" for d, e in zip(digits.tolist(), power.tolist(), strict=True)]
    for i in np.flatnonzero(~sure).tolist():
        labels[i] = start + _canonical(values[i])
    return labels


def _words(point: Point, replication: int, purpose: bytes) -> NDArray[np.uint32]:
    digest = sha256(b"%b|%d|%d|%b" % (point.root, point.repeat, replication, purpose)).digest()
    return np.frombuffer(digest, _WORD, 4)


class _QuickSequence(SeedSequence):
    """Gives a bit generator the same state as `SeedSequence` does, in half the time."""

    __slots__ = ()
    # Most of that time goes to numpy's wrapper for floating-point errors, and to copies.
    _generate = inspect.unwrap(SeedSequence.generate_state)

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        if dtype is np.uint64 and np.little_endian:
            return self._generate(2 * n_words).view(dtype)
        return super().generate_state(n_words, dtype)


def generator(point: Point, replication: int, purpose: bytes = b"rng") -> Generator:
    """The `rng` of a run."""
    return Generator(PCG64(_QuickSequence(_words(point, replication, purpose))))


def uniform(point: Point, replication: int, purpose: bytes) -> float:
    """One number strictly between 0 and 1, from the first 52 bits of a stream's entropy."""
    bits = int.from_bytes(_words(point, replication, purpose).tobytes(), "little")
    return (bits % 2**52 + 0.5) / 2**52


def integer_seed(point: Point, replication: int) -> int:
    """The `seed` of a run: its number under a permutation of 1 to 2**31 - 1, so none repeats."""
    # Replications count from the low bits and repeats from the high ones.
    x = replication ^ int(f"{point.repeat:031b}"[::-1], 2) if point.repeat else replication
    for start in (0, 8, 16, 24):
        # 5 does not divide _PRIME - 1, so the fifth power is one-to-one.
        x = (x + int.from_bytes(point.root[start : start + 8], "little")) ** 5 % _PRIME
    return x + 1


def seed_globals(point: Point, replication: int) -> None:
    """Seed `random` and `np.random` for a run."""
    random.seed(int.from_bytes(_words(point, replication, b"random").tobytes(), "little"))
    np.random.seed(_words(point, replication, b"numpy"))  # noqa: NPY002


class Streams:
    """A run's named generators: `streams["arrivals"]` depends on the run and that name alone.

    A name is text, a whole number, or a tuple of these, such as `streams["service", 2]`.
    """

    __iter__ = None  # every name exists, so a loop over them would never end

    def __init__(self, point: Point, replication: int) -> None:
        self._point, self._replication = point, replication
        self._made: dict[Any, Generator] = {}

    def __getitem__(self, name: str | int | tuple[str | int, ...]) -> Generator:
        if name not in self._made:
            parts = ",".join(map(_canonical, name if isinstance(name, tuple) else (name,)))
            self._made[name] = generator(self._point, self._replication, f"[{parts}]".encode())
        return self._made[name]

    def __repr__(self) -> str:
        return f"Streams({', '.join(map(repr, self._made))})"
