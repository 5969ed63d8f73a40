# Every target sets up what it needs, in the environment $(VENV).
PYTHON ?= python3
VENV ?= .venv
BUILD_ARGS ?=
BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check

.PHONY: demo test lint bench install clean

demo: install
	$(BIN)/pyrel example city demo --force --quiet
	$(BIN)/pyrel run demo/study.toml
	$(BIN)/pyrel report demo/results

# Tests share the cores, so threads that wait must not spin.
test: install $(VENV)/.test
	OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 $(TEST_ENV) $(BIN)/python -m pytest -n auto --dist loadgroup --maxprocesses 4 $(PYTEST_ARGS)

lint: install $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint src/_core/*.pyx src/_core/*.pxd
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest pyrel._core --allowlist .ci/stubtest-allowlist
	$(BIN)/lint-imports --no-cache

bench: install $(VENV)/.bench
	$(BIN)/python -m bench.assign $(BENCH_ARGS)

# The build folder is kept, so only the kernels that changed are compiled again.
install: $(VENV)/.build
	$(PIP) install --no-build-isolation -Cbuild-dir=$(VENV)/build $(BUILD_ARGS) ".[all]"

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
	$(PIP) install --upgrade "pip>=25.1"

# One of pyproject.toml's dependency groups.
$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(PIP) install --group $*
	touch $@

clean:
	rm -rf .venv .venv-* build dist demo bench/out
