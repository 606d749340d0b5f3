"""Noticing the generators that a run starts without a seed.

Neither `random` nor numpy reports this, so for the length of a watched run each gets a hook. The
hooks change no result. `random.seed` itself is not replaced, since numba knows it by its identity.
"""

import gc
import inspect
import random
import sys
import threading
from contextlib import suppress
from types import FrameType
from typing import Any

import numpy as np

from metadoe.seeding._generators import State, continues, same, state_of
from metadoe.seeding._user_code import is_users_path

# RandomState(seed) fetches entropy too, so a sound run may do it often. Each look takes time.
MOST_LOOKS = 100

_STANDARD = sys.stdlib_module_names - {"__main__"}
_NUMPY: Any = np.random.bit_generator
_one_at_a_time = threading.Lock()


class FreshEntropy:
    """Within a `with` block, notes the generators that get their state from the operating system.

    `no_copies` says afterwards that the run certainly copied no generator.
    """

    def __init__(self) -> None:
        self._looks = 0
        self._python: dict[int, tuple[str, random.Random, State]] = {}
        self._numpy: list[tuple[str, int, list[Any]]] = []

    def __enter__(self) -> None:
        self.no_copies = self._hooked = _one_at_a_time.acquire(blocking=False)
        if self._hooked:
            self._thread, self._randbits = threading.get_ident(), getattr(_NUMPY, "randbits", None)
            _NUMPY.randbits = self._fetch
            random.Random.gauss_next = self  # type: ignore[attr-defined]

    def __exit__(self, *_: object) -> None:
        if self._hooked:
            _NUMPY.randbits = self._randbits
            _unhook_python()
            _one_at_a_time.release()

    def __set__(self, generator: random.Random, value: float | None) -> None:
        """`Random.seed` and `Random.setstate` end by setting `gauss_next`, which comes here."""
        vars(generator)["gauss_next"] = value
        caller: Any = getattr(inspect.currentframe(), "f_back", None)
        if caller.f_code.co_name == "gauss":  # so does every normal draw, which this would slow
            _unhook_python()
        elif caller.f_code.co_name != "__init__":
            self._python.pop(id(generator), None)
            if caller.f_locals.get("a", 0) is None and (place := self._look()) is not None:
                self._python[id(generator)] = place, generator, state_of(generator)

    def _fetch(self, bits: int) -> int:
        entropy: int = self._randbits(bits)  # type: ignore[misc]
        if (place := self._look()) is not None:
            self._numpy.append((place, entropy, _under_construction()))
        return entropy

    def place_of_use(self, may_reseed: bool) -> str | None:
        """Where such a generator was made, if one has been drawn from since the last call.

        One that was never used, or was given a seed or a state first, does no harm.
        """
        python, numpy, self._python, self._numpy = self._python, self._numpy, {}, []
        changes = [(place, first, state_of(each)) for place, each, first in python.values()]
        for place, entropy, candidates in numpy:
            if not candidates:  # np.random.seed() or SeedSequence(), which have no other purpose
                return place
            for bits in candidates:
                if getattr(bits.seed_seq, "entropy", None) is entropy:
                    if bits.seed_seq.n_children_spawned:
                        return place
                    changes.append((place, type(bits)(bits.seed_seq).state, bits.state))
        for place, first, last in changes:
            drawn = not same(first, last) and continues(first, last)
            if drawn or (drawn is None and not may_reseed):
                return place
        return None

    def _look(self) -> str | None:
        """The user's line that led here, as words for a message; None if it is of no concern."""
        if threading.get_ident() != self._thread:
            return None
        self._looks += 1
        frame = inspect.currentframe()
        while frame and _module(frame) in (__name__, "random"):
            frame = frame.f_back
        # Python's own modules draw names for temporary files, and copy generators.
        if _module(frame).partition(".")[0] in _STANDARD or _module(frame).endswith("._pickle"):
            self.no_copies = False
            return None
        if self._looks > MOST_LOOKS:
            return None
        place = ""
        while frame and not _module(frame).startswith(__package__):
            path = frame.f_code.co_filename
            if path.startswith("<frozen importlib"):  # libraries draw while they load
                self._looks -= 1
                return None
            if not place and is_users_path(path):
                # No file is named, since code that was sent to a worker has none.
                place = f" (in {frame.f_code.co_name}, line {frame.f_lineno})"
            frame = frame.f_back
        return place


def _unhook_python() -> None:
    with suppress(AttributeError):
        del random.Random.gauss_next  # type: ignore[attr-defined]


def _module(frame: FrameType | None) -> str:
    return str(frame.f_globals.get("__name__", "")) if frame else ""


def _under_construction() -> list[Any]:
    """The newest bit generators that have no seed yet."""
    for generation in range(3):
        if found := [
            each
            for each in gc.get_objects(generation)
            if issubclass(type(each), np.random.BitGenerator) and each.seed_seq is None
            # A RandomState that was given a seed keeps no seed sequence either.
            if not (type(each) is np.random.MT19937 and each.state["state"]["key"].any())
        ]:
            return found
    return []
