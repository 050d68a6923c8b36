# Each target builds the environment it needs in .venv; only Python and make are required.
# With a C++ compiler, the install also builds the native kernels.
PYTHON ?= python3
BIN := .venv/bin
KERNELS := $(wildcard tsjax/native/src/*)
# What `make test-portable` runs. Give PORTABLE_TESTS=tests for everything.
PORTABLE_TESTS ?= tests/linalg tests/filters/test_likelihood.py tests/filters/test_conditioning.py \
	tests/filters/test_every_case.py tests/filters/test_exactness.py tests/filters/test_blocked.py \
	tests/models/dsge/test_smets_wouters.py tests/models/families/test_sarimax.py

.PHONY: demo test test-long test-portable test-sanitize test-examples test-install lint
.PHONY: notebooks reference replicate studies bench

demo: .venv/has-tsjax
	$(BIN)/tsjax demo

test: .venv/has-dev
	$(BIN)/pytest -q -n 2 --dist loadfile

test-long: .venv/has-dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m long

test-portable: .venv/has-dev
	TSJAX_NATIVE=0 $(BIN)/pytest -q -n 2 --dist loadfile $(PORTABLE_TESTS)

# With AVX-512's vector width on any machine. Python isn't instrumented, so the runtimes are loaded
# first, and its own leaks are not looked for.
test-sanitize: .venv/has-dev
	$(BIN)/python tsjax/native/build.py --sanitize --lanes 8 --basic --out build/sanitize
	TSJAX_NATIVE_FOLDER=build/sanitize \
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
	$(BIN)/pytest -q --capture=sys tests/native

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
	$(BIN)/clang-format --dry-run --Werror $(KERNELS)
	$(BIN)/python tsjax/native/build.py --strict --basic --out build/strict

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

.venv/has-tsjax: pyproject.toml $(KERNELS) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/has-%: pyproject.toml $(KERNELS) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
