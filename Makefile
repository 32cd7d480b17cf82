PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo install test test-long test-manual bench lint constraints

demo: .venv/.runtime
	$(BIN)/flexbsp demo

install: .venv/.everything

# More workers than cores, since many tests wait for real time.
test: .venv/.everything
	$(BIN)/pytest -n 3

test-long: .venv/.everything
	$(BIN)/pytest -n 2 -m long -rP

test-manual: .venv/.everything
	$(BIN)/pytest -n 2 -m manual

# make bench ONLY="simulate mpc" runs just those.
bench: .venv/.everything
	$(BIN)/python -m benchmarks $(ONLY)

lint: .venv/.everything
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Pins what is installed now.
constraints:
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "flexbsp needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable .
	@touch $@

.venv/.everything: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.[bench,dask,dev,feeder,gpio,ocpp]'
	@touch $@ .venv/.runtime
