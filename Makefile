# Each target makes its own environment in .venv; only Python 3.11 or later is needed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-all lint bench gpu

demo: $(VENV)/.installed
	$(BIN)/python examples/demo.py

test: $(VENV)/.with-test
	$(BIN)/python -m pytest -q -n 2 $(ARGS)

test-all:
	JAXCOP_TEST_EVERYTHING=1 $(MAKE) test

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The OpenBLAS settings that some machines carry would slow the peers.
bench: $(VENV)/.with-bench
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m benchmarks.peers $(ARGS)

gpu: $(VENV)/.with-cuda $(VENV)/.with-test $(VENV)/.with-bench
	JAX_PLATFORMS=cuda JAXCOP_TEST_OPTIMIZED=1 $(BIN)/python -m pytest -q
	JAX_PLATFORMS=cuda $(MAKE) bench

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
