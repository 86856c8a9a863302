PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: map test test-thorough test-all test-lowest faults gpu-check lint results bench

map: $(VENV)/.base
	$(BIN)/basins map generalist

test: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal

test-thorough: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m thorough

test-all: test test-thorough

test-lowest:
	$(PYTHON) -m venv $(VENV)-lowest
	$(PYTHON) scripts/lowest_versions.py > $(VENV)-lowest/versions.txt
	$(VENV)-lowest/bin/python -m pip install --quiet -c $(VENV)-lowest/versions.txt --editable ".[dev]"
	$(VENV)-lowest/bin/pytest -q -n 2 --dist worksteal

faults: $(VENV)/.base
	$(BIN)/python scripts/faults.py

gpu-check:
	$(PYTHON) -m venv $(VENV)-gpu
	$(VENV)-gpu/bin/python -m pip install --quiet --editable . jax-cuda12-plugin nvidia-cuda-nvcc-cu12
	$(VENV)-gpu/bin/python scripts/gpu_check.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

results: $(VENV)/.base
	for script in scripts/paper_*.py scripts/study_*.py scripts/draw_*.py; do $(BIN)/python $$script || exit 1; done

bench: $(VENV)/.bench
	$(BIN)/python scripts/benchmark.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
