PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable
# A test process per core, each with one thread.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses logical --maxprocesses 4 --dist worksteal

.PHONY: run test quick lint docs benchmark

run: .venv/ready
	$(BIN)/hydroplan solve step=15min

# `make test EXTENDED=1` adds signals, clusters, installation and the longest cases.
test: lint
	$(PYTEST) $(if $(EXTENDED),,-m "not extended")

quick: lint
	$(PYTEST) -m "not slow and not extended"

lint: .venv/ready
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/ready
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

benchmark: .venv/ready
	$(INSTALL) ".[benchmark]"
	$(BIN)/python -m benchmarks.commands
	$(BIN)/python -m benchmarks.coverage
	$(BIN)/python -m benchmarks.solvers
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.network
	$(BIN)/python -m benchmarks.dispatch
	$(BIN)/python -m benchmarks.unit_bids
	$(BIN)/python -m benchmarks.offers
	$(BIN)/python -m benchmarks.sampling
	$(BIN)/python -m benchmarks.generators
	$(BIN)/python -m benchmarks.readers
	$(BIN)/python -m benchmarks.cuts
	$(BIN)/python -m benchmarks.decision_rules
	$(BIN)/python -m benchmarks.rolling
	$(BIN)/python -m benchmarks.recursion

.venv/ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) ".[dev]"
	touch $@
