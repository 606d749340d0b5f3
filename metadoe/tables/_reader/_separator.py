"""Where in a sample of lines the values stand, and what separates them."""

import re
from collections import defaultdict

from metadoe.errors import ArgumentError
from metadoe.tables._reader._rows import WHITESPACE, Line, Row, is_comment, split_rows
from metadoe.text import looks_numeric

_SEPARATORS = "\t;|,"  # Commas also stand in numbers and names, so the others come first.
_HEADED = 4  # how many times more a block of rows counts below a line of names
_LEAST_WEIGHT = 0.5  # below this, a block is a few numbers in prose or in a table of text


def value_rows(rows: list[Row]) -> tuple[float, list[Row]]:
    """The rows of one width that look most like a table's values, and how much they do.

    A row counts by the share of its cells that are numbers, so prose counts for little.
    """
    blocks: dict[int, list[Row]] = defaultdict(list)
    weights: dict[int, float] = defaultdict(float)
    headed, names = set(), 0
    for line, cells in rows:
        filled = sum(cell != "" for cell in cells)
        if numbers := 0 if is_comment(cells[0]) else sum(map(looks_numeric, cells)):
            if filled not in blocks and names and names >= filled - 1:
                headed.add(filled)
            blocks[filled].append((line, cells))
            weights[filled] += numbers / filled
        names = 0 if numbers else filled
    for width, block in blocks.items():
        weights[width] *= (_HEADED if width in headed else 1) / (_HEADED if len(block) == 1 else 1)
    best = max(weights, key=weights.__getitem__, default=0)
    if weights[best] < _LEAST_WEIGHT:
        return 0, rows[len(rows) // 2 :]
    return weights[best], blocks[best]


def find_separator(lines: list[Line]) -> str:
    """The separator that splits the lines of values, or a tab for a file of one column."""
    split = {s: list(split_rows(lines, s, strict=False)) for s in _SEPARATORS + WHITESPACE}
    # Separators that do not occur give the same rows, which are weighed only once.
    ways = [rows for i, rows in enumerate(split.values()) if rows not in [*split.values()][:i]]
    values = {line for line, _ in max(map(value_rows, ways), key=lambda block: block[0])[1]}
    if not values:
        return "\t"
    tables = {s: [cells for line, cells in rows if line in values] for s, rows in split.items()}
    shares = {s: sum(len(cells) > 1 for cells in t) / max(len(t), 1) for s, t in tables.items()}
    # The values and the line above them, which holds names or more values.
    top = max((line for line, _ in split[","] if line < min(values)), default=0)
    widths = {
        s: {len(cells) for line, cells in rows if top <= line <= max(values)}
        for s, rows in split.items()
    }
    for separator in _SEPARATORS[:-1]:
        if len(widths[","]) == 1 < min(widths[","]) and 1 in widths[separator]:
            continue  # Commas split every line alike, so the other is part of a value.
        if shares[separator] >= min(0.5, shares[","]) and shares[separator] > 0.3:
            above = [cells for line, cells in split[separator] if line < min(values)][-1:]
            padded = separator == "\t" and _padded_with_tabs([*above, *tables[separator]])
            return WHITESPACE if padded else separator
    if separator := _for_whole_numbers(split["\t"], dict(lines), values):
        return separator
    spaced = tables[WHITESPACE]
    if all(len(row) > 1 and all(_is_complete_number(cell) for cell in row) for row in spaced):
        return WHITESPACE
    if shares[","] > 0.3:
        return ","
    columns = sum(len(cells) > 1 and any(map(looks_numeric, cells)) for cells in spaced)
    return WHITESPACE if columns > 0.8 * len(spaced) else "\t"


def _is_complete_number(word: str) -> bool:
    return looks_numeric(word) and word.strip(",") == word


def _padded_with_tabs(rows: list[list[str]]) -> bool:
    """Whether rows have the same number of cells only if a run of tabs counts as one."""
    inner = ["\t".join(cells).strip("\t").count("\t") for cells in rows]
    filled = {sum(map(bool, cells)) for cells in rows}
    return len(filled) == 1 and len(set(inner)) > 1 and len(set(map(len, rows))) > 1


def _for_whole_numbers(rows: list[Row], texts: dict[int, str], values: set[int]) -> str:
    """The separator if each line could be one number, such as 1,5 or 1 234. Otherwise ""."""
    numeric = [looks_numeric(cells[0]) for _, cells in rows]
    start = next((i for i, (line, _) in enumerate(rows) if line in values and numeric[i]), None)
    if start is None or sum(numeric[start:]) < 0.8 * len(values):
        return ""
    while start and numeric[start - 1]:
        start -= 1
    heading = [(line, texts[line]) for line, _ in rows[:start][-1:]]
    body = [texts[line].strip() for (line, _), n in zip(rows, numeric, strict=True) if n]
    commas = ["," in re.sub('"[^"]*"', "", line) for line in body]
    if not heading and all(commas):
        raise ArgumentError(
            f"{body[0]!r} may be one number or two columns. Say separator=',' for columns, "
            "or separator=';' for one column of decimal commas."
        )
    names = next(split_rows(heading, ",", strict=False), (0, []))[1]
    if len(names) > 1 and sum(commas) > 0.9 * len(body):
        return ","
    spaced = len(names) == 1 and all(" " in line for line in [*body, *names])
    return WHITESPACE if spaced else "\t"
