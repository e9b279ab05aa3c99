BIN := .venv/bin

.PHONY: run quick test lint bench lowest

run: .venv/run-ready
	@if [ -n "$$DISPLAY$$WAYLAND_DISPLAY" ]; then sh scripts/setup.sh qt; sh scripts/setup.sh portaudio || true; fi
	$(BIN)/calibapp demo

# Every stage and derivative on exact data, the verdict, the invariances and the two promises.
QUICK := tests/arrays/test_stages.py tests/assess/test_verdict.py tests/properties tests/release

quick: .venv/test-ready
	$(BIN)/python -m pytest -q -n auto -x $(QUICK) --deselect tests/release/test_docs.py::test_the_commands_and_snippets_run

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
	@sh scripts/setup.sh venv
	sh scripts/check_lowest.sh

.venv/run-ready: pyproject.toml
	@sh scripts/setup.sh venv
	$(BIN)/python -m pip install --quiet -e .
	@touch $@

.venv/test-ready: pyproject.toml
	@sh scripts/setup.sh venv
	$(BIN)/python -m pip install --quiet -e '.[dev]'
	@touch $@ .venv/run-ready
