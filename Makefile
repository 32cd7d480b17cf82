PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
LOWEST := .venv-lowest
LOWEST_PIP := $(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt

.PHONY: demo install install-peer test test-long test-manual test-lowest bench lint constraints

demo: .venv/.runtime
	$(BIN)/flexbsp demo

install: .venv/.everything

# A charge point by other authors, which one test drives. It needs Node.js.
install-peer:
	npm ci --prefix tests/hil/peer --ignore-scripts --no-audit --no-fund

# More workers than cores, since many tests wait for real time.
test: .venv/.everything
	$(BIN)/pytest -n 3

test-long: .venv/.everything
	$(BIN)/pytest -n 2 -m long -rP

test-manual: .venv/.everything
	$(BIN)/pytest -n 2 -m manual

# The examples, then the tests of what no example uses: the readers of spreadsheets and XML, and a Dask cluster.
test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/pytest tests/lowest -m lowest
	$(LOWEST)/bin/pytest tests/bspcore/files tests/flexbsp/planners/test_homes.py -k 'files or dask'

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

$(LOWEST)/.installed: pyproject.toml tests/support/lowest_versions.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python tests/support/lowest_versions.py > $(LOWEST)/constraints.txt
	$(LOWEST_PIP) editables hatchling
	$(LOWEST_PIP) --no-build-isolation --editable '.[dask,feeder,gpio,ocpp]' hypothesis pytest pytest-xdist
	@touch $@
