PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)-lowest

.PHONY: demo test test-lowest lint docs pictures validate benchmarks

demo: $(VENV)/.base
	$(BIN)/colloidfp demo

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n auto

# Old libraries call what the new releases of their own dependencies deprecate.
test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/python -m pytest -n auto -W ignore::DeprecationWarning

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/docs

pictures: $(VENV)/.base
	$(BIN)/python docs/pictures/make.py

validate: $(VENV)/.dev
	$(BIN)/python -m pytest -m slow -s

benchmarks: $(VENV)/.benchmark
	set -e; for file in tests/benchmarks/bench_*.py; do $(BIN)/python -m tests.benchmarks.$$(basename $$file .py); done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.dev $(VENV)/.docs $(VENV)/.benchmark: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@

$(LOWEST)/.installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt -e ".[dev]"
	touch $@
