# This workflow has been checked with actionlint, and has not yet been run.
name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.12", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install -e ".[test]"
      - run: spncn doctor --check fast
      - if: runner.os == 'Linux'
        run: python -m pytest -q -n auto -m ""
      # The other tests use Linux's signals, limits and control groups.
      - if: runner.os != 'Linux'
        run: >-
          python -m pytest -q -n auto -m "not slow"
          tests/parts tests/ordinary tests/model tests/data tests/stored tests/test_sklearn.py
          tests/backends/test_against_reference.py tests/backends/test_sheets_against_reference.py
