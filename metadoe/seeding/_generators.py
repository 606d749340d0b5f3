"""The states of random generators: reading them, and telling a draw from a new seed."""

import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

_BLOCK = 624  # words that a Mersenne Twister makes at a time
# Looking further ahead recognises runs with more draws, and takes longer than these 5 ms.
_MOST_BLOCKS = 2_000

State: TypeAlias = dict[str, Any]


@contextmanager
def global_state_kept() -> Iterator[None]:
    """Restore `random` and `np.random` after a `with` block, or after a decorated function."""
    python, numpy = random.getstate(), np.random.get_state(legacy=False)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002


def global_generators() -> tuple[Any, Any, Any]:
    """The objects behind the functions of `random` and `np.random`, and the latter's bits."""
    python: Any = random.random
    numpy: Any = np.random
    return python.__self__, numpy.random.__self__, numpy.get_bit_generator()


def is_generator(value: Any) -> bool:
    kinds = (random.Random, np.random.Generator, np.random.RandomState, np.random.BitGenerator)
    return issubclass(type(value), kinds) and not issubclass(type(value), random.SystemRandom)


def state_of(generator: Any) -> State:
    """A generator's state, in the form in which numpy's bit generators give theirs."""
    if isinstance(generator, random.Random):
        # A subclass with a state of its own, such as MRG32k3a, may lack what Random adds to this.
        words = super(random.Random, generator).getstate()
        return _twister(words[:-1], words[-1])
    if isinstance(generator, np.random.RandomState):
        return dict(generator.get_state(legacy=False))
    return dict(getattr(generator, "bit_generator", generator).state)


def numba_states() -> list[State]:
    """The states behind `random` and `np.random` in compiled code; none if numba shows none."""
    helper: Any = sys.modules.get("numba._helperlib")
    try:
        pointers = helper.rnd_get_py_state_ptr(), helper.rnd_get_np_state_ptr()
        return [_twister(key, position) for position, key in map(helper.rnd_get_state, pointers)]
    except AttributeError:
        return []


def _twister(key: Any, position: int) -> State:
    return {"bit_generator": "MT19937", "state": {"key": key, "pos": position}}


def same(a: Any, b: Any) -> bool:
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(same(a[key], b[key]) for key in a)
    return bool(a.tobytes() == b.tobytes() if isinstance(a, np.ndarray) else a == b)


def sequence_of(state: State) -> bytes:
    """A state without its place in the current block, which a few more draws would change."""
    inner = state["state"]
    return np.asarray(inner["key"]).tobytes() if "key" in inner else repr(inner).encode()


def continues(before: State, after: State) -> bool | None:
    """Whether draws alone led from one state to another that differs; None if it cannot be told."""
    kind, old, new = before.get("bit_generator"), before.get("state"), after.get("state")
    if kind != after.get("bit_generator") or not isinstance(old, dict) or not isinstance(new, dict):
        return None
    if kind != "MT19937":
        # PCG's increment and Philox's key are set by the seed, and no draw changes them.
        return next((same(old[part], new[part]) for part in ("inc", "key") if part in old), None)
    if same(old["key"], new["key"]):
        return bool(new["pos"] >= old["pos"])
    first, last = _block(old["key"]), _block(new["key"]).random_raw(2)
    for _ in range(_MOST_BLOCKS // 100):
        if (first.random_raw((100, _BLOCK))[:, :2] == last).all(axis=1).any():
            return True
    return None


def _block(key: Any) -> Any:
    """A Mersenne Twister at the start of the block of words that `key` holds."""
    twister: Any = np.random.MT19937(0)
    twister.state = _twister(np.array(key, np.uint32), 0)
    return twister
