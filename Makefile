PYTHON ?= $(shell python3.11 -V >/dev/null 2>&1 && echo python3.11 || echo python3)
VENV ?= .venv
BIN := $(VENV)/bin
PROTO_BASELINE := tests/release/protos.binpb
CONSTRAINTS ?= constraints.txt
CHECKED ?= kernels
SCALE ?= 20
CASES ?= 400
# A worker that runs out of tests takes some from the other.
WORKERS := --numprocesses 2 --dist worksteal

# Compiling every installed module takes longer than the rest of the installation. Python keeps those it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long test-quick test-bounds test-lowest fuzz coverage lint docs bench protos baseline

demo: $(VENV)/.has-demo
	$(BIN)/python scripts/demo.py

test: $(VENV)/.has-test
	$(BIN)/pytest -q $(WORKERS) -m "not long"

test-long: $(VENV)/.has-test
	$(BIN)/pytest -q $(WORKERS) -m long

test-quick: $(VENV)/.has-test
	$(BIN)/pytest -q $(WORKERS) -m "not slow"

# The kernels' tests again, with every index into an array checked.
test-bounds: $(VENV)/.has-test
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -q $(WORKERS) -m "$(CHECKED)"

# Those and the quick tests, with each dependency at its lower bound.
test-lowest: $(VENV)-lowest/constraints.txt
	$(MAKE) test-bounds VENV=$(VENV)-lowest CONSTRAINTS=$< CHECKED="kernels or not slow"

$(VENV)-lowest/constraints.txt: pyproject.toml
	mkdir -p $(@D)
	$(PYTHON) scripts/lowest.py > $@

# The damaged requests and files of the tests, with bounds checks, and SCALE times as many.
fuzz: $(VENV)/.has-test
	FUZZ_SCALE=$(SCALE) NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -q $(WORKERS) tests/fuzz

# How often each sampled study's intervals hold the exact risk of generated systems.
coverage: $(VENV)/.has-test
	$(BIN)/python -m tests.coverage $(CASES)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python scripts/check_statements.py service clients scripts
	$(BIN)/buf lint
	$(BIN)/buf breaking --against $(PROTO_BASELINE)
	$(BIN)/lint-imports
	$(BIN)/python scripts/generate_protos.py --check

docs: $(VENV)/.has-test
	REWRITE_DOCS=1 $(BIN)/pytest -q tests/test_docs.py -k printed
	$(BIN)/python scripts/draw_docs.py

# make bench ONLY=adequacy runs one family.
# assetra's own requirements are notebook tools, and an older xarray than PyPSA's.
bench: $(VENV)/.has-bench
	$(BIN)/pip install --quiet --no-deps assetra==2026.8.12
	$(BIN)/python -m tests.benchmarks $(ONLY)

protos: $(VENV)/.has-lint
	$(BIN)/python scripts/generate_protos.py

# Adds what is new to the release's promises. It takes nothing out of them.
baseline: $(VENV)/.has-lint
	$(BIN)/buf breaking --against $(PROTO_BASELINE)
	$(BIN)/buf build --exclude-source-info --output $(PROTO_BASELINE)
	$(BIN)/python -m tests.release.names

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml $(CONSTRAINTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --constraint $(CONSTRAINTS) --editable '.[$*]'
	touch $@
