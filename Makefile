# `make run` and `make test` need Python 3.11 or later and nothing else: they set up .venv first.
PYTHON ?= python3
SCENARIO ?= f4e-rough
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: run test check bench clean

run: .venv/core
	$(BIN)/simid run $(SCENARIO)

# The first line compiles the kernels once, rather than once in each test process.
test: .venv/tests
	$(BIN)/python -c 'import simid; simid.simulate(simid.load_scenario("f4e-damage"))'
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4

check: .venv/tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/bench
	$(BIN)/python -m analysis.benchmarks.normal_equations

clean:
	rm -rf .venv

.venv/core: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	@echo "Installing simid into .venv ..."
	@$(INSTALL) -e .
	@touch $@

.venv/tests: .venv/core
	$(INSTALL) -e ".[test,dev,px4,ardupilot,excel,parquet,matlab,jsbsim,cluster]"
	@touch $@

.venv/bench: .venv/core
	$(INSTALL) -e ".[bench]"
	@touch $@
