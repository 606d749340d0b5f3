"""The course key, and the two files that pass between lecturer and student: format version 1.

Files that were handed out must stay valid, so none of this may change.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from metadoe.course._problems import PROBLEMS, Answer, Setting, digest
from metadoe.errors import ArgumentError, shown
from metadoe.tables import unless_marked, write_file

PathLike: TypeAlias = str | os.PathLike[str]

VERSION = 1
MAX_BYTES = 2_000_000
MAX_BUDGET = 5_000
MAX_SEED = 2**53


class Run(NamedTuple):
    """One call of a black box."""

    setting: Setting
    seed: int
    response: float


@dataclass(frozen=True)
class Grant:
    """What the lecturer gave one student. `course` tells keys apart, and `seal` vouches for all."""

    assignment: str
    student: str
    budget: int
    course: str
    seal: str

    def file_name(self, ending: str) -> str:
        """A name that is safe on every system, and differs for each id."""
        safe = re.sub(r"[^\w.@+-]", lambda m: "%" + m[0].encode().hex("%").upper(), self.student)
        return f"{self.assignment}-{safe}.{ending}"


class CourseKey:
    """A lecturer's key. Nothing that is derived from it leads back to it, short of guessing it."""

    def __init__(self, key: str) -> None:
        if not isinstance(key, str) or not key.strip():
            raise ArgumentError(
                "key must be a secret text, such as one from secrets.token_urlsafe()."
            )
        text = unicodedata.normalize("NFC", key.strip()).encode(errors="backslashreplace")
        self._master = hashlib.pbkdf2_hmac("sha256", text, b"metadoe course 1", 600_000)
        self.course = digest(self._master, "course").hex()[:16]

    def secret(self, assignment: str, student: str) -> bytes:
        """All that one student's problem depends on."""
        return digest(self._master, "secret", assignment, student)

    def grant(self, assignment: str, student: str, budget: int) -> Grant:
        seal = digest(self._master, "seal", assignment, student, budget).hex()
        return Grant(assignment, student, budget, self.course, seal)


@dataclass(frozen=True)
class Handout:
    """What a student needs to run a black box."""

    grant: Grant
    secret: bytes

    def write(self, folder: Path) -> Path:
        body = {"secret": self.secret.hex(), "signature": self._signature()}
        return _write(folder, "handout", self.grant, body)

    @classmethod
    def read(cls, path: Path) -> Handout:
        """The file's content, or an error whose message can follow its name."""
        grant, document = _read(path, "handout")
        secret = _field(document, "secret", str)
        if re.fullmatch("[0-9a-f]{64}", secret):
            handout = cls(grant, bytes.fromhex(secret))
            if document.get("signature") == handout._signature():
                return handout
        raise ArgumentError("was changed after it was handed out")

    def _signature(self) -> str:
        return digest(self.secret, "handout", asdict(self.grant)).hex()


@dataclass(frozen=True)
class Submission:
    """What a student hands in. It does not hold the secret."""

    grant: Grant
    answer: Answer
    runs: Sequence[Run]

    def write(self, folder: Path, secret: bytes) -> Path:
        body = {"answer": self.answer, "signature": self.signature(secret), "runs": self._rows()}
        return _write(folder, "submission", self.grant, body)

    @classmethod
    def read(cls, path: Path) -> tuple[Submission, str]:
        """The file's content and signature, or an error whose message can follow its name."""
        grant, document = _read(path, "submission")
        problem, runs = PROBLEMS[grant.assignment], []
        rows, signature = _field(document, "runs", list), _field(document, "signature", str)
        try:
            answer = problem.answer(document.get("answer"))
        except (ArgumentError, OverflowError) as error:
            raise ArgumentError(f"has an unusable answer ({str(error).rstrip('.')})") from None
        for position, row in enumerate(rows, 1):
            try:
                runs.append(_run(row, len(problem.factors)))
            except (ArgumentError, OverflowError):
                raise ArgumentError(f"has {shown(row)} for run {position}") from None
        return cls(grant, answer, runs), signature

    def signature(self, secret: bytes) -> str:
        return digest(secret, "submission", asdict(self.grant), self.answer, self._rows()).hex()

    def _rows(self) -> list[list[float]]:
        return [[*run.setting, run.seed, run.response] for run in self.runs]


def _run(row: Any, factors: int) -> Run:
    if not isinstance(row, list) or len(row) != factors + 2:
        raise ArgumentError("The row has another length.")
    *setting, seed, response = row
    if type(seed) is not int or not all(type(value) in (int, float) for value in row):
        raise ArgumentError("The row holds more than numbers.")
    return Run(tuple(map(float, setting)), seed, float(response))


def _write(folder: Path, role: str, grant: Grant, body: dict[str, Any]) -> Path:
    document = {"format": f"metadoe {role}", "version": VERSION, **asdict(grant), **body}
    path = folder / grant.file_name(f"{role}.json")
    text = ",\n".join(f"  {json.dumps(name)}: {_json(v)}" for name, v in document.items())
    own = unless_marked(b'"assignment":', f"metadoe {role}")
    write_file(path, f"{{\n{text}\n}}\n".encode(), own, None, make_folder=True)
    return path


def _json(value: Any) -> str:
    """JSON with one line for each row of a table."""
    if isinstance(value, list):
        return "[" + ",".join(f"\n    {json.dumps(row)}" for row in value) + "\n  ]"
    return json.dumps(value)


def _read(path: Path, role: str) -> tuple[Grant, dict[str, Any]]:
    try:
        if not path.is_file():
            raise ArgumentError("is not a file" if path.exists() else "does not exist")
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ArgumentError(f"cannot be opened ({error.strerror})") from None
    if len(content) > MAX_BYTES:
        raise ArgumentError(f"is larger than the limit of {MAX_BYTES:,} bytes")
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        where = f" from line {error.lineno} on" if isinstance(error, json.JSONDecodeError) else ""
        raise ArgumentError(f"is not valid JSON{where}" if content else "is empty") from None
    found = document.get("format") if isinstance(document, dict) else None
    if found != f"metadoe {role}":
        ours = found in ("metadoe handout", "metadoe submission")
        raise ArgumentError(f"is a {found}, not a {role}" if ours else f"is no metadoe {role}")
    if (version := _field(document, "version", int)) != VERSION:
        raise ArgumentError(f"has format version {shown(version)}, which needs a newer metadoe")
    kinds = {field.name: int if field.name == "budget" else str for field in fields(Grant)}
    values: dict[str, Any] = {name: _field(document, name, kind) for name, kind in kinds.items()}
    grant = Grant(**values)
    if grant.assignment not in PROBLEMS:
        raise ArgumentError(f"is for the unknown assignment {shown(grant.assignment)}")
    return grant, document


def _field(document: dict[str, Any], name: str, kind: type) -> Any:
    if name not in document:
        raise ArgumentError(f"lacks its {name!r}")
    if type(document[name]) is not kind:
        raise ArgumentError(f"has {shown(document[name])} for its {name!r}")
    return document[name]
