"""Telling the user's own modules from those of Python and its libraries."""

import functools
import inspect
import sysconfig
from pathlib import Path
from types import ModuleType
from typing import Any


def is_users(module: Any) -> bool:
    """Whether a module is the user's own source file, and no part of Python or a library."""
    known = vars(module) if type(module) is ModuleType else {}
    path = known.get("__file__")
    return (
        isinstance(path, str)
        and path.endswith(".py")
        and not path.startswith(_library_folders())
        and "site-packages" not in path
        and "dist-packages" not in path
    )


@functools.cache
def _library_folders() -> tuple[str, ...]:
    folders = (
        Path(sysconfig.get_path("stdlib")),
        Path(inspect.__file__).parent,
        Path(__file__).parents[2],
    )
    return tuple(str(folder / "_")[:-1] for folder in folders)
