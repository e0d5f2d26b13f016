# The README's commands, on each system.
name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  make:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.13", targets: demo lint docs test }
          - { os: ubuntu-latest, python: "3.11", targets: test-lowest }
          - { os: macos-latest, python: "3.13", targets: demo test }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: make ${{ matrix.targets }}

  windows:
    runs-on: windows-latest
    timeout-minutes: 45
    defaults:
      run:
        shell: cmd
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: python -m venv .venv
      - run: call .venv\Scripts\activate && pip install ".[all]" && colloidfp demo
      - run: call .venv\Scripts\activate && pip install -e ".[dev]" && python -m pytest -n auto
