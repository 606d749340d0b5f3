"""The paths that a study names, and digests of the files behind them."""

import ast
import functools
import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePath

from metadoe.running._store._values import WARN_ONLY, digest

FILE = "the data file "
# More of a study's texts would find a file name in a longer list, at one system call each.
_MOST_TEXTS = 2_000
_LONGEST_PATH = 1_000
# A larger file is read again only if its size or its times have changed.
_LARGE_BYTES = 1 << 24


class NamedFiles:
    """Gathers the texts and paths in a study, to find the files that its runs may read."""

    def __init__(self, store: Path | None) -> None:
        self._store = store and Path(os.path.abspath(store))
        self._texts: dict[str, None] = {}
        self._folders: dict[str, None] = {"": None}
        # These are compared as code, and only as far as the simulation uses them.
        self.sources: set[str] = set()
        self.outputs: set[str] = set()

    def notice(self, value: str | PurePath) -> None:
        text = str(value)
        likely = isinstance(value, PurePath) or "." in text[-6:] or os.sep in text
        room = len(self._texts) < (_MOST_TEXTS if likely else _MOST_TEXTS // 2)
        if room and 0 < len(text) < _LONGEST_PATH and "\n" not in text and text not in self._texts:
            self._texts[text] = None
            if os.path.isdir(os.path.expanduser(text)):
                self._folders[text] = None

    def place(self, value: str | PurePath) -> str:
        """Two digests, of the path and of its file. It is the same place if either is the same."""
        self.notice(value)
        content = self._content(str(value))
        file = content and digest([PurePath(value).name, content])
        return f"{WARN_ONLY}{digest([self._portable(str(value))])} {file}"

    def parts(self) -> Iterator[tuple[str, str]]:
        """The name and the digest of each file that a text names, alone or in a named folder."""
        for folder in self._folders:
            for name in self._texts:
                path = os.path.join(folder, name.lstrip("/\\") if folder else name)
                if content := self._content(path):
                    yield FILE + self._portable(path), WARN_ONLY + content

    def _content(self, path: str) -> str:
        full = os.path.abspath(os.path.expanduser(path))
        if not os.path.isfile(full) or full in self.sources or full in self.outputs:
            return ""
        # Closing any handle of the store would release this process's lock on it.
        with suppress(OSError):
            if self._store and os.path.samefile(full, self._store):
                return ""
        return source_digest(full)

    def _portable(self, path: str) -> str:
        """A path that stays the same when a study's folder is moved, with the store inside it."""
        with suppress(ValueError):
            if self._store:
                return Path(path).relative_to(self._store.parent).as_posix()
        return Path(path).as_posix()


def same_place(before: str, now: str) -> bool:
    """Whether two results of `NamedFiles.place` stand for the same thing."""
    return " " in before and not set(before.split()).isdisjoint(now.split())


def source_digest(path: str) -> str:
    """The digest of a file, in which the comments and layout of Python code do not count."""
    with suppress(OSError, SyntaxError, ValueError, RecursionError):
        if path.endswith(".py"):
            tree = ast.parse(Path(path).read_bytes())
            for node in ast.walk(tree):
                if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                    node.body = node.body[ast.get_docstring(node) is not None :]
            return digest([ast.unparse(tree)])
        if (status := os.stat(path)).st_size > _LARGE_BYTES:
            return _remembered(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return file_digest(path)


def file_digest(path: str) -> str:
    """The digest of a file's bytes, or nothing if it cannot be read."""
    with suppress(OSError), open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:20]
    return ""


@functools.lru_cache(maxsize=64)
def _remembered(path: str, *_status: int) -> str:
    return file_digest(path)
