PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
# The tests start hundreds of Pythons, each of which would otherwise compile ecoepi anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-long lint bench pictures

run: .venv/installed
	$(BIN)/python -m ecoepi run

test: .venv/installed
	$(BIN)/python -m pytest -n 2 --dist loadfile

test-long: .venv/installed
	$(BIN)/python -m pytest -n 2 --dist worksteal -m long

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python -m mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/snakefmt --check Snakefile workflow

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks

pictures: .venv/installed
	$(BIN)/python docs/pictures.py

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ecoepi needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[test]'
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[$*]'
	touch $@
