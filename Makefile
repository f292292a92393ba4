PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export VIRTUAL_ENV := $(abspath $(VENV))
export PYO3_PYTHON := $(BIN)/python
# Packages are installed uncompiled, so that only the modules in use are ever compiled.
unexport PYTHONDONTWRITEBYTECODE
# `cargo clippy` would analyse every dependency anew. As the compiler of a build, it reuses them.
CLIPPY := RUSTC_WORKSPACE_WRAPPER=clippy-driver CLIPPY_ARGS=-Dwarnings
# Release dependencies, under a crate that is quick to compile.
QUICK := --release --locked --quiet --config profile.release.package.sics.opt-level=0
# On Linux, zig links the wheel against glibc 2.17, whichever glibc this machine has.
PORTABLE := $(if $(filter Linux,$(shell uname -s)),--zig --compatibility manylinux2014)
FIGURES := $(VENV)/figures
FIGURES_PIP := $(BIN)/python -m pip --python $(FIGURES)/bin/python install --quiet

.PHONY: help develop install demo test test-rust test-python lint lint-rust lint-python lint-stubs
.PHONY: format bench figures wheel check-wheel check-lowest

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "%-12s %s\n", $$1, $$2 }' Makefile

$(BIN)/maturin:
	@echo "Creating $(VENV)"
	@$(PYTHON) -m venv $(VENV)
	@$(BIN)/python -m pip install --quiet --upgrade "pip>=25.1" "maturin>=1.9.4,<2"

$(VENV)/.ready: pyproject.toml | $(BIN)/maturin
	@echo "Installing the development tools"
	@$(BIN)/python -m pip install --quiet --no-compile --group dev
	@touch $@

# maturin reports every package that pip looks at, so its output is shown only if it fails.
develop: $(BIN)/maturin
	@echo "Building the extension; the first time takes a few minutes"
	@$(BIN)/maturin develop --release --locked > $(VENV)/build.log 2>&1 || (cat $(VENV)/build.log; exit 1)

install: $(VENV)/.ready develop ## Build a release extension into the virtual environment

demo: develop ## Recover planted sources from spoilt data, and print them beside the truth
	@$(BIN)/python examples/demo.py

test: test-rust test-python ## Run the Rust and Python tests

test-rust:
	cargo test $(QUICK) --lib

test-python: install
	$(BIN)/pytest --quiet --numprocesses 2 --dist loadfile

lint: lint-rust lint-python lint-stubs ## Check formatting, lints and types

lint-rust: $(VENV)/.ready
	cargo fmt --check
	$(CLIPPY) cargo test $(QUICK) --lib --no-run
	$(CLIPPY) cargo build $(QUICK) --bench linalg
	$(CLIPPY) $(BIN)/maturin build $(QUICK) --out target/lint

lint-python: $(VENV)/.ready
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy

lint-stubs: install
	$(BIN)/python -m mypy.stubtest --mypy-config-file pyproject.toml sics._core

format: $(VENV)/.ready ## Format all code
	cargo fmt
	$(BIN)/ruff check --fix --select I
	$(BIN)/ruff format

bench: install ## Time the scatters and Algorithm 1 against NumPy and R
	$(BIN)/python benches/scatters.py

# The peers hold NumPy and SciPy back, so the figures have an environment of their own. They run
# with the newest of both all the same, which keeps FastICA's times fair.
$(FIGURES)/.ready: pyproject.toml | $(BIN)/maturin
	@echo "Installing the peers into $(FIGURES)"
	@$(PYTHON) -m venv $(FIGURES)
	@$(FIGURES_PIP) --group bench
	@$(FIGURES_PIP) --upgrade --no-warn-conflicts numpy scipy
	@touch $@

figures: wheel $(FIGURES)/.ready ## Measure the manual's tables and pictures; PAGE=accuracy does one page
	@$(FIGURES_PIP) dist/*.whl
	@$(FIGURES_PIP) --force-reinstall --no-deps dist/*.whl
	$(FIGURES)/bin/python benches/figures.py $(PAGE)

$(VENV)/.wheel-ready: pyproject.toml | $(BIN)/maturin
	@$(BIN)/python -m pip install --quiet --group wheel
	@touch $@

wheel: $(VENV)/.wheel-ready ## Build a wheel and an sdist into dist/
	rm -rf dist
	PATH="$(BIN):$$PATH" maturin build --release --locked --quiet $(PORTABLE) --out dist
	$(BIN)/maturin sdist --out dist
	$(if $(PORTABLE),$(BIN)/auditwheel show --json dist/*.whl | grep '"overall_tag": "manylinux_2_17_')

check-wheel: wheel ## Install the wheel in a clean environment and run the README's example and some tests
	$(BIN)/python .ci/check_install.py --newest dist/*.whl

check-lowest: wheel ## The same with the lowest declared versions; needs Python 3.10 or 3.11
	$(BIN)/python .ci/check_install.py --lowest dist/*.whl
