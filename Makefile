# `make` runs the paper's study, and `make test` every check. Each sets up .venv first.

PYTHON ?= python3
STUDY ?= config/paper.yaml
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile -c constraints.txt
# Far quicker than pip's own compiling: on all cores, and without the packages' test suites.
COMPILE := $(BIN)/python -m compileall -qq -j 0 -x '/tests/' .venv/lib || true
RUN := $(BIN)/gridpool run "$(STUDY)" $(if $(CORES),--cores $(CORES))

.PHONY: study report test pytest lint format test-slow test-slurm test-install bench published

study: .venv/installed
	$(RUN)

report: .venv/installed
	$(RUN) --report

test: .venv/dev-installed
	@$(MAKE) --no-print-directory -j 2 lint pytest

pytest: .venv/dev-installed
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PATH="$(CURDIR)/$(BIN):$$PATH" snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

format: .venv/dev-installed
	$(BIN)/ruff format .
	PATH="$(CURDIR)/$(BIN):$$PATH" snakefmt Snakefile workflow

# These would take `make test` past five minutes.
test-slow: .venv/dev-installed
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

# Needs root, and the Debian packages that the script names if they are missing.
test-slurm: .venv/dev-installed
	bash tests/with_slurm.sh $(BIN)/pytest -q -m slurm tests/pipeline/test_clusters.py

# Makes three clean environments, and so takes some minutes.
test-install: .venv/dev-installed
	$(BIN)/pytest -q -m install tests/end_to_end/test_install.py

# Ends with the targets that were missed. ONLY="speed release" runs just those scripts.
bench: .venv/installed
	$(BIN)/python benchmarks $(ONLY)

published: .venv/installed
	$(BIN)/python benchmarks published

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	@$(COMPILE)
	@touch $@

.venv/dev-installed: .venv/installed
	$(INSTALL) --editable '.[dev]'
	@$(COMPILE)
	@touch $@
