PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint bench lowest

run: .venv/run-ready
	@if [ -n "$$DISPLAY$$WAYLAND_DISPLAY" ]; then sh scripts/setup.sh qt; sh scripts/setup.sh portaudio || true; fi
	$(BIN)/calibapp demo

test: .venv/test-ready
	@sh scripts/setup.sh qt
	$(BIN)/python -m pytest -q -n auto

lint: .venv/test-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/test-ready
	$(BIN)/python -m benchmarks

lowest:
	PYTHON=$(PYTHON) sh scripts/check_lowest.sh

.venv/run-ready: pyproject.toml
	@PYTHON=$(PYTHON) sh scripts/setup.sh venv
	$(BIN)/python -m pip install --quiet -e .
	@touch $@

.venv/test-ready: pyproject.toml
	@PYTHON=$(PYTHON) sh scripts/setup.sh venv
	$(BIN)/python -m pip install --quiet -e '.[dev]'
	@touch $@ .venv/run-ready
