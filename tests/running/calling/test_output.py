import io
import math
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

import metadoe as md
from metadoe.running._calling import _output
from metadoe.running._calling._output import UnreadableError, parse_output, read_text

BOTH = {"cost": 12.5, "wait": 3.2}


def read(printed):
    content = printed.encode() if isinstance(printed, str) else printed
    return parse_output(read_text(io.BytesIO(content)), {"x", "seed"}, {})


@pytest.mark.parametrize(
    "printed",
    [
        "cost = 12.5\nwait = 3.2 min\n",
        "cost = $12.50\nwait = 3.2min\n",
        "cost = 12.5 EUR per day\nwait = 3.2 ± 0.1 (95%)\n",
        "cost=12.5 wait=3.2\n",
        "Version 2.1\nIteration 5\nx 0.5\nDone in 0.3 s\ncost=12.5 wait=3.2\n",
        "x=1 seed=4\nResults: cost = 12.5, wait = 3.2 min\n",
        "Started: 12:30:01\ncost: 12.5\nwait:\t3.2\n",
        "cost = 12,5\nwait = 3,200\n",
        "cost=12,5;wait=3,2\n",
        " cost =   0.1250D+02\n wait =   3.2d0     \n",
        "cost = 0x1.9p+3\nwait = 3.2e+000\n",
        "\x1b[1;32mcost\x1b[0m = \x1b[1m12.5\x1b[0m\n\x1b[2Kwait = 3.2\x1b(B\x1b[m\n",
        "10%\r100%\rcost = 1\rcost = 12.5\r\r\nwait = 3.2\r",
        "cost = 12.5\r\nwait = 3.2\r\n".encode("utf-16"),
        "cost = 12.5\r\nwait = 3.2\r\n".encode("utf-16-le"),
        "запуск\ncost = 12.5\nwait = 3.2\n".encode("cp1251"),
        'x = 1\nstarting\r{"cost": 12.5, "wait": 3.2}\n',
    ],
)
def test_every_form_gives_the_same_responses(printed):
    assert read(printed) == BOTH


@pytest.mark.parametrize(
    ("printed", "value"),
    [
        ("12,5", 12.5),
        ("1.234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("1\u202f234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("1.234", 1.234),
        ("−2,5e-3", -0.0025),
        ("-.15D-02", -0.0015),
        ("0.1500+104", 1.5e103),
        ("-1.#INF00", -math.inf),
        (str(2**70), 2**70),
    ],
)
def test_numbers_of_other_languages_and_locales(printed, value):
    assert read(f"x = 1\n{printed}\n") == read(f"y = {printed}")["y"] == value


def test_what_is_no_finite_number_stays_what_it_is():
    responses = read("a = -nan(ind)\nb = 3A\nc = 1,2,3\nd = [1,2]\ne = .TRUE.\nf = 2026-01-05")
    assert math.isnan(responses.pop("a"))
    assert responses == {"b": "3A", "c": "1,2,3", "d": [1, 2], "e": True, "f": "2026-01-05"}
    assert read("Größe = 80%\n".encode("cp1252")) == {"Größe": 0.8}
    assert read("[1] 2.5\n") == 2.5


@given(st.floats(-1e300, 1e300), st.sampled_from(["{!r}", "{:.17e}", "{:25.17G} s"]))
def test_a_float_comes_back_exactly(value, form):
    assert read("y = " + form.format(value)) == {"y": value}


@pytest.mark.parametrize(
    ("printed", "message", "expected"),
    [
        ("cost = 12.5\nwait = 3.2\n0\n", "kept as the response 'y'", BOTH | {"y": 0}),
        ("cost = 12.5\nwait = 1 h 20 min\n", "'wait = ...'", {"cost": 12.5}),
        ("cost = 12.5\nwait: 3.2\n", "'wait : ...'", {"cost": 12.5}),
        *(
            (f"cost = 12.5\nwait{between}3.2 min\n", "'wait ...'", {"cost": 12.5})
            for between in (" ", "\t", "   ", " ..... ", " -> ")
        ),
        ("cost = 1\ncost = 12.5\n", "'cost = ...'", {"cost": 12.5}),
        ('wait = 3.2\n{"cost": 12.5}', "'wait = ...'", {"cost": 12.5}),
        ('{"wait": 3.2}\n{"cost": 12.5}', "'wait : ...'", {"cost": 12.5}),
        ("12.5\n3.2\n", "a number alone", 3.2),
    ],
)
def test_no_response_is_left_out_in_silence(printed, message, expected):
    with pytest.warns(md.MetadoeWarning, match=message):
        assert read(printed) == expected


@pytest.mark.parametrize(
    ("printed", "message"),
    [
        ("cost = 1,250\n", "'cost = 1,250' may mean 1250 or 1.25"),
        ("cost = 1.250\nwait = 3,2\n", "'cost = 1.250' may mean"),
        ("cost = ******\n", "too wide"),
        ("y = 1\n2\n", "both 'y = 1' and '2'"),
        ("вес = 1\n".encode("cp1251"), "neither UTF-8"),
        ("[" * 200_000, "levels of brackets"),
        ('{"a":' * 500 + "1" + "}" * 500, "levels of brackets"),
    ],
    ids=lambda value: value[:20],
)
def test_what_cannot_be_read_is_quoted(printed, message):
    with pytest.raises(UnreadableError, match=message):
        read(printed)


def test_long_output_is_refused_unread(monkeypatch):
    monkeypatch.setattr(_output, "MAX_OUTPUT", 10)
    with pytest.raises(UnreadableError, match="11 bytes.*output="):
        read("y = 1234567")


def test_a_unit_may_not_change_between_runs():
    model = md.command([sys.executable, "-S", "-c", "print('wait = 2 {unit}')"])
    assert model(unit="minutes") == model(unit="minute") == {"wait": 2}
    with pytest.raises(md.CommandError, match="'wait = 2 h' has another unit"):
        model(unit="h")
