import ast
import re
import subprocess
import sys
import tomllib
from collections import Counter, defaultdict
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "metadoe"


def test_the_conda_environment_has_what_the_package_needs():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    needed = [*project["dependencies"], *project["optional-dependencies"]["lab"]]
    assert {*conda, *pip["pip"]} == {*needed, f"python{project['requires-python']}", "pip", "."}


def test_importing_leaves_the_heavy_libraries_for_later():
    code = "import sys, metadoe; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {
        "matplotlib",
        "statsmodels",
        "sklearn",
        "pydoe",
        "ipywidgets",
        "openpyxl",
        "distributed",
    }
    assert not (heavy | {"scipy.stats"}) & set(loaded.stdout.split())


def packages():
    return [path.parent for path in sorted(SOURCE.glob("*/**/__init__.py"))]


def test_the_inside_of_every_package_is_protected():
    contracts = (ROOT / ".importlinter").read_text()
    names = [".".join(folder.relative_to(ROOT).parts) for folder in packages()]
    assert [name for name in names if f"protected_modules = {name}.*\n" not in contracts] == []


def test_no_folder_has_more_than_14_files():
    files = [*SOURCE.rglob("*.*"), *ROOT.glob("tests/**/*.*")]
    sizes = Counter(path.parent for path in files if path.suffix != ".pyc")
    assert {folder: size for folder, size in sizes.items() if size > 14} == {}


def test_no_package_reads_the_underscore_members_of_another():
    defined, read = defaultdict(set), set()
    for path in SOURCE.rglob("*.py"):
        package = path.relative_to(SOURCE).parts[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.FunctionDef):
                defined[package].add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                defined[package].add(node.id)
            elif isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
                if ast.unparse(node.value) not in ("self", "cls", "super()"):
                    read.add((package, node.attr))
                elif isinstance(node.ctx, ast.Store):
                    defined[package].add(node.attr)
    # These are the documented methods of a named tuple, and Jupyter's protocol.
    allowed = {"_replace", "_asdict", "_fields", "_make", "_repr_html_", "_repr_mimebundle_"}
    allowed.add("_find_and_load")  # Python's own, through which a worker times its imports
    assert sorted(each for each in read if each[1] not in defined[each[0]] | allowed) == []
