# Each target builds the environment it needs in .venv; only Python and make are required.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-long test-examples test-install lint notebooks reference replicate studies bench

demo: .venv/has-tsjax
	$(BIN)/tsjax demo

test: .venv/has-dev
	$(BIN)/pytest -q -n 2 --dist loadfile

test-long: .venv/has-dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m long

test-examples: .venv/has-dev
	$(BIN)/pytest -q -n 2 -m manual
	$(BIN)/python notebooks/run.py --small

test-install: .venv/has-dev
	$(BIN)/python tests/install.py

notebooks: .venv/has-dev
	$(BIN)/python notebooks/run.py

reference: .venv/has-dev
	$(BIN)/python docs/build_reference.py

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

replicate: .venv/has-dev
	XLA_FLAGS= $(BIN)/pytest -q -m replication

studies: .venv/has-tsjax
	$(BIN)/python -m studies.technology_shocks
	$(BIN)/python -m studies.varma_estimators

bench: .venv/has-bench .venv/has-particles
	$(BIN)/python -m bench --plot docs/benchmarks.png

# That package needs NumPy 1, and so an environment of its own.
.venv/has-particles: | $(BIN)/pip
	$(PYTHON) -m venv .venv/particles
	.venv/particles/bin/pip install --quiet particles 'numpy<2'
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"tsjax needs Python 3.11 or later: run make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-tsjax: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
