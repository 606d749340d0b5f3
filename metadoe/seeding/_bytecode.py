"""What a function's bytecode shows about its seeds."""

import dis
import functools
from collections.abc import Iterator, Mapping
from itertools import pairwise, takewhile
from types import CodeType
from typing import Any

import numpy as np

SEEDERS = {"seed", "default_rng", "Random", "RandomState", "SeedSequence", "PCG64", "MT19937"}
SEED_ARGUMENTS = {"seed", "random_state", "rng"}
# Among more seeds than this, two replications seldom get the same one.
FEW_SEEDS = 100_000

_NARROWING = {"%", "&", "integers", "randint", "randrange"}
_CLOCKS = {"time", "time_ns", "now", "perf_counter", "perf_counter_ns", "monotonic", "urandom"}
_SUMMARIES = {"mean", "fmean", "nanmean", "average", "median", "percentile", "quantile", "sum"}
_DRAWS = {name for name in dir(np.random.RandomState) if not name.startswith("_")}


def codes(code: CodeType) -> Iterator[CodeType]:
    """The code of a function, and of those defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes(constant)


def imports_of(code: CodeType) -> set[str]:
    return {s.argval for each in codes(code) for s in _steps(each) if s.opname == "IMPORT_NAME"}


def uses_numpy_globals(code: CodeType) -> bool:
    """Whether the code names a function such as `np.random.normal`."""
    return any(
        (first.argval, second.opname) in (("random", "LOAD_ATTR"), ("random", "LOAD_METHOD"))
        and second.argval in _DRAWS
        for each in codes(code)
        for first, second in pairwise(_steps(each))
    )


def never_reads(code: CodeType, argument: str) -> bool:
    if argument not in code.co_varnames or {"locals", "vars"} & {*code.co_names}:
        return False
    branched = False
    for step in _steps(code):
        branched |= "JUMP" in step.opname or step.opname == "FOR_ITER"
        if step.opcode in dis.haslocal or step.opcode in dis.hasfree:
            names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
            if step.opname.startswith("STORE_FAST") and names[0] == argument and not branched:
                return True  # overwritten before it was read
            if step.opname != "STORE_FAST" and argument in names:
                return False
    return True


def seeds_in(code: CodeType, variables: Mapping[str, Any]) -> Iterator[str]:
    """Yield "constant" for a call like `seed(1)` or `f(seed=1)`, and "few" for `seed(n % 10)`.

    Yield "clock" for `seed(time())`, also if the time is first assigned to a variable.
    """

    def constant(step: dis.Instruction) -> int | None:
        value = variables.get(step.argval) if step.opname == "LOAD_GLOBAL" else step.argval
        loads = step.opname in ("LOAD_GLOBAL", "LOAD_CONST", "LOAD_SMALL_INT")
        return value if loads and type(value) is int else None

    for each in codes(code):
        steps = _steps(each)
        clocks = [s for s in steps if s.opcode in dis.hasname and s.argval in _CLOCKS]
        lines = {_line(s) for s in clocks}
        times = [s.argval for s in steps if s.opname == "STORE_FAST" and _line(s) in lines]
        for i, step in enumerate(steps):
            value = each.co_consts[step.arg or 0] if step.opname == "KW_NAMES" else step.argval
            if type(value) is tuple and value and value[-1] in SEED_ARGUMENTS:
                if constant(steps[i - 1]) is not None:
                    yield "constant"
            elif step.opcode in dis.hasname and value in SEEDERS:
                inside = list(takewhile(lambda s: "CALL" not in s.opname, steps[i + 1 : i + 12]))
                numbers = [n for n in map(constant, inside) if n is not None]
                narrowed = any({s.argrepr, str(s.argval)} & _NARROWING for s in inside)
                if len(numbers) == len(inside) == 1:
                    yield "constant"
                elif narrowed and 0 < max(numbers, default=0) <= FEW_SEEDS:
                    yield "few"
                if any(s in clocks or s.argval in times for s in inside):
                    yield "clock"


def lists_in(code: CodeType) -> tuple[set[str], set[str]]:
    """What is summarised, as in `mean(g.waits)`, and the last names of what may be emptied."""
    summarised, emptied = set[str](), set[str]()
    for steps in map(_steps, codes(code)):
        for i, (step, following) in enumerate(pairwise(steps)):
            if step.opcode in dis.hasname and step.argval in _SUMMARIES:
                summarised.add(_argument(steps[i + 1 : i + 9], code))
            whole = (following.opname, following.argval) == ("LOAD_CONST", None)  # as in [:]
            if isinstance(step.argval, str) and (whole or following.argval == "clear"):
                emptied.add(step.argval)
    return summarised, emptied


def _argument(steps: list[dis.Instruction], function: CodeType) -> str:
    """The variable that these steps load whole, named as `Reach` would; empty if there is none."""
    first, name = steps[0], str(steps[0].argval)
    if name != "self" and first.opname != "LOAD_GLOBAL" and name not in function.co_freevars:
        given = function.co_varnames[: function.co_argcount + function.co_kwonlyargcount]
        name = f"fixed[{name!r}]" if name in given else ""
    for step in takewhile(lambda s: "CALL" not in s.opname, steps[1:]):
        if step.opname == "LOAD_ATTR":
            name += f".{step.argval}"
        elif step.opname == "LOAD_CONST" and isinstance(step.argval, str):
            name += f"[{step.argval!r}]"
        elif "SLICE" in step.opname:
            return ""
    return name


def _line(step: dis.Instruction) -> int | None:
    return step.positions.lineno if step.positions else None


@functools.lru_cache(maxsize=1024)
def _steps(code: CodeType) -> list[dis.Instruction]:
    return [s for s in dis.get_instructions(code) if s.opname not in ("PUSH_NULL", "EXTENDED_ARG")]
