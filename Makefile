# Every target sets up what it needs, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
DEMO := examples/data/claims.csv --as-of 2025-12-31 --time-unit months --horizon 12 --periods 12 \
	--warranty 24 --planned examples/data/plan.csv --repair replace --cost 420

.PHONY: demo test test-slow sweep test-lowest lint format protos reference bench gpu check-deploy failover

demo: $(VENV)/.base
	mkdir -p build
	$(BIN)/lotfit forecast $(DEMO)
	$(BIN)/lotfit report $(DEMO) -o build/report.html
	@echo "Open build/report.html for the forecast's chart, the bad lots and every lot's plot."

test: $(VENV)/.dev $(VENV)/.deploy
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow and not sweep" $(ARGS)

# The rest: the other families in full, and the kernels that take longest to compile.
test-slow: $(VENV)/.dev $(VENV)/.deploy
	$(BIN)/pytest -n 2 --dist worksteal -m "slow and not sweep" $(ARGS)

# Every model, family, kind of bounds and kind of row, in pairs, at each class of width. Python 3.11
# gets the oldest JAX. For the newest: make sweep PYTHON=python3.13 VENV=.venv-newest
sweep: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist worksteal tests/test_sweep.py $(ARGS)

# The tests, on the oldest versions that pyproject.toml allows.
test-lowest: $(VENV)/.deploy
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear build/lowest
	$(BIN)/uv pip install --quiet --python build/lowest --resolution lowest-direct --editable '.[dev,dask]' \
		--requirement deploy/requirements.txt
	build/lowest/bin/pytest -n 2 --dist worksteal -m "not sweep" $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/buf lint
	$(BIN)/buf breaking --against protos/released.binpb

format: $(VENV)/.dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

protos: $(VENV)/.dev
	$(BIN)/python scripts/generate_protos.py

reference: $(VENV)/.dev
	$(BIN)/python scripts/generate_reference.py

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.speed

gpu: $(VENV)/.cuda
	$(BIN)/python -m benchmarks.gpu

check-deploy: $(VENV)/.deploy
	$(BIN)/hadolint deploy/Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec deploy/compose.yaml
	$(BIN)/python deploy/check_kubernetes.py deploy/kubernetes/*
	$(BIN)/envoy --mode validate --log-level warning --config-path deploy/envoy/envoy.yaml

failover: $(VENV)/.dev $(VENV)/.deploy
	$(BIN)/python -m benchmarks.failover

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.bench $(VENV)/.cuda: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

$(VENV)/.deploy: deploy/requirements.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --requirement $<
	touch $@
