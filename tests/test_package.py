import subprocess
import sys
import tomllib
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[1]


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
