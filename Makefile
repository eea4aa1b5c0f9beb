# Each target sets up what it needs in .venv. Only Python 3.11 or later must be installed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# The workers fill the cores, so each gets one thread in XLA and in BLAS.
PYTEST := PJRT_NPROC=1 OMP_NUM_THREADS=1 \
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal -q

.PHONY: demo test test-slow lint format docs

demo: $(VENV)/.core
	$(BIN)/jstruct demo

# Needs no corpus, browser or download.
test: $(VENV)/.dev
	$(PYTEST) -m "not slow"

# Real corpora, the browser, tiny experiments and long runs. Set JSTRUCT_DATA for the corpora,
# and JSTRUCT_DOWNLOADS=1 for real encoders.
test-slow: $(VENV)/.dev
	$(PYTEST) -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

# The manual as a site with a search box, in build/site. A broken link fails it.
docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --nitpicky --fresh-env docs build/site

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.docs: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[docs]"
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[dev]"
	touch $@
