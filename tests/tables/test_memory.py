"""Every kind of table in memory is read by name, and with its declared types."""

import datetime
import importlib
from collections import namedtuple
from dataclasses import make_dataclass

import numpy as np
import pandas as pd
import pytest

import metadoe as md

COLUMNS = {"b": [0.0, 1, 0, 1, 2], "a": [0.0, 0, 5, 5, 1], "y": [0.0, 10, 5, 15, 21]}
MODEL = md.fit(COLUMNS, "y", "linear", factors=["a", "b"])


def library(name):
    pytest.importorskip(name)
    return importlib.import_module(name)


def rows(columns, kind):
    return [kind(*row) for row in zip(*columns.values(), strict=True)]


KINDS = {
    "pandas": pd.DataFrame,
    "nullable": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "arrow in pandas": lambda columns: (
        library("pyarrow").table(columns).to_pandas(types_mapper=pd.ArrowDtype)
    ),
    "dicts": lambda columns: pd.DataFrame(columns).to_dict("records"),
    "series": lambda columns: [row for _, row in pd.DataFrame(columns).iterrows()],
    "named tuples": lambda columns: rows(columns, namedtuple("Row", columns)),
    "dataclasses": lambda columns: rows(columns, make_dataclass("Row", columns)),
    "record array": lambda columns: pd.DataFrame(columns).to_records(index=False),
    "polars": lambda columns: library("polars").DataFrame(columns),
    "lazy polars": lambda columns: library("polars").LazyFrame(columns),
    "arrow": lambda columns: library("pyarrow").table(columns),
    "arrow batch": lambda columns: library("pyarrow").record_batch(columns),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_entrance_takes_every_kind(kind):
    table, settings = KINDS[kind](COLUMNS), KINDS[kind]({"b": [1.0, 2], "a": [5.0, 1]})
    assert md.fit(table, "y", "linear").predict({"a": 5, "b": 1}).item() == pytest.approx(15)
    assert MODEL.predict(settings).tolist() == pytest.approx([15, 21])
    assert MODEL.validate(table, accuracy=1).rmse == pytest.approx(0, abs=1e-9)
    assert md.Design(settings, {"a": (0, 5), "b": (0, 2)}).points["a"].tolist() == [5, 1]
    assert md.run(lambda a, b: a + 10 * b, settings).runs["y"].tolist() == [15, 21]
    assert repr(md.outputs.compare_all(table)) == repr(md.outputs.compare_all(COLUMNS))
    assert md.inputs.CorrelatedNormals.fit(table, columns=["y", "a"]).mean["y"] == 10.2


def test_one_record_is_matched_by_name():
    record = np.array([(1, 5)], dtype=[("b", int), ("a", int)])[0]
    for setting in (namedtuple("Row", "b a")(1, 5), record, pd.Series({"B": 1, "A": 5}), (5, 1)):
        assert MODEL.predict(setting).item() == pytest.approx(15)
    for setting in (namedtuple("Row", "u v")(1, 5), pd.Series({"u": 1, "v": 5})):
        with pytest.raises(md.ArgumentError, match="No values were given for 'a' and 'b'"):
            MODEL.predict(setting)


@pytest.mark.parametrize("kind", ["pandas", "dicts", "polars", "arrow", "arrow in pandas"])
def test_durations_and_dates_are_not_taken_for_numbers(kind):
    waits = [datetime.timedelta(minutes=m) for m in (1, 2, 4, 8, 9)]
    days = [datetime.date(2024, 1, day) for day in (1, 2, 4, 8, 9)]
    for times in (waits, days):
        table = KINDS[kind]({"a": times, "b": COLUMNS["b"]})
        for use in (
            lambda t: md.fit(t, "a"),
            lambda t: md.fit(t, "b", factors=["a"]),
            lambda t: md.fit(t, "b", factors={"a": (0, 9)}),
            lambda t: md.inputs.fit(t, column="a"),
            md.outputs.compare_all,
            MODEL.predict,
            md.Design,
        ):
            with pytest.raises(md.ArgumentError, match="dates or durations"):
                use(table)


def test_other_libraries_keep_categories_text_and_gaps():
    pl, pa = library("polars"), library("pyarrow")
    y = [1, 9, 2, 1, 9, None]
    for table in (
        pl.DataFrame({"m": pl.Series(list("123123"), dtype=pl.Enum(list("321"))), "y": y}),
        pl.DataFrame({"m": list("123123"), "y": y}),
        pa.table({"m": pa.array([1, 2, 3] * 2).dictionary_encode(), "y": y}),
    ):
        with pytest.warns(md.MetadoeWarning, match="1 row with a missing"):
            assert str(md.best_setting(md.fit(table), "max").point["m"]) == "2"
        with pytest.raises(md.ArgumentError, match="position 5"):
            md.outputs.mean_interval(table["y"])
