import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import metadoe as md
from metadoe.tables._reader import _rows

CLEAN = "temp,rule,Größe\n150,FIFO,1234.5\n200,ATC,-0.25\n175,FIFO,7\n"
TABLE = pd.DataFrame(
    {"temp": [150, 200, 175], "rule": ["FIFO", "ATC", "FIFO"], "Größe": [1234.5, -0.25, 7]}
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


ROWS = [list(TABLE), *TABLE.to_numpy().tolist()]
SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decomposed accent": CLEAN.replace("ö", "o\u0308"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Trial 3, second day\n\n" + CLEAN,
    "padded title": "Trial 3;;\nSeed;42;\n;;\n" + GERMAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n  \n"),
    "spaces": CLEAN.replace(",", " , "),
    "aligned columns": CLEAN.replace(",", "   "),
    "en dash": CLEAN.replace("-", "–"),
    "minus sign": CLEAN.replace("-", "−"),
    "brackets": CLEAN.replace("-0.25", "(0.25)"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "workbook": workbook(runs=ROWS),
    "workbook with a cover": workbook(about=[["Notes"]], runs=[["Trial"], [], *ROWS]),
    "workbook with a margin": workbook(runs=[[None, *row] for row in ROWS]),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_table(read, form):
    pd.testing.assert_frame_equal(read(SAME[form]), TABLE)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "Windows-1252.*Größe.*encoding="),
        (CLEAN.replace("\n", "\n°C,,[mm]\n", 1), "Line 2 holds units"),
        (CLEAN.replace("\n", "\n-,-,-\n", 1), "Line 2 holds units"),
    ],
)
def test_a_guess_is_announced(read, content, message):
    with pytest.warns(md.MetadoeWarning, match=message):
        pd.testing.assert_frame_equal(read(content), TABLE)


