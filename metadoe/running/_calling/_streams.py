"""Where every random number of a run comes from.

Stored studies and course assignments depend on each detail here, so none of it may change.
docs/methods/running.md states the rules.
"""

from __future__ import annotations

import enum
import math
import numbers
import random
from collections.abc import Mapping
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

    @classmethod
    def of(
        cls, seed: int, number: int, setting: dict[str, Any], label: str, repeat: int, common: bool
    ) -> Point:
        root = sha256(f"metadoe 1|{seed}|{'' if common else label}".encode()).digest()
        return cls(number, setting, label, repeat, common, root)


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


def _words(point: Point, replication: int, purpose: bytes) -> NDArray[np.uint32]:
    digest = sha256(b"%b|%d|%d|%b" % (point.root, point.repeat, replication, purpose)).digest()
    return np.frombuffer(digest, _WORD, 4)


def generator(point: Point, replication: int, purpose: bytes = b"rng") -> Generator:
    """The `rng` of a run."""
    return Generator(PCG64(SeedSequence(_words(point, replication, purpose))))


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


class GlobalState:
    """What `random` and `np.random` hold at one moment. A `with` block ends by restoring it."""

    def __init__(self) -> None:
        self._python = random.getstate()
        self._numpy = np.random.get_state(legacy=False)  # noqa: NPY002

    def moved(self) -> bool:
        now = GlobalState()
        return not _same(self._numpy, now._numpy) or self._python != now._python

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        random.setstate(self._python)
        np.random.set_state(self._numpy)  # noqa: NPY002


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    return bool(a.tobytes() == b.tobytes() if isinstance(a, np.ndarray) else a == b)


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
