PYTHON ?= python3
BIN := .venv/bin
LOWEST ?= build/lowest
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c requirements.txt -e

.PHONY: install demo test test-lowest lint pins

install: .venv/.installed

demo: .venv/.installed
	@$(BIN)/spcmon demo

test: .venv/.installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4

# With every dependency at its lower bound in pyproject.toml. Old releases use what their own dependencies
# have deprecated since, so those warnings are let pass. TESTS picks some of the tests.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -nE '/^dependencies/,/^dev/ s/.*"([a-z0-9-]+)(\[[a-z]+\])?>=([0-9.]+).*/\1==\3/p' pyproject.toml > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check -c $(LOWEST)/pins.txt \
		-e ".[postgres,mysql,dask,dev]"
	$(LOWEST)/bin/pytest -W ignore::DeprecationWarning $(or $(TESTS),-n auto --maxprocesses 4)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs uv. Without a header or annotations the pins name no package index.
pins:
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		--upgrade pyproject.toml -o requirements.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "spcmon needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/.installed: pyproject.toml requirements.txt | $(BIN)/python
	@echo "Installing into .venv, which takes a minute or two..."
	@$(INSTALL) ".[postgres,mysql]"
	@touch $@

.venv/.installed-dev: pyproject.toml requirements.txt | $(BIN)/python
	@echo "Installing into .venv, with the test tools, which takes a minute or two..."
	@$(INSTALL) ".[postgres,mysql,dask,dev]"
	@touch $@ .venv/.installed
