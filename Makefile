PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed

.PHONY: install adolc test lint docs bench bench-timing bench-peers bench-generated gallery

install: $(READY)

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

test: $(READY)
	$(BIN)/python -m pytest -q --numprocesses=auto --dist=worksteal $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy docs/pages.py
	$(BIN)/lint-imports --no-cache

$(VENV)/.docs: $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@

docs: $(VENV)/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs $(or $(ARGS),build) --strict

adolc:
	@sh bench/adolc/install.sh

bench: $(READY) adolc
	$(BIN)/python -m bench $(ARGS)

bench-timing: $(READY)
	$(BIN)/python -m pytest -q tests/benchmarks --benchmark-enable --benchmark-only \
		--benchmark-columns=min,median,iqr,rounds --benchmark-name=short $(ARGS)

bench-peers: $(READY)
	$(BIN)/python -m bench.peers $(ARGS)

bench-generated: $(READY)
	$(BIN)/python -m bench.generated $(ARGS)

gallery: $(READY)
	$(BIN)/python -m bench.gallery $(ARGS)
