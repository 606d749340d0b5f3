"""The lecturer's first step: a handout for each student."""

from collections.abc import Iterable
from pathlib import Path

from metadoe.course._documents import MAX_BUDGET, CourseKey, Handout, PathLike
from metadoe.course._problems import problem_of
from metadoe.course._students import student_ids
from metadoe.errors import ArgumentError, warn, whole_number
from metadoe.running import as_path

SAFE_KEY_LENGTH = 16


def assign(
    assignment: str,
    students: Iterable[str] | PathLike,
    *,
    key: str,
    folder: PathLike = "handouts",
    budget: int | None = None,
    column: str | None = None,
) -> dict[str, Path]:
    """Write each student's handout into `folder`, and return its path by student id.

    `assignment` is "screening" (40 runs unless `budget` says otherwise) or "optimisation" (120).
    `students` is a list of ids, or a CSV, TSV or xlsx file with the ids under a heading such as
    "student" or "id", or under `column`. A student's problem depends only on `key`, the assignment
    and the id, so late students can be added and a budget raised. Keep `key` secret: `grade`
    needs it.
    """
    problem, ids = problem_of(assignment), student_ids(students, column)
    budget = problem.budget if budget is None else whole_number("budget", budget, 1)
    if budget > MAX_BUDGET:
        raise ArgumentError(f"A budget of {budget:,} is past the limit of {MAX_BUDGET:,} runs.")
    target, course_key = as_path("folder", folder), CourseKey(key)
    _refuse_mixed_keys(target, problem.kind, course_key)
    if len(key.strip()) < SAFE_KEY_LENGTH:
        warn(
            f"The course key has fewer than {SAFE_KEY_LENGTH} characters. A student can test "
            "guesses at it against a handout, so use a long random one, such as one from "
            "secrets.token_urlsafe()."
        )
    return {
        student: Handout(
            course_key.grant(problem.kind, student, budget),
            course_key.secret(problem.kind, student),
        ).write(target)
        for student in ids
    }


def _refuse_mixed_keys(folder: Path, assignment: str, key: CourseKey) -> None:
    """A key mistyped for a late student would otherwise only show when the class is graded."""
    for path in sorted(folder.glob(f"{assignment}-*.handout.json")):
        try:
            course = Handout.read(path).grant.course
        except ArgumentError:
            continue
        if course != key.course:
            raise ArgumentError(
                f"{path.name!r} in {str(folder)!r} was made with another course key. Use that "
                "key, or another folder."
            )
