from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import metadoe as md
from metadoe.workbench._cli import main

KEY = "the key of the stored files"


def ids(students, **options):
    return list(md.course.assign("screening", students, key=KEY, **options))


def listed(text, encoding="utf-8", **options):
    Path("class.csv").write_bytes(text.encode(encoding))
    return ids("class.csv", **options)


@pytest.mark.parametrize(
    "text",
    [
        "student\n007\n1e3\nab 12\n",
        "007\r\n1e3\r\n\r\nab 12",
        "\ufeffName;Student ID;Grade\nMüller, A.;007;1,3\nB;1e3;2.0\nC;ab 12;x\n",
        "Students\n\nID,Student,ID number\n1,A,007\n2,B, 1e3 \n3,C,ab 12\n",
        "Vorname,ID-Nummer\nA,007\nB,1e3\nC,ab 12\n",
        "Name;Matr.-Nr.\nA;007\nB;1e3\nC;ab 12\n",
        "Nom;N° étudiant\nA;007\nB;1e3\nC;ab 12\n",
        "name\tid\nA\t007\nB\t1e3\nC\tab 12\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_ids_in_a_file_stay_text(text, encoding):
    assert listed(text, encoding) == ["007", "1e3", "ab 12"]


def test_ids_come_from_a_named_column_a_workbook_or_a_table():
    assert listed("id,Mail\n1,a@x.org\n2,b@x.org\n", column="mail") == ["a@x.org", "b@x.org"]
    book = openpyxl.Workbook()
    for row in [["name", "student"], ["A", "007"], ["B", 12], ["C", 8], ["D", 1234]]:
        book.active.append(row)
    book.active["B4"].number_format, book.active["B5"].number_format = "000", '"S"000-00'
    book.save("class.xlsx")
    assert ids(Path("class.xlsx")) == ["007", "12", "008", "S012-34"]
    assert ids(pd.DataFrame({"name": ["A"], "ID": ["007"]})) == ["007"]
    assert ids(pd.Series([7, 8])) == ["7", "8"]


def test_an_id_that_looks_like_a_heading_is_still_an_id():
    assert listed("student\nab\nid\nlogin\n") == ["ab", "id", "login"]


def test_a_line_without_an_id_is_said():
    with pytest.warns(md.MetadoeWarning, match="Line 2 of the class list has no id"):
        assert listed("name,id\nPoints possible,\nA,01\n") == ["01"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ann\nbob\n", "Head their column 'student'"),
        ("first,last\nA,B\n", "No heading among 'first' and 'last'"),
        ("name,id\nA,1\nB, Jr,2\n", "line 3 has more cells"),
        ("student\n", "No students"),
        ("", "No students"),
    ],
)
def test_a_doubtful_class_list_is_refused(text, message):
    with pytest.raises(md.ArgumentError, match=message):
        listed(text)


@pytest.mark.parametrize(
    ("students", "options", "message"),
    [
        (["a", "b", "a"], {}, "'a' is listed twice"),
        (["Ann", "ann"], {}, "once as 'Ann'"),
        (["a", " "], {}, "no student id"),
        ([7.0], {}, "no student id"),
        (["a\nb"], {}, "no student id"),
        ("007", {}, "Cannot read the class list '007'"),
        (7, {}, "list of ids"),
        (range(10**9), {}, "limit is 10,000"),
        (["a"], {"budget": 0}, "budget"),
        (["a"], {"budget": 5001}, "limit of 5,000"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(students, options, message):
    with pytest.raises(md.ArgumentError, match=message):
        ids(students, **options)
    assert not Path("handouts").exists()


def test_any_id_gets_its_own_file_inside_the_folder():
    students = ["../x", "a/b", "a%2Fb", "a\\b", "CON", ".", "Größe", "a:b*", "<script>"]
    paths = md.course.assign("optimization", students, key=KEY)
    assert sorted(paths.values()) == sorted(Path("handouts").absolute().iterdir())
    assert not set("".join(path.name for path in paths.values())) & set('<>:"/\\|?*')
    assert [md.course.BlackBox(path).student for path in paths.values()] == students


def test_a_weak_missing_or_different_key_is_said():
    with pytest.warns(md.MetadoeWarning, match="fewer than 16 characters"):
        md.course.assign("screening", ["a"], key="sim101")
    with pytest.raises(md.ArgumentError, match="made with another course key"):
        ids(["late"])
    with pytest.raises(md.ArgumentError, match="key must be"):
        md.course.assign("screening", ["a"], key=" ")


def test_the_commands_take_a_class_from_list_to_marks(capsys):
    Path("class.csv").write_text("student\n007\n008\n")
    assert main(["assign", "screening", "class.csv", "--budget", "5"]) == 0
    key = Path("course.key").read_text().strip()
    assert len(key) > 30
    assert key not in capsys.readouterr().out
    box = md.course.BlackBox("handouts/screening-007.handout.json", folder="submissions")
    box.submit(box._problem.solution())

    Path("windows.key").write_text(key + "\r\n", encoding="utf-16")
    for source in [[], ["--key-file", "windows.key"], [f"--key={key}"]]:
        assert main(["grade", "screening", "class.csv", "--out", "marks.csv", *source]) == 0
        assert "1 of 2 students scored, with a median of 100; 1 missing." in capsys.readouterr().out
    assert Path("marks.csv").read_text().splitlines()[1].startswith("007,ok,100.0,0,5,")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("assign screning class.csv", "Did you mean 'screening'"),
        ("grade screening class.csv", "Cannot read the course key from 'course.key'"),
        ("grade screening class.csv --out ./class.csv", "overwrite the class list"),
    ],
)
def test_a_failed_command_leaves_no_key_and_keeps_the_class_list(line, message, capsys):
    Path("class.csv").write_text("student\n007\n")
    assert main(line.split()) == 1
    assert message in capsys.readouterr().err
    assert [path.read_text() for path in Path().iterdir()] == ["student\n007\n"]
