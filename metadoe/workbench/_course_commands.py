"""`metadoe assign` and `metadoe grade`."""

import os
import secrets
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from metadoe.course import assign, grade
from metadoe.display import count
from metadoe.errors import ArgumentError
from metadoe.tables import read_bytes
from metadoe.text import decode


def add_commands(subparsers: Any) -> None:
    """Add the lecturer's two commands to the command line."""
    parser = _command(subparsers, "assign", "write a black-box handout for each student")
    parser.add_argument("--folder", default="handouts", help="for the handouts (%(default)s)")
    parser.add_argument("--budget", type=int, metavar="RUNS", help="instead of the usual budget")
    parser.set_defaults(handler=_assign)

    parser = _command(subparsers, "grade", "check and score the submissions of a class")
    parser.add_argument("--folder", default="submissions", help="of the submissions (%(default)s)")
    parser.add_argument("--out", metavar="FILE", help="save the marks as CSV, TSV or xlsx")
    parser.add_argument("--overwrite", action="store_true", help="replace any file at --out")
    parser.set_defaults(handler=_grade)


def _command(subparsers: Any, name: str, purpose: str) -> ArgumentParser:
    parser: ArgumentParser = subparsers.add_parser(
        name, help=purpose, description=f"{purpose.capitalize()}."
    )
    parser.add_argument("assignment", help="screening or optimisation")
    parser.add_argument("students", help="the class list: a CSV, TSV or xlsx file")
    parser.add_argument("--column", metavar="NAME", help="the heading of the student ids")
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--key-file",
        type=Path,
        default=Path("course.key"),
        metavar="FILE",
        help="holds the secret course key; assign makes one if there is none (%(default)s)",
    )
    source.add_argument("--key", help="the course key itself, which a shell's history then keeps")
    return parser


def _assign(arguments: Namespace) -> None:
    fresh = arguments.key is None and not arguments.key_file.exists()
    if fresh:
        _make_key(arguments.key_file)
    try:
        paths = assign(
            arguments.assignment, arguments.students, budget=arguments.budget, **_options(arguments)
        )
    except ArgumentError:
        if fresh:  # No handout was made with it, and the next attempt would take it for the key.
            arguments.key_file.unlink()
        raise
    if fresh:
        print(f"Made a new course key in {arguments.key_file}. Keep it secret, and keep a copy.")
    print(f"Wrote {count(len(paths), 'handout')} to {arguments.folder}.")
    print("Give each student their own file and no other.")


def _grade(arguments: Namespace) -> None:
    if arguments.out and Path(arguments.out).resolve() == Path(arguments.students).resolve():
        raise ArgumentError(f"--out would overwrite the class list {arguments.out!r}. Rename it.")
    marks = grade(arguments.assignment, arguments.students, **_options(arguments))
    print(marks)
    if arguments.out:
        marks.save(arguments.out, overwrite=arguments.overwrite)
    print(f"Wrote {arguments.out}." if arguments.out else "Save the table with --out marks.xlsx.")


def _options(arguments: Namespace) -> dict[str, Any]:
    key = _read_key(arguments.key_file) if arguments.key is None else arguments.key
    return {"key": key, "folder": arguments.folder, "column": arguments.column}


def _read_key(path: Path) -> str:
    try:
        return decode(read_bytes(path), None)
    except ArgumentError as error:
        raise ArgumentError(f"Cannot read the course key from {str(path)!r}: {error}") from None


def _make_key(path: Path) -> None:
    try:
        with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            print(secrets.token_urlsafe(24), file=file)
    except OSError as error:
        raise ArgumentError(
            f"Cannot write a key to {str(path)!r}: {error.strerror}. Give another --key-file."
        ) from None
