PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
NATIVE := $(wildcard solver/kernel/* mpc_service/kernel/*) CMakeLists.txt
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: setup test test-slow lint

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp for each set of extras, so that `make demo` does not wait for the test tools.
$(VENV)/installed-%: pyproject.toml $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter base,$*),,[$*])"
	touch $@

setup: $(VENV)/installed-base

test: $(VENV)/installed-test
	$(BIN)/python -m pytest -m "not slow" -n 2

test-slow: $(VENV)/installed-test $(VENV)/installed-jsbsim
	$(BIN)/python -m pytest -m slow

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
