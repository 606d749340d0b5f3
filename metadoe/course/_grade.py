"""The lecturer's second step: check each submission, replay its runs and score its answer."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from metadoe.course._documents import CourseKey, PathLike, Run, Submission
from metadoe.course._marks import Mark, Marks
from metadoe.course._problems import Problem, problem_of
from metadoe.course._students import student_ids
from metadoe.display import count, number
from metadoe.errors import ArgumentError, shown, warn
from metadoe.running import as_path


def grade(
    assignment: str,
    students: Iterable[str] | PathLike,
    *,
    key: str,
    folder: PathLike = "submissions",
    column: str | None = None,
) -> Marks:
    """Mark a class from the submissions in `folder` and the folders below it.

    The other arguments are those given to `assign`. Each run is replayed and must come out the
    same, within the budget that the student's handout states. The answer is scored from 0 to 100
    against that student's true optimum. A file that cannot be scored becomes a row with the reason.
    """
    problem, ids = problem_of(assignment), student_ids(students, column)
    root = as_path("folder", folder)
    if not root.is_dir():
        raise ArgumentError(
            f"{str(folder)!r} is not a folder. Put the submitted files into one, unpacking any "
            "archive, and give its name."
        )
    marker = _Marker(problem, ids, CourseKey(key))
    found = [marker.examine(path, path.relative_to(root).as_posix()) for path in _files(root)]
    if marker.keys_seen and marker.key.course not in marker.keys_seen:
        warn("No submission was made with this course key. Check that it is the one you assigned.")

    filed: dict[str | None, list[_CheckedFile]] = {student: [] for student in [*ids, None]}
    for finding in found:
        filed[finding.mark.student].append(finding)
    rows, spare = [], [finding.mark for finding in filed[None]]
    for student in ids:
        mark, *others = _student_rows(student, filed[student])
        rows.append(replace(mark, solution=_text(marker.problems[student].solution())))
        spare += others
    return Marks(problem.kind, [*rows, *sorted(spare, key=lambda mark: mark.file)])


@dataclass(frozen=True)
class _CheckedFile:
    """A file's mark, and its signature if it truly comes from the student's black box."""

    mark: Mark
    signature: str | None = None


class _Marker:
    """Judges files one by one."""

    def __init__(self, problem: type[Problem], ids: list[str], key: CourseKey) -> None:
        self.kind, self.key = problem.kind, key
        self.problems = {student: problem(key.secret(self.kind, student)) for student in ids}
        self.keys_seen: set[str] = set()
        self._named = {
            key.grant(self.kind, student, 1).file_name(ending).casefold(): student
            for student in ids
            for ending in ("submission.json", "handout.json")
        }

    def examine(self, path: Path, file: str) -> _CheckedFile:
        named = self._named_in(path.name)
        try:
            submission, signature = Submission.read(path)
        except ArgumentError as error:
            return _CheckedFile(Mark(named, "unreadable", f"The file {error}.", file))
        self.keys_seen.add(submission.grant.course)
        claimed = submission.grant.student
        if named and claimed != named and claimed in self.problems:
            return _CheckedFile(
                Mark(named, "copied", f"It is the submission of {claimed!r}.", file)
            )
        if fault := self._misfiled(submission) or self._forged(submission, signature):
            return _CheckedFile(Mark(claimed if claimed in self.problems else named, *fault, file))
        return _CheckedFile(self._scored(submission, file), signature)

    def _named_in(self, name: str) -> str | None:
        """The student whose file name this is, behind whatever a course website put before it."""
        start = name.casefold().find(f"{self.kind}-")
        return self._named.get(name.casefold()[start:])

    def _misfiled(self, submission: Submission) -> tuple[str, str] | None:
        grant = submission.grant
        whose = f"The submission of {shown(grant.student)}"
        if grant.assignment != self.kind:
            return "wrong assignment", f"{whose} is for the {grant.assignment} assignment."
        if grant.course != self.key.course:
            return "wrong key", f"{whose} comes from a handout with another course key."
        if grant.student not in self.problems:
            return "not in class", f"{whose} has an id that is not on the class list."
        return None

    def _forged(self, submission: Submission, signature: str) -> tuple[str, str] | None:
        grant, runs = submission.grant, submission.runs
        own = self.problems[grant.student]
        false = [position for position, run in enumerate(runs, 1) if not _replays(own, run)]
        if false:
            # Three runs that agree to the last decimal are no accident.
            sample = [runs[position - 1] for position in false[:3]]
            for student, problem in self.problems.items():
                if len(sample) == 3 and all(_replays(problem, run) for run in sample):
                    return "copied", f"Its runs come from the black box of {student!r}."
            return "edited", (
                f"{len(false):,} of {count(len(runs), 'run')} came out otherwise when replayed, "
                f"first run {false[0]}."
            )
        if grant != self.key.grant(self.kind, grant.student, grant.budget):
            return "edited", "Its id or budget is not the one that was handed out."
        if signature != submission.signature(self.key.secret(self.kind, grant.student)):
            return "edited", "Its answer or list of runs was changed after submit() wrote it."
        return None

    def _scored(self, submission: Submission, file: str) -> Mark:
        grant, used = submission.grant, len(set(submission.runs))
        score = round(self.problems[grant.student].score(submission.answer), 1)
        mark = Mark(grant.student, "ok", "", file, score, used, grant.budget)
        mark = replace(mark, answer=_text(submission.answer))
        if used > grant.budget:
            reason = f"It has {used:,} runs, of {grant.budget:,} allowed. It would score {score:g}."
            return replace(mark, status="over budget", reason=reason, score=None)
        if score >= 80 and used <= len(self.problems[grant.student].factors):
            reason = f"{count(used, 'run')} cannot explain this score. Ask how it was found."
            return replace(mark, reason=reason)
        return mark


def _replays(problem: Problem, run: Run) -> bool:
    try:
        setting = problem.setting(dict(zip(problem.factors, run.setting, strict=True)))
    except ArgumentError:
        return False
    return problem.run(setting, run.seed) == run.response


def _student_rows(student: str, findings: list[_CheckedFile]) -> list[Mark]:
    """A student's row, then a row without an id for each further file.

    A file that anybody could have written never displaces one from the student's black box.
    """
    if not findings:
        return [Mark(student, "missing", "No file was found.", "")]
    first, *others = sorted(
        findings, key=lambda f: (not f.signature, f.mark.status == "unreadable")
    )
    genuine = {each.signature: each.mark for each in reversed(findings) if each.signature}
    mark = first.mark
    if len(genuine) > 1:
        scores = sorted(f"{each.file} scores {number(each.score)}" for each in genuine.values())
        reason = f"The submissions differ: {', '.join(scores)}. Keep one, and grade again."
        mark = Mark(student, "duplicate", reason, mark.file)
    rows = [mark]
    for other in others:
        status, reason = other.mark.status, other.mark.reason
        if other.signature:
            same = other.signature == first.signature
            status, reason = "duplicate", f"It {'repeats' if same else 'differs from'} {mark.file}."
        rows.append(Mark(None, status, f"Another file of {student!r}. {reason}", other.mark.file))
    return rows


def _files(root: Path) -> Iterator[Path]:
    """What may be a submission. Reports, notebooks and the hidden files of editors are not."""
    for folder, folders, names in os.walk(root):
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        for name in sorted(names):
            if not name.startswith(".") and (".json" in name.lower() or ".submission" in name):
                yield Path(folder, name)


def _text(answer: dict[str, Any]) -> str:
    return number(answer) or "none"
