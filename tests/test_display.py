import ast
import io
import sys
from pathlib import Path

import pandas as pd
import pytest

import metadoe as md
from metadoe.display import Displayed, View, number, span


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.123456, "0.1235"), (123456.7, "123457"), (-0.0, "0"), (float("nan"), "n/a"), (7, "7")],
)
def test_numbers_have_sensible_digits(value, text):
    assert number(value) == text


def test_a_narrow_interval_keeps_its_ends_apart():
    assert span(1000.011, 1000.034) == "1000.011 to 1000.034"


def test_p_values_are_short_but_a_factor_called_p_is_not():
    table = pd.DataFrame({"p": [3.581e-70, 0.2309]})
    assert "3.581e-70" in View("", tables={"": table}).text()
    assert View("", tables={"": table.assign(df=1)}).text().split()[2::2] == ["<0.0001", "0.23"]


def test_a_users_text_stays_text():
    bad = "<script>"
    table = pd.DataFrame({bad: [bad]}, index=pd.Index([bad], name=bad))
    page = View(bad, {bad: bad}, {bad: table}, [bad], bad).html()
    assert bad not in page
    assert page.count("&lt;script&gt;") == 10


def test_long_tables_are_cut_and_the_finding_comes_last():
    text = View("T", tables={"": pd.DataFrame({"x": range(100)})}, finding="Done.").text()
    assert "70 more rows" in text
    assert text.endswith("Done.")


def test_caveats_follow_the_finding_wherever_it_is_shown():
    class Doubtful(Displayed):
        def _view(self):
            return View("Title", finding="It rises.", caveats=["Runs <failed>.", "Runs <failed>."])

    assert Doubtful().finding == "It rises. Runs <failed>."
    assert repr(Doubtful()).endswith("It rises. Runs <failed>.")
    assert "It rises. Runs &lt;failed&gt;.<" in Doubtful()._repr_html_()


def test_results_print_into_any_file(monkeypatch):
    design = md.central_composite(2)
    results = md.run(lambda A, B, rng: A * A + B + rng.normal(), design, replications=3, seed=1)
    model = md.fit(results)
    shown = [
        design,
        results,
        model,
        model.validate(results),
        md.outputs.compare([1, 2, 4], [2, 4, 5]),
    ]
    assert "R²" in repr(model)
    file = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    print(*shown, file=file)
    monkeypatch.setattr(sys, "stdout", file)
    print(shown, results.finding, md.Design({"Größe": [1, 2]}), flush=True)
    assert b"R^2" in file.buffer.getvalue()
    header, *rows = str(results).split("\n\n")[1].splitlines()[1:]
    assert header.endswith("y high")
    assert {len(row) for row in rows} == {len(header)}


def test_every_sign_in_a_summary_has_a_spelling_in_ascii():
    signs = set()
    for path in Path(md.__file__).parent.rglob("*.py"):
        if "View(" in (source := path.read_text(encoding="utf-8")):
            nodes = list(ast.walk(ast.parse(source)))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            constants = {node for node in nodes if isinstance(node, ast.Constant)} - docstrings
            signs.update(*(str(node.value) for node in constants))

    class Signs(Displayed):
        def _view(self):
            return View("".join(signs))

    assert {sign for sign in str(Signs()) if not sign.isascii()} == set()
