name: tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: pyproject.toml
      # Users work in a virtual environment, and on Windows that changes how workers start.
      - name: Make a virtual environment
        run: |
          python -m venv .venv-test
          python -c "import os; print(os.path.abspath('.venv-test/' + ('Scripts' if os.name == 'nt' else 'bin')))" >> "$GITHUB_PATH"
      - run: python -m pip install -e ".[dev]"
      - run: python -m pytest -n 2
      - name: Check the types of this system's own code
        if: matrix.python == '3.11'
        run: python -m mypy
