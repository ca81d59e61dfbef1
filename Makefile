# Each target installs what it needs into $(VENV) first. Only Python 3.11+ and make must be there.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The tests run real MPI ranks. Where the mpich wheel does not exist, use TEST_EXTRAS=test,mpi.
TEST_EXTRAS ?= test,mpich

.PHONY: help demo test lint format bench-kernels bench-gap paper

help:
	@echo "make demo           run jobs/quickstart.toml"
	@echo "make test           run the tests; pass options as ARGS='-k store'"
	@echo "make lint           ruff, mypy and the import rules"
	@echo "make format         reformat the code"
	@echo "make bench-kernels  a TDVP step and a matrix element, beside block2, TeNPy and quimb"
	@echo "make bench-gap      the time to the gap, beside the paper's recipe and block2"
	@echo "make paper          those of the paper's figures that fit two cores"

demo: $(VENV)/.has-base
	$(BIN)/clik run jobs/quickstart.toml

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -n 2 --dist loadfile $(ARGS)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.has-lint
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

bench-kernels: $(VENV)/.has-peers
	@$(BIN)/python benchmarks/kernels.py $(ARGS)

bench-gap: $(VENV)/.has-peers
	@$(BIN)/python benchmarks/gap.py $(ARGS)

paper: $(VENV)/.has-base
	$(BIN)/python benchmarks/paper.py $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv $(VENV)

EXTRAS_test := [$(TEST_EXTRAS)]
EXTRAS_lint := [lint]
EXTRAS_peers := [peers]

$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --prefer-binary --editable '.$(EXTRAS_$*)'
	@touch $@
