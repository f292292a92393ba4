PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export VIRTUAL_ENV := $(abspath $(VENV))
export PYO3_PYTHON := $(BIN)/python

.PHONY: help install demo test lint format bench bench-all wheel check-wheel

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "%-12s %s\n", $$1, $$2 }' Makefile

$(VENV)/.ready: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --upgrade "pip>=25.1"
	$(BIN)/python -m pip install --quiet --no-compile --group dev
	touch $@

install: $(VENV)/.ready ## Build a release extension into the virtual environment
	$(BIN)/maturin develop --release --locked --quiet

demo: install ## Fit the diabetes data and print its loadings
	$(BIN)/python examples/diabetes.py

test: install ## Run the Rust and Python tests
	cargo test --release --locked --lib --quiet
	$(BIN)/pytest --quiet

lint: install ## Check formatting, lints and types
	cargo fmt --check
	cargo clippy --release --locked --quiet --all-targets --features python -- -D warnings
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest --mypy-config-file pyproject.toml sics._core

format: $(VENV)/.ready ## Format all code
	cargo fmt
	$(BIN)/ruff check --fix --select I
	$(BIN)/ruff format

bench: install ## Time the scatters and Algorithm 1 against NumPy and R
	$(BIN)/python benches/scatters.py

bench-all: bench ## Run every benchmark, which takes about an hour with R
	$(BIN)/python -m pip install --quiet --group bench
	$(BIN)/python benches/resampling.py
	$(BIN)/python benches/scaling.py
	$(BIN)/python benches/accuracy.py
	cargo bench --bench linalg

wheel: $(VENV)/.ready ## Build a wheel and an sdist into dist/
	rm -rf dist
	$(BIN)/maturin build --release --locked --quiet --out dist
	$(BIN)/maturin sdist --out dist

check-wheel: wheel ## Install the wheel in a clean environment and run the README's example
	$(BIN)/python .ci/check_install.py dist/*.whl
