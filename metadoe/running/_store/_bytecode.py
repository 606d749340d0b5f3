"""What a function's instructions say: its steps, the names it reads and the modules it imports."""

import dis
import os
import re
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import PurePath
from types import CodeType
from typing import Any, NamedTuple

# Whether these appear depends on what else was compiled in the same file or cell.
_FILLER = {"NOP", "PUSH_NULL", "PRECALL", "RESUME", "EXTENDED_ARG", "NOT_TAKEN"}
_JUMPS = {*dis.hasjrel, *dis.hasjabs}
_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_CLASSDEREF", "LOAD_FROM_DICT_OR_DEREF")
_STORES = ("STORE_GLOBAL", "STORE_DEREF")
_CLASS_NOTES = ("__doc__", "__firstlineno__")
# These methods of a list or a set tell their caller nothing.
_RECORDING = ("append", "extend", "add", "clear")


class Step(NamedTuple):
    """An instruction. A jump's `value`, like any `handler` of exceptions, is a step's position."""

    name: str
    value: Any
    jumps: bool = False
    handler: int | None = None


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """A function's code, and that of the functions and classes inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def steps_of(code: CodeType, *, first_release: bool = False) -> list[Step]:
    """The instructions, without any that depend on comments, docstrings or layout."""
    bytecode: Any = dis.Bytecode(code)
    instructions = list(bytecode)
    left_out = set()
    for load, store in pairwise(each for each in instructions if each.opname not in _FILLER):
        if store.opname == "STORE_NAME" and store.argval in _CLASS_NOTES and not first_release:
            left_out |= {load.offset, store.offset}
    steps: list[Step] = []
    position = {}
    for each in instructions:
        position[each.offset] = len(steps)
        handlers = (e.target for e in bytecode.exception_entries if e.start <= each.offset < e.end)
        handler = None if first_release else next(handlers, None)
        # From Python 3.13, two steps on one line may be fused into one.
        if each.opname.count("_FAST") == 2:
            fused = zip(re.split(r"_(?=LOAD|STORE)", each.opname), each.argval, strict=True)
            steps += [Step(name, value, False, handler) for name, value in fused]
        elif each.opname not in _FILLER and each.offset not in left_out:
            # Python 3.11 does not look up the keywords of a call.
            keywords = each.opname == "KW_NAMES" and not first_release
            value = code.co_consts[each.arg] if keywords else each.argval
            name = each.opname.replace("LOAD_METHOD", "LOAD_ATTR")
            steps.append(Step(name, value, each.opcode in _JUMPS, handler))
    return [
        Step(name, position[value] if jumps else value, jumps, position.get(handler))
        for name, value, jumps, handler in steps
    ]


def names_read(steps: list[Step], values: dict[str, Any]) -> set[str]:
    """The names in `values` that are loaded for more than to keep a count or a log."""
    read = set()
    for at, (name, word, *_) in enumerate(steps):
        if name in _LOADS and word in values:
            kind, later = type(values[word]), steps[at + 1 : at + 4]
            logs = kind in (list, set) and later[0].name == "LOAD_ATTR"
            logs = logs and later[0].value in _RECORDING
            counts = kind in (int, float) and len(later) == 3 and later[1].name == "BINARY_OP"
            counts = counts and later[2].name in _STORES and later[2].value == word
            if not logs and not counts:
                read.add(word)
    return read


def names_assigned(steps: list[Step]) -> set[str]:
    """The globals and closure variables that are assigned to anywhere."""
    return {step.value for step in steps if step.name in _STORES}


def globals_reset(steps: list[Step], runs_users_code: Callable[[str], bool]) -> set[str]:
    """The globals that a function sets, or empties, before anything can have read them."""
    reset, read = set(), set()
    for step, following in pairwise(steps):
        may_read = step.name in _LOADS and runs_users_code(step.value)
        if may_read or step.jumps or step.handler or step.name == "MAKE_FUNCTION":
            break
        empties = step.name == "LOAD_GLOBAL" and following[:2] == ("LOAD_ATTR", "clear")
        if (step.name == "STORE_GLOBAL" or empties) and step.value not in read:
            reset.add(step.value)
        elif step.name in _LOADS:
            read.add(step.value)
    return reset


def names_handed_on(steps: list[Step]) -> set[str]:
    """The names whose values are used whole, and not just for one of their attributes."""
    whole = {
        step.value
        for step, following in pairwise(steps)
        if (step.name in (*_LOADS, "LOAD_ATTR") or step.name.startswith("LOAD_FAST"))
        and following.name not in ("LOAD_ATTR", "STORE_ATTR")
    }
    return whole | {
        step.value.rpartition(".")[2]
        for step, following in pairwise(steps)
        if step.name in ("IMPORT_NAME", "IMPORT_FROM") and following.value in whole
    }


def files_written(steps: list[Step], values: dict[str, Any]) -> set[str]:
    """The paths that are opened to write to, as in `open(LOG, "a")`."""
    paths = [
        values.get(path.value) if path.name in _LOADS else path.value
        for path, mode in pairwise(steps)
        if mode.name == "LOAD_CONST" and mode.value in ("w", "a", "wb", "ab")
    ]
    return {os.path.abspath(path) for path in paths if isinstance(path, str | PurePath)}


def imports_in(steps: list[Step]) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each imported module's name, with the dots of a relative one, and the names taken from it."""
    for at, step in enumerate(steps):
        if step.name == "IMPORT_NAME":
            yield "." * steps[at - 2].value + step.value, steps[at - 1].value or ()
        elif step.value in ("import_module", "__import__") and step.name != "LOAD_CONST":
            argument = steps[at + 1]
            if argument.name == "LOAD_CONST" and isinstance(argument.value, str):
                yield argument.value, ()
