"""No file that holds a person's work is written over."""

import os

import openpyxl
import pandas as pd
import pytest
from openpyxl.comments import Comment

import metadoe as md
from metadoe.course._marks import Mark, Marks
from metadoe.workbench import main

DESIGN = md.full_factorial({"a": (0, 1), "rule": ["007", "=x", "a;b"]})
RESULTS = md.run(lambda a, rule: a, DESIGN)
MARKS = Marks("screening", [Mark("007", "ok", "", "f", 0.1 + 0.2, 3), Mark("b", "missing", "", "")])
GRAPH = "HEADER 2 2\nE 0 1 e 1\nE 1 0 e 2\nS 0\n"


def write_graph(path, **options):
    (source := path.with_name("source")).write_text(GRAPH)
    md.simulations.StateGraph.read(source).write(path, **options)


WRITERS = {
    "sheet.csv": DESIGN.to_sheet,
    "sheet.tsv": DESIGN.to_sheet,
    "sheet.xlsx": DESIGN.to_sheet,
    "marks.csv": MARKS.save,
    "marks.xlsx": MARKS.save,
    "results.json": RESULTS.save,
    "report.html": lambda path, **options: md.report("Text.", path=path, **options),
    "graph.txt": write_graph,
}


def assert_kept(write, path):
    before = path.read_bytes()
    with pytest.raises(md.MetadoeError, match="overwrite=True"):
        write(path)
    assert path.read_bytes() == before
    write(path, overwrite=True)
    assert path.read_bytes() != before


@pytest.mark.parametrize("name", WRITERS)
def test_only_its_own_earlier_output_is_replaced(name, tmp_path):
    write, path = WRITERS[name], tmp_path / name
    path.touch()
    write(path)
    write(path)
    for work in (b"a,y\n1,2\n", b"<html>My thesis</html>", b"\xff\x00", b'{"a": 1}', b"run,point"):
        path.write_bytes(work)
        assert_kept(write, path)
    assert {each.name for each in tmp_path.iterdir()} <= {name, "source"}


@pytest.mark.parametrize(
    "edit",
    [
        lambda lines: [lines[0], lines[1] + "leak", *(line + "2.5" for line in lines[2:])],
        lambda lines: [*lines[:-1], lines[-1] + "NA"],
        lambda lines: [*lines, "mean,,0.5,,"],
        lambda lines: [*lines[:-1], lines[-1] + ",a remark"],
        lambda lines: ["Runs of Monday", *lines],
        lambda lines: [line.replace(",", ";") + "1" for line in lines],
    ],
)
def test_any_entry_in_a_sheet_keeps_it(edit, tmp_path):
    path = DESIGN.to_sheet(tmp_path / "a.csv")
    path.write_text("\n".join(edit(path.read_text().splitlines())))
    assert_kept(DESIGN.to_sheet, path)


@pytest.mark.parametrize("name", ["sheet.xlsx", "marks.xlsx"])
@pytest.mark.parametrize(
    "edit",
    [
        lambda book: book.create_sheet("results").append([1, 2]),
        lambda book: setattr(book.active["A2"], "comment", Comment("It leaked.", "")),
        lambda book: book.active.cell(2, book.active.max_column, "=1+1"),
        lambda book: book.active.cell(2, 3, 0.95),
    ],
)
def test_any_change_to_a_workbook_keeps_it(name, edit, tmp_path):
    WRITERS[name](path := tmp_path / name)
    edit(book := openpyxl.load_workbook(path))
    book.save(path)
    assert_kept(WRITERS[name], path)


@pytest.mark.parametrize("change", [{"remark": "late"}, {"score": 0.5}])
def test_marks_that_were_added_to_are_kept(change, tmp_path):
    MARKS.save(path := tmp_path / "marks.csv")
    pd.read_csv(path).assign(**change).to_csv(path, index=False)
    assert_kept(MARKS.save, path)


def test_a_graph_written_by_hand_is_kept(tmp_path):
    (path := tmp_path / "graph.txt").write_text("# The machine.\n" + GRAPH)
    assert_kept(write_graph, path)


@pytest.mark.skipif(os.name == "nt", reason="links and modes")
def test_a_replaced_file_keeps_its_links_and_mode(tmp_path):
    (path := tmp_path / "a.json").touch(0o600)
    (link := tmp_path / "link.json").symlink_to(path)
    RESULTS.save(link)
    assert link.is_symlink()
    assert (len(md.load(path)), path.stat().st_mode & 0o777) == (6, 0o600)


def test_the_commands_need_the_flag(tmp_path, capsys):
    (data := tmp_path / "runs.csv").write_text("x,y\n1,1\n2,3\n4,2\n")
    (page := tmp_path / "page.html").write_text("mine")
    for command in (
        ["fit", str(data), "--report", str(page)],
        ["design", "full-factorial", "2", "--out", str(data)],
    ):
        assert main(command) == 1
        assert "--overwrite" in capsys.readouterr().err
        assert main([*command, "--overwrite"]) == 0
