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

.PHONY: help develop install demo test test-rust test-python lint lint-rust lint-python lint-stubs
.PHONY: format bench bench-all wheel check-wheel check-lowest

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

bench-all: bench ## Run every benchmark, which takes hours
	$(BIN)/python -m pip install --quiet --group bench
	$(BIN)/python benches/resampling.py
	$(BIN)/python benches/scaling.py
	$(BIN)/python benches/accuracy.py
	$(BIN)/python benches/high_p.py
	$(BIN)/python benches/signals.py
	$(BIN)/python benches/speed.py
	$(BIN)/python benches/lags.py
	$(BIN)/python benches/subspace.py
	$(BIN)/python benches/tables.py
	$(BIN)/python benches/harm.py
	$(BIN)/python benches/defects.py
	$(BIN)/python benches/detector.py
	$(BIN)/python benches/structure.py
	$(BIN)/python benches/cluster.py
	cargo bench --bench linalg

wheel: $(BIN)/maturin ## Build a wheel and an sdist into dist/
	rm -rf dist
	$(BIN)/maturin build --release --locked --quiet --out dist
	$(BIN)/maturin sdist --out dist

check-wheel: wheel ## Install the wheel in a clean environment and run the README's example
	$(BIN)/python .ci/check_install.py dist/*.whl

check-lowest: wheel ## The same with the lowest declared versions, and some tests; needs Python 3.10 or 3.11
	$(BIN)/python .ci/check_install.py --lowest dist/*.whl
