PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

PYTEST_FLAGS ?= -n auto --dist loadgroup

.PHONY: demo test test-versions test-lowest test-newest lint bench site

demo: $(VENV)/.installed
	$(BIN)/volbench demo
	$(BIN)/volbench forecast demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q $(PYTEST_FLAGS)

# The tests at both ends of the range of versions that pyproject.toml allows, each in a new environment.
test-versions: test-lowest test-newest

test-lowest test-newest: test-%:
	$(PYTHON) -m venv --clear $(VENV)-$*
	$(if $(filter lowest,$*),$(PYTHON) .ci/lowest.py,true) > $(VENV)-$*/constraints.txt
	$(VENV)-$*/bin/python -m pip install --quiet --constraint $(VENV)-$*/constraints.txt --editable '.[dev]'
	NUMBA_CACHE_DIR=$(abspath $(VENV)-$*)/kernels $(VENV)-$*/bin/pytest -q $(PYTEST_FLAGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-bench
	$(BIN)/python -m experiments.benchmarks

# The manual as web pages: open site/index.html. Any warning, such as a broken link or anchor, fails the build.
site: $(VENV)/.installed-site
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site --doctree-dir site/.doctrees . site
	rm -rf site/.doctrees

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
