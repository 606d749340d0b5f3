"""Telling the user's own modules from those of Python and its libraries."""

import functools
import inspect
import os
import sysconfig
from pathlib import Path
from types import ModuleType
from typing import Any


def is_users(module: Any) -> bool:
    """Whether a module is the user's own source file, and no part of Python or a library."""
    known = vars(module) if type(module) is ModuleType else {}
    path = known.get("__file__")
    return isinstance(path, str) and path.endswith(".py") and is_users_path(path)


def is_users_path(path: str) -> bool:
    """Whether a file or a folder lies outside those of Python and its libraries."""
    installed = "site-packages" in path or "dist-packages" in path
    # Windows spells the same folder as both Lib and lib.
    return not installed and not os.path.normcase(path).startswith(_library_folders())


@functools.cache
def _library_folders() -> tuple[str, ...]:
    folders = (
        Path(sysconfig.get_path("stdlib")),
        Path(inspect.__file__).parent,
        Path(__file__).parents[1],
    )
    return tuple(os.path.normcase(folder / "_")[:-1] for folder in folders)
