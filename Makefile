PYTHON ?= $(shell python3.11 -V >/dev/null 2>&1 && echo python3.11 || echo python3)
BIN := .venv/bin
PROTO_BASELINE := tests/release/protos.binpb

.PHONY: demo test lint bench protos baseline

demo: .venv/.has-demo
	$(BIN)/python scripts/demo.py

test: .venv/.has-test
	$(BIN)/pytest -q --numprocesses 2

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/buf lint
	$(BIN)/buf breaking --against $(PROTO_BASELINE)
	$(BIN)/lint-imports
	$(BIN)/python scripts/generate_protos.py --check

# make bench ONLY=adequacy runs one family.
# assetra's own requirements are notebook tools, and an older xarray than PyPSA's.
bench: .venv/.has-bench
	$(BIN)/pip install --quiet --no-deps assetra==2026.8.12
	$(BIN)/python -m tests.benchmarks $(ONLY)

protos: .venv/.has-lint
	$(BIN)/python scripts/generate_protos.py

# Adds what is new to the release's promises. It takes nothing out of them.
baseline: .venv/.has-lint
	$(BIN)/buf breaking --against $(PROTO_BASELINE)
	$(BIN)/buf build --exclude-source-info --output $(PROTO_BASELINE)
	$(BIN)/python -m tests.release.names

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.has-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	touch $@
