# Every target sets up what it needs, in the environment $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
TEST_PYTHON ?= $(BIN)/python
export PATH := $(abspath $(BIN)):$(PATH)
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check
# pyproject.toml says what is installed, and the lock file in which versions.
LOCK := requirements.lock
INSTALL := $(PIP) install --constraint $(LOCK)

.PHONY: demo test lint manual bench lock install clean

# Calibrates a model of a generated town, appraises two schemes with it, and writes a report of each.
demo: install
	$(BIN)/pyrel example calibrate demo/town --force --quiet
	$(BIN)/pyrel run demo/town/study.toml --out demo/calibration
	$(BIN)/pyrel example appraise demo/schemes --force --quiet
	$(BIN)/pyrel run demo/calibration/model/study.toml --out demo/appraisal --set job=appraise \
		--set 'scheme=["demo/schemes/widening.csv", "demo/schemes/new_road.csv"]' \
		--set value_of_time=0.3 --set reliability_ratio=0.8 --set years=30 --set discount_rate=0.035 --set annualisation=1000
	$(BIN)/pyrel report demo/calibration
	$(BIN)/pyrel report demo/appraisal

# Tests share the cores, so threads that wait must not spin.
test: install $(VENV)/.test
	OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 $(TEST_ENV) $(TEST_PYTHON) -m pytest -n auto --dist loadgroup --maxprocesses 4 $(PYTEST_ARGS)

lint: install $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint src/_core/*.pyx src/_core/*.pxd
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest pyrel._core --allowlist .ci/stubtest-allowlist
	$(BIN)/lint-imports --no-cache

# Writes the manual's output, references and pictures anew.
manual: install $(VENV)/.test
	$(BIN)/python -m tests.manual $(PAGES)

bench: install $(VENV)/.bench
	$(BIN)/python -m bench.assign $(BENCH_ARGS)

# Renews every version. LOCK_ARGS= keeps those that pyproject.toml still allows.
LOCK_ARGS ?= --upgrade
lock: $(VENV)/pip
	$(PIP) install --group lock
	$(BIN)/uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --all-extras \
		$(addprefix --group ,build test lint bench) --no-annotate --custom-compile-command "make lock" \
		--output-file $(LOCK) $(LOCK_ARGS)

install: $(VENV)/installed

# The build folder is kept, so only the kernels that changed are compiled again. Folders are listed to notice deletions.
$(VENV)/installed: $(VENV)/.build meson.build meson.options $(shell find src -name __pycache__ -prune -o -print)
	$(INSTALL) --no-build-isolation -Cbuild-dir=$(VENV)/build ".[all]"
	touch $@

$(VENV)/pip: $(LOCK)
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(INSTALL) pip
	touch $@

# One of pyproject.toml's dependency groups.
$(VENV)/.%: pyproject.toml $(VENV)/pip
	$(INSTALL) --group $*
	touch $@

clean:
	rm -rf .venv .venv-* build dist demo bench/out
