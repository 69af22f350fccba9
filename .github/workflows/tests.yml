# NOT YET RUN. No service has run this file, and largeopt has been tested only on Linux on x86-64.
# Expect the first runs on macOS and Windows to need mending. Remove this note once they pass.
name: tests

on: [push, pull_request, workflow_dispatch]

permissions:
  contents: read

jobs:
  all-backends:
    runs-on: ubuntu-22.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: .ci/run

  # This is what a user gets from pip alone. Tests that need an optional package skip.
  pip-alone:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    env:
      PYTHONUTF8: "1"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install -e . hypothesis pytest pytest-xdist
      - run: largeopt demo --size 2000
      - run: python -m pytest --numprocesses auto
