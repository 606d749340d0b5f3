"""A class list: student ids as text, from a list or a file."""

import numbers
import os
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from metadoe.errors import ArgumentError, find_name, listing, shown, warn
from metadoe.running import as_path
from metadoe.tables import Row, list_rows, read_bytes
from metadoe.text import clean

MAX_STUDENTS = 10_000
MAX_ID_LENGTH = 64

# Headings of the id column, the most telling first.
_HEADINGS = (
    r"(student(en)?|matriculation|matr(ikel)?|id|candidate) ?(id|number|no|nr|nummer)s?"
    r"|(n|no|numero) (d |de )?(etudiante?|matricul[ae])|matric[ou]l[ae]",
    r"(sis )?(ids?|user ?(id|name)|login( id)?)|(benutzer|anmelde|nutzer)name|kennung",
    r"student(s|in|en)?|studierende[rn]?|etudiante?s?",
)


def student_ids(students: Any, column: str | None) -> list[str]:
    """The ids in the order given. No two are alike, even where file names ignore case."""
    if isinstance(students, str | os.PathLike):
        try:
            return _checked(_from_file(students, column))
        except ArgumentError as error:
            message = f"Cannot read the class list {os.fspath(students)!r}: {error}"
            if re.search("(sheet|encoding|separator)=", message):
                message += " That option belongs to md.read_table, whose table can be the list."
            raise ArgumentError(message) from None
    if hasattr(students, "columns"):
        students = students.iloc[:, _id_column([(0, list(students.columns))], column)[1]]
    if not isinstance(students, Iterable) or isinstance(students, bytes):
        raise ArgumentError(f"students must be a list of ids or a file, not {shown(students)}.")
    return _checked(students)


def _checked(values: Iterable[Any]) -> list[str]:
    ids: dict[str, str] = {}
    for value in values:
        whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        student = clean(str(value)) if whole or isinstance(value, str) else ""
        if not student.isprintable() or not 0 < len(student) <= MAX_ID_LENGTH:
            raise ArgumentError(
                f"{shown(value)} is no student id. Write it as text of 1 to {MAX_ID_LENGTH} "
                "characters on one line."
            )
        if twin := ids.get(student.casefold()):
            raise ArgumentError(
                f"{student!r} is listed twice{'' if twin == student else f', once as {twin!r}'}. "
                "Give each student one id."
            )
        ids[student.casefold()] = student
        if len(ids) > MAX_STUDENTS:
            raise ArgumentError(f"The limit is {MAX_STUDENTS:,} students. Split the class.")
    if not ids:
        raise ArgumentError("No students are listed. Give one id at least.")
    return list(ids.values())


def _from_file(path: Any, column: str | None) -> list[Any]:
    """The id column, from the rows that `read_table` sees, but with no cell taken as a number."""
    rows = list_rows(read_bytes(as_path("students", path)), 2 * MAX_STUDENTS)
    if not rows:
        return []
    header, j = _id_column(rows, column)
    width = max((len(cells) for line, cells in rows if line == header), default=1)
    ids = []
    for line, cells in rows:
        if line <= header:
            continue
        if any(cell != "" for cell in cells[width:]):
            raise ArgumentError(
                f"line {line} has more cells than there are headings. Put quotes around a value "
                "that holds the separator."
            )
        if j < len(cells) and cells[j] != "":
            ids.append(cells[j])
        else:
            warn(f"Line {line} of the class list has no id, and is left out.")
    return ids


def _id_column(rows: list[Row], column: str | None) -> tuple[int, int]:
    """The line of the headings, or 0 if there are none, and the position of the ids."""
    tops = [(line, [clean(str(cell)) for cell in cells]) for line, cells in rows[:20]]
    widest = max((cells for _, cells in tops), key=lambda cells: sum(map(bool, cells)))
    if column is not None:
        name = find_name("column", column, dict.fromkeys(c for _, row in tops for c in row if c))
        return next((line, cells.index(name)) for line, cells in tops if name in cells)
    for line, cells in tops:
        words = [_words(cell) for cell in cells]
        if sum(map(bool, cells)) == 1 < sum(map(bool, widest)):
            continue  # a title
        for heading in _HEADINGS:
            found = [j for j, word in enumerate(words) if re.fullmatch(heading, word)]
            if len(found) == 1:
                return line, found[0]
    if len(widest) == 1 and re.fullmatch(r"\S*\d\S*", tops[0][1][0]):
        return 0, 0
    raise ArgumentError(
        f"No heading among {listing(widest)} marks the ids. Head their column 'student', or "
        "name it with column= (--column in a shell)."
    )


def _words(heading: str) -> str:
    """A heading in lower case, without accents and punctuation."""
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", heading) if not unicodedata.combining(c)
    )
    return re.sub(r"[\W_]+", " ", letters).strip().lower()
