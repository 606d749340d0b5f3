"""The profiler's JavaScript modules as one script, and values as that script reads them."""

import base64
import json
import re
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

FOLDER = Path(__file__).parent / "js"
_IMPORT = re.compile(r'^import \{[^}]*\} from "(\.[^"]+)";\n', re.MULTILINE)


@cache
def script(entry: str) -> str:
    """A module after all that it imports, with the styles. No two modules may use the same name."""
    sources: dict[Path, str] = {}

    def add(path: Path) -> None:
        if path not in sources:
            text = path.read_text(encoding="utf-8")
            for imported in _IMPORT.findall(text):
                add((path.parent / imported).resolve())
            sources[path] = re.sub(r"(?m)^export (?!default)", "", _IMPORT.sub("", text))

    add((FOLDER / entry).resolve())
    return re.sub(r"(?m)^\s+", "", "".join(sources.values()))


@cache
def styles() -> str:
    return " ".join((FOLDER / "style.css").read_text(encoding="utf-8").split())


def packed(value: Any) -> Any:
    """JSON data. An array becomes its bytes, which keeps every digit, infinities and NaN too."""
    if isinstance(value, np.ndarray):
        data = base64.b64encode(np.ascontiguousarray(value, dtype="<f8").tobytes()).decode()
        return {"shape": list(value.shape), "base64": data}
    if isinstance(value, dict):
        return {key: packed(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [packed(each) for each in value]
    return value.item() if isinstance(value, np.generic) else value


def data_element(data: Any) -> str:
    """JSON in an element of a page. No text in it can close the element, or be typeset."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    for sign in "<$":
        text = text.replace(sign, f"\\u{ord(sign):04x}")
    return f'<script type="application/json">{text}</script>'
