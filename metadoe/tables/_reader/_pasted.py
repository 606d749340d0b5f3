"""What a console, a mail or a document puts around a table, and text that is no whole table."""

import re

from metadoe.errors import ArgumentError, shown
from metadoe.tables._reader._rows import Line
from metadoe.text import COLOURS, looks_numeric

_HEAD = 100_000  # bytes that are searched for the signs of each form
_ROW_LABEL = rb"(?m)^( *)(?:\[(\d+),\]|(\d+):)(?= )"  # R prints [1,] or 1: in front of a row
_LATEX = rb"(?m)\\\\.*|^ *\\(?:begin|end|\w+rule|hline|caption|centering|label).*"
_SHORTENED = re.compile(r"^#.* [\d,]+ more (?:row|variable)|omitted \d+ rows")


def undecorated(content: bytes) -> bytes:
    """The same lines, without the marks that are no part of a cell."""
    if b"\x1b" in content:
        content = COLOURS.sub("", content.decode()).encode()
    head = content[:_HEAD].removeprefix(b"\xef\xbb\xbf")
    if re.match(rb'\s*(?:\[\s*)?\{\s*"[^"\n]*"\s*:', head):
        raise ArgumentError(
            "it is JSON. Open saved results with md.load, and other JSON with pandas.read_json."
        )
    if re.match(rb"(?i)\s*<(?:!doctype|html|table|\?xml)", head):
        raise ArgumentError("it is HTML or XML. Open it in a spreadsheet, and save it as xlsx.")
    lines = [line for line in head.splitlines() if line.strip()]
    for mark in (b"##", b"#>", b">"):  # knitr's output, and a quotation in a mail
        if len(lines) > 1 and all(line.startswith(mark + b" ") or line == mark for line in lines):
            return undecorated(re.sub(rb"(?m)^(?:\xef\xbb\xbf)?%b ?" % mark, b"", content))
    if "│".encode() in head:
        return re.sub("│|┆|┃".encode(), b"|", content)
    if re.search(rb" & .*\\\\", head[:5000]):  # LaTeX
        content = re.sub(_LATEX, b"", content)
        return re.sub(rb"\\([%_&])", rb"\1", re.sub(rb"(?<!\\)&", b"\t", content))
    if re.match(rb"\s*(?:array\()?\[\[", head):  # a printed matrix of numpy
        return re.sub(rb"array\(|\],|[\[\]]|dtype=\w+|\)", b" ", content)
    if 2 * len(re.findall(_ROW_LABEL, head)) >= len(lines) and re.search(rb"(?m)^ +\S.* ", head):
        return re.sub(_ROW_LABEL, lambda m: (m[2] or m[3]).rjust(len(m[0])), content)
    if re.search(rb"\xc2\xa0(?: |\xc2\xa0)", head) and not re.search(rb"[\t;]|,\D", head):
        return content.replace(b"\xc2\xa0", b" ")  # A web page aligns with no-break spaces.
    return content


def refuse_partial(lines: list[Line]) -> None:
    """Refuse aligned columns from which printing has left rows out, or moved columns down."""
    split = [text.split() or [""] for _, text in lines]
    valued = [any(map(looks_numeric, words)) for words in split]
    labels: dict[str, int] = {}  # the place of the first row that starts with each word
    for i, (line, text) in enumerate(lines):
        inside = bool(labels) and any(valued[i + 1 : i + 2])
        dots = sum(word in ("...", "…") for word in split[i])
        cut = dots > 1 or (dots and (valued[i] or inside)) or _SHORTENED.search(text)
        again = inside and labels.get(split[i + 1][0]) == min(labels.values())
        wrapped = split[i][-1] == "\\" or (again and not valued[i] and text.startswith("  "))
        if cut or wrapped or (inside and valued[i - 1] and split[i] == ["---"]):
            raise partial_table(line, text)
        if valued[i]:
            labels.setdefault(split[i][0], i)


def partial_table(line: int, text: str) -> ArgumentError:
    """The error for a line that shows that rows or columns are not in their places."""
    return ArgumentError(
        f"line {line} ({shown(text.strip())}) shows that the table was shortened or wrapped for "
        "printing. Save it whole, as with to_csv() or write.csv()."
    )
