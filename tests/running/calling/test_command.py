import os
import shlex
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pytest

import metadoe as md

TWO = pd.DataFrame({"x": [1, 2]})
PYTHON = shlex.quote(sys.executable) + " -S"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "temp").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temp"))
    monkeypatch.setattr(tempfile, "tempdir", None)
    yield
    assert not list((tmp_path / "temp").iterdir())


def program(source, arguments="{x}", **options):
    Path("model.py").write_text(f"import os, sys\n{source}")
    return md.command(f"{PYTHON} model.py {arguments}", **options)


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("1.5\n", {"y": 1.5}),
        ("starting, rate=3\n+2.E3\n", {"y": 2000}),
        (
            "starting\r\nmean wait = 1.5\r\njobs=3\r\nrule=SPT\r\n",
            {"mean wait": 1.5, "jobs": 3, "rule": "SPT"},
        ),
        ('{\n "a": 1,\n "b": true\n}', {"a": 1, "b": True}),
        ('log line\n{\n "a": 1\n}\n', {"a": 1}),
    ],
)
def test_output_formats(printed, expected):
    model = program(f"sys.stdout.buffer.write({printed.encode()!r})")
    assert md.run(model, {"x": 1}).runs.to_dict("records") == [{"x": 1, **expected}]


def test_a_value_stays_one_argument():
    values = ["two words", "a; touch hacked", "$(touch hacked) `x` 'q\"", "{seed}", ""]
    model = program(
        "import json; print(json.dumps(dict(n=len(sys.argv), got=sys.argv[1])))",
        "{the rule} --seed={seed}",
    )
    runs = md.run(model, pd.DataFrame({"the rule": values})).runs
    assert runs["got"].tolist() == values
    assert set(runs["n"]) == {3}


@pytest.mark.parametrize("workers", [1, 2])
def test_seeds_match_a_function_and_folders_are_private(workers):
    model = program(
        "print(f'files={len(os.listdir())}\\ny={sys.argv[2]}'); open('out', 'w')", "{x} {seed}"
    )
    runs = md.run(model, TWO, replications=2, seed=1, workers=workers).runs
    assert runs["y"].equals(md.run(lambda x, seed: seed, TWO, replications=2, seed=1).runs["y"])
    assert not runs["files"].any()


def test_templates_output_file_parser_and_environment():
    Path("input.tpl").write_text('{"load":{"x":{x:.2f}},"days":{days},"home":"${HOME}"}')
    Path("out.txt").write_text("left over from a run by hand")
    model = program(
        "open(sys.argv[2], 'w').write(open(sys.argv[1]).read() + os.environ['MODE'])",
        "in/put.json out.txt",
        templates={"in/put.json": "input.tpl"},
        output="out.txt",
        parse=lambda text: {"text": text},
        env={"MODE": "{{x}}={x}"},
        keep="kept",
    )
    text = md.run(model, {"x": 0.5}, fixed={"days": 7}).runs["text"].iloc[0]
    assert text == '{"load":{"x":0.50},"days":7,"home":"${HOME}"}{x}=0.5'
    assert [file.read_text() for file in Path("kept").glob("*/out.txt")] == [text]


@pytest.mark.skipif(sys.platform == "win32", reason="starts a script by its first line")
def test_a_relative_program_is_found_from_any_folder():
    Path("model").write_text("#!/bin/sh\necho $2\n")
    with pytest.raises(md.ArgumentError, match="not executable"):
        md.command("./model --rate {x}")
    os.chmod("model", 0o755)
    assert md.run(md.command("./model --rate {x}"), TWO).runs["y"].tolist() == [1, 2]


def test_a_failure_keeps_the_exit_code_and_the_end_of_stderr():
    model = program("print('noise\\n' * 50_000 + 'disk on fire', file=sys.stderr); sys.exit(7)")
    results = md.run(model, {"x": 1}, on_error="record")
    cause = results.failures["cause"].iloc[0]
    assert "exit code 7" in cause
    assert cause.endswith("disk on fire")
    assert len(cause) < 3000
    with pytest.raises(md.CommandError) as caught:
        results.rerun(model, 0)
    assert caught.value.exit_code == 7
    assert caught.value.stderr.endswith("disk on fire")


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("", {}, "output is empty"),
        ("print('all done')", {}, "ends in 'all done'"),
        ("print('y=nan')", {}, "NaN"),
        ("print(1)", {"output": "out.txt"}, "no file called 'out.txt'"),
    ],
)
def test_unusable_output(source, options, message):
    with pytest.raises(md.SimulationError, match=message):
        md.run(program(source, **options), TWO)


def test_a_timeout_ends_the_program(tmp_path, until, gone):
    source = "import time; open(sys.argv[2], 'w').write(str(os.getpid())); time.sleep(600)"
    model = program(source, "{x} {file}")
    fixed = {"file": tmp_path / "pid"}
    results = md.run(model, {"x": 1}, fixed=fixed, timeout=2, on_error="record", progress=False)
    assert results.failures["kind"].tolist() == ["timeout"]
    until(lambda: gone((tmp_path / "pid").read_text()))


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
def test_what_a_program_leaves_running_is_ended(until, gone):
    model = program("import subprocess; print(subprocess.Popen(['sleep', '600']).pid)")
    pid = model(x=1)
    until(lambda: gone(pid))


def test_a_store_notices_an_edited_script():
    md.run(program("print(1)"), TWO, store="runs.db")
    assert "Reused 2" in repr(md.run(program("print(1)"), TWO, store="runs.db"))
    with pytest.raises(md.StoreError, match="model.py changed"):
        md.run(program("print(2)"), TWO, store="runs.db")
    with pytest.raises(md.StoreError, match="the command changed"):
        md.run(program("print(1)", "{x} --fast"), TWO, store="runs.db")


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ("{x} {rate}", {}, "placeholder for 'rate'"),
        ("{seed}", {}, "never uses 'x'"),
        ("{x} > out.txt", {}, "No shell"),
        ("{x} 'open", {}, "Cannot split"),
        ("{x}", {"templates": {"in": "missing.tpl"}}, "template file"),
        ("{x}", {"templates": {"../in": "model.py"}}, "own folder"),
        ("{x}", {"parse": "json"}, "parse must"),
    ],
)
def test_mistakes_are_found_before_any_run(arguments, options, message):
    with pytest.raises(md.ArgumentError, match=message):
        md.run(program("", arguments, **options), TWO)
