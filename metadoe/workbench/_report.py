"""`report`: a study as one HTML file."""

import contextlib
import html
import io
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from metadoe.designs import Design
from metadoe.display import Displayed, View, count, picture_html, table_html, title_of
from metadoe.errors import ArgumentError, MetadoeError
from metadoe.metamodels import CodedModel, Metamodel
from metadoe.running import Results, current_versions
from metadoe.tables import unless_marked, write_file

MAX_ROWS = 2_000

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="generator" content="metadoe">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; \
style-src 'unsafe-inline'">
<title>{title}</title>
<style>
:root {{ color-scheme: light dark }}
body {{ font: 15px/1.5 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em }}
h2 {{ margin-top: 1.8em; border-bottom: 1px solid rgba(128, 128, 128, .4) }}
img {{ margin: .8em .8em 0 0; vertical-align: top }}
details, .table {{ overflow-x: auto; margin: .6em 0 }}
.metadoe {{ margin-top: 1em !important }}
</style>
<h1>{title}</h1>
{body}
</html>
"""


def report(
    *parts: Any,
    path: str | os.PathLike[str],
    title: str = "Simulation study",
    overwrite: bool = False,
) -> Path:
    """Write results, with their plots, to one HTML file that needs no other, and return its path.

    A part is any result, a DataFrame, a matplotlib figure or axes, or a paragraph of text. Runs
    bring their design, a model its data and cross-validation, and a search its runs. The findings
    are listed first; seeds and library versions close the report. An existing file is replaced
    only if it is an earlier report, or with `overwrite`.
    """
    target = Path(path).expanduser()
    if not parts:
        raise ArgumentError("A report needs a part at least: md.report(results, model, path=...).")
    shown = list({id(part): part for part in _with_designs(parts)}.values())
    findings = [
        f"{_heading(part)}: {part.finding}" for part in shown if isinstance(part, Displayed)
    ]
    items = "".join(f"<li>{html.escape(finding)}</li>" for finding in findings)
    body = [f"<ul>{items}</ul>" * (len(findings) > 1), *map(_section, shown), _provenance(shown)]
    page = _PAGE.format(title=html.escape(title), body="\n".join(body))
    own = unless_marked(b'<meta name="generator" content="metadoe">', "HTML file from md.report")
    write_file(target, page.encode(), own, overwrite)
    return target


def _with_designs(parts: Any) -> Iterator[Any]:
    """The parts in one row, with their design before any runs."""
    for part in parts:
        if isinstance(part, list | tuple):
            yield from _with_designs(part)
            continue
        if isinstance(part, Results):
            yield part.design
        yield part


def _section(part: Any) -> str:
    if isinstance(part, str):
        return "".join(f"<p>{html.escape(text)}</p>" for text in re.split(r"\n\s*\n", part))
    if isinstance(part, pd.DataFrame | pd.Series):
        return f'<div class="table">{table_html(pd.DataFrame(part), MAX_ROWS, 100)}</div>'
    if isinstance(part, Displayed):
        heading = f"<h2>{html.escape(_heading(part))}</h2>"
        return "".join([heading, part._repr_html_(), *_details(part)])
    if hasattr(figure := getattr(part, "figure", None), "savefig"):
        return f"<div>{_picture(figure, 'Plot')}</div>"
    raise ArgumentError(
        f"A report cannot show a {type(part).__name__}. Give results, tables, figures or text."
    )


def _heading(part: Displayed) -> str:
    if isinstance(part, Metamodel):
        return f"Model of {part.response}"
    names = {Design: "Design", Results: "Runs"}
    return names.get(type(part)) or title_of(part)


def _details(part: Any) -> Iterator[str]:
    """What a part's summary leaves out."""
    if isinstance(part, Metamodel):
        yield _plots(part.plot_main_effects) + _plots(part.plot) + _plots(part.plot_residuals)
        fitted: Any = part
        with contextlib.suppress(AttributeError, MetadoeError):  # Not every family has these.
            yield _folded("Coefficients in natural units", fitted.natural_coefficients)
            yield _folded("Analysis of variance", fitted.anova())
        yield _folded("The data", CodedModel(part).runs)
        with contextlib.suppress(MetadoeError):
            check = part.cross_validate()
            yield "<h3>Validation</h3>" + check._repr_html_() + _plots(check.plot)
        return
    if hasattr(part, "plot"):
        yield _plots(part.plot)
    runs = getattr(part, "results", part)
    if isinstance(runs, Results):
        yield _folded(f"All {count(len(runs), 'run')}", runs.runs)
        if len(failures := runs.failures):
            yield _folded(count(len(failures), "failure"), failures.iloc[:, :-1])


def _folded(summary: str, table: pd.DataFrame) -> str:
    return f"<details><summary>{summary}</summary>{table_html(table, MAX_ROWS, 100)}</details>"


def _plots(draw: Any) -> str:
    """A part's own plot, or nothing if it has none for this number or kind of factors."""
    import matplotlib.pyplot as plt

    before = set(plt.get_fignums())
    try:
        with plt.ioff():
            return _picture(draw().figure, (draw.__doc__ or "Plot").splitlines()[0])
    except ArgumentError:
        return ""
    finally:
        for made in set(plt.get_fignums()) - before:
            plt.close(made)


def _picture(figure: Any, description: str) -> str:
    figure.savefig(file := io.BytesIO(), format="png", dpi=100, metadata={"Software": None})
    return picture_html(file.getvalue(), description)


def _provenance(parts: list[Any]) -> str:
    facts: dict[str, Any] = {}
    found = [getattr(part, "results", part) for part in parts if isinstance(part, Displayed)]
    experiments = list({id(each): each for each in found if isinstance(each, Results)}.values())
    now = current_versions()
    for i, runs in enumerate(experiments, 1):
        which = f" of experiment {i}" * (len(experiments) > 1)
        facts[f"seed{which}"] = runs.seed
        if runs.fixed:
            facts[f"fixed values{which}"] = runs.fixed
        if runs.versions != now:
            facts[f"versions that ran the simulation{which}"] = runs.versions
    return "<h2>To repeat this</h2>" + View("Seeds and versions", facts | now).html()