@pytest.mark.parametrize(
    ("content", "message", "options", "last"),
    [
        ("x;y\n1;1.234\n2;2.500\n", "1.234 or 1234.*decimal=", {"decimal": ","}, [1234, 2500]),
        ("x;y\n1;1,234\n2;2,500\n", "line 2.*decimal=", {"decimal": ","}, [1.234, 2.5]),
        ('x,y\n1,"1,234"\n2,5\n', "decimal=", {"decimal": "."}, [1234, 5]),
        ("x\ty\n1\t950\n2\t1.200\n", "decimal=", {"decimal": ","}, [950, 1200]),
        ("x,вес\n1,2\n".encode("cp1251"), "encoding=", {"encoding": "cp1251"}, [2]),
        ("x,y\n1,2\n2,about 3\n3,4\n", r"'about 3'.*skip=\[3\]", {"skip": [3]}, [2, 4]),
        ("x,y\n1,2\n2,2b\n", r"text=\['y'\]", {"text": ["y"]}, ["2", "2b"]),
        ("x,y\na,2\nb,3\nTotal,5\n", r"skip=\[4\]", {"skip": [4]}, [2, 3]),
        ("in,out\nx,y\n1,2\n3,4\n", "header=2", {"header": 2}, [2, 4]),
        ("a,1\nb,2\nc,3\n", "header=0", {"header": 0}, [1, 2, 3]),
        ("1,5\n2,25\n", "separator=", {"separator": ";"}, [1.5, 2.25]),
        (workbook(a=ROWS, b=[["y"], [1], [2]]), "sheet='a'", {"sheet": "B"}, [1, 2]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_ambiguous_file_names_the_argument_that_settles_it(
    read, content, message, options, last
):
    with pytest.raises(md.ArgumentError, match=message):
        read(content)
    assert read(content, **options).iloc[:, -1].tolist() == last


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("x,y\n", "no rows"),
        ("x,x\n1,2\n", "2 columns called 'x'"),
        ("x,y\n1,2.5\n2,1,234.5\n3,4\n", "line 3 has 3 cells"),
        ("x;y\n1;2.5\n2;3,5\n", "decimal point in '2.5'.*comma in '3,5'"),
        ("x,y\n1,50%\n2,60\n", "percentage"),
        ('x,y\n1,"a\n2,b\n3,c\n', "line 2.*never closed"),
        (b"\xd0\xcf\x11\xe0 old", "Save it as xlsx"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        (bytes(range(1, 128)), "not a text file"),
    ],
)
def test_a_broken_file_names_the_cause(read, content, message):
    with pytest.raises(md.ArgumentError, match=f"table.csv.*{message}"):
        read(content)


def test_error_cells_are_missing_and_percentages_are_shares(read):
    with pytest.warns(md.MetadoeWarning, match=r"#DIV/0!' \(line 3\)"):
        table = read("x,y\n1,79.8%\n2,#DIV/0!\n3,\n")
    np.testing.assert_array_equal(table["y"], [0.798, np.nan, np.nan])


def test_levels_stay_levels(read):
    table = read("a,b,c,d,e,y\nNone,+,TRUE,007,'=A1,\nNA,-,FALSE,x1,'-b,\nNone,-,TRUE,x2,c,\n")
    assert table.iloc[0].tolist()[:5] == ["None", "+", True, "007", "=A1"]
    assert table["y"].isna().all()


@pytest.mark.parametrize(
    "content", ["wait\n1,5\n2\n0,25\n", "1.5\n2\n0.25\n", "t (s)\n1.5\n2\n.25"]
)
def test_a_single_column(read, content):
    assert read(content).to_numpy().tolist() == [[1.5], [2], [0.25]]


def test_slips_are_pointed_out(read):
    with pytest.warns(md.MetadoeWarning, match="'FIFO' and 'fifo'"):
        read("rule,y\nFIFO,1\nfifo,2\n")
    with pytest.warns(md.MetadoeWarning, match="line 4"):
        read("x,z,y\n1,1,2\n2,1,3\n3,1\n")
    with pytest.warns(md.MetadoeWarning, match="Formulas have no stored value"):
        read(workbook(runs=[["x", "y"], [1, "=A2*2"], [2, 4]]))


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ",")]),
)
def test_what_pandas_writes_comes_back_exactly(read, values, style):
    table = pd.DataFrame({"x": 0.5, "y": values})
    assert read(table.to_csv(index=False, sep=style[0], decimal=style[1]))["y"].tolist() == values


def test_sizes_past_the_limits_are_refused(read, tmp_path, monkeypatch):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(_rows.MAX_BYTES + 1)
    with pytest.raises(md.ArgumentError, match="limit is 100,000,000"):
        md.read_table(tmp_path / "large.csv")

    monkeypatch.setattr(_rows, "MAX_BYTES", 100_000)
    packed = io.BytesIO(workbook(runs=ROWS))
    with zipfile.ZipFile(packed, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet9.xml", " " * 1_000_000)
    with pytest.raises(md.ArgumentError, match="unpacks to 1,0"):
        read(packed.getvalue())

    monkeypatch.setattr(_rows, "MAX_CELLS", 8)
    for content in (CLEAN, workbook(runs=ROWS)):
        with pytest.raises(md.ArgumentError, match="more cells"):
            read(content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(md.ArgumentError, match="absent.csv"):
        md.read_table(tmp_path / "absent.csv")


def test_real_files(reference):
    folder = reference / "tables"
    for name in ("minitab_layout_ovality.csv", "run_order_gaps_mixed_factors.csv"):
        pd.testing.assert_frame_equal(md.read_table(folder / name), pd.read_csv(folder / name))
    with pytest.warns(md.MetadoeWarning, match="#DIV/0!"):
        table = md.read_table(folder / "spreadsheet_ccd_crystallisation.csv")
    assert table.shape == (13, 14)
    assert table["x1"].min() == -1
    assert table["m g, D-tartaric acid"].isna().all()
    assert set(table["dissolution in 20 min, 100C"]) == {"+", "-"}
    assert table.iloc[0, -1] == 0.798
