PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

MPI_VENV ?= $(HOME)/.cache/skfem-hyperbolic/mpi

.PHONY: demo test test-mpi lint bench

demo: $(VENV)/has-package
	$(BIN)/python examples/hall.py

test: $(VENV)/has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4

# PETSc is built once, outside the checkout.
test-mpi:
	PYTHON=$(PYTHON) bash .ci/setup-mpi $(MPI_VENV)
	REQUIRE_MPI=1 $(MPI_VENV)/bin/python -m pytest tests/mpi

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/has-bench
	$(BIN)/python benchmarks/compare.py
	$(BIN)/python benchmarks/evaluation.py
	$(BIN)/python benchmarks/adaptivity.py

$(VENV)/has-package: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -e .
	touch $@

# has-test, has-lint, ...: the package with the extra of that name
$(VENV)/has-%: $(VENV)/has-package
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@
