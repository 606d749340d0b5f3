"""The course: every notebook runs, and is stored with what it shows today."""

import os
import re
import runpy
from pathlib import Path

import nbformat
import pytest

ROOT = Path(__file__).parents[1]
INDEX, *LESSONS = sorted((ROOT / "notebooks").glob("*.ipynb"))
execute = runpy.run_path(str(ROOT / "scripts" / "refresh_notebooks.py"))["execute"]


def shown(cell):
    """A cell's text, with long numbers cut to six digits, and the number of its pictures."""
    data = [output.get("data", {"text/plain": output.get("text")}) for output in cell.outputs]
    text = [each["text/plain"] for each in data if "image/png" not in each and "text/plain" in each]
    text = [re.sub(r"\d+\.\d{7,}", lambda long: f"{float(long[0]):.6g}", each) for each in text]
    return text, sum("image/png" in each for each in data)


@pytest.mark.parametrize(
    "path",
    [LESSONS[0], *(pytest.param(path, marks=pytest.mark.slow) for path in LESSONS[1:])],
    ids=lambda path: path.stem,
)
def test_a_notebook_runs_and_its_outputs_are_current(path):
    stored, fresh = nbformat.read(path, as_version=4), execute(path)
    for before, now in zip(stored.cells, fresh.cells, strict=True):
        if before.cell_type == "code":
            assert before.execution_count == now.execution_count
            assert shown(before)[1] == shown(now)[1]
            # Last digits and layout vary with the libraries, so only CI compares the text.
            if os.environ.get("CI"):
                assert shown(before) == shown(now), "run scripts/refresh_notebooks.py"


@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_a_notebook_is_a_lesson_of_the_course(path):
    cells = nbformat.read(path, as_version=4).cells
    assert cells[0].source.startswith(f"# {int(path.name[:2])}. ")
    assert "## Exercises" in cells[-1].source
    assert f"({path.name})" in INDEX.read_text(encoding="utf-8")
    for cell in cells:
        if cell.cell_type == "code":
            assert len(cell.source.splitlines()) <= 25
            assert not re.search(r"import \*|metadoe[.\w]*\._|\bmd\._", cell.source)
