"""A user's argument as a path."""

import os
from pathlib import Path
from typing import Any

from metadoe.errors import ArgumentError, shown


def as_path(name: str, value: Any, *, file: bool = False) -> Path:
    """The absolute path. Empty text means the current folder, unless a `file` is needed."""
    if not isinstance(value, str | os.PathLike) or (file and not os.fspath(value)):
        wanted = "the path of a file" if file else "a path"
        raise ArgumentError(f"{name} must be {wanted}, not {shown(value)}.")
    return Path(value).expanduser().absolute()
