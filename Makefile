PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint types openapi benchmark

demo: .venv/installed
	$(BIN)/python scripts/demo.py

test: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/installed-dev types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd .typing && PYTHONPATH=. ../$(BIN)/lint-imports --no-cache ../pyproject.toml

# mypy and import-linter do not follow setuptools' package-dir, so they read a tree of links.
types: .venv/installed-dev
	mkdir -p .typing/gridballast
	find .typing/gridballast -maxdepth 1 -type l ! -exec test -e {} \; -delete
	cd .typing/gridballast && ln -sf ../../gridballast/* ../../model ../../service ../../migrations .
	cd .typing && ../$(BIN)/mypy --config-file ../pyproject.toml -p gridballast

openapi: .venv/installed
	$(BIN)/python scripts/write_openapi.py

benchmark: .venv/installed-dev
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed
