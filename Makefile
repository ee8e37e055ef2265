PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint clean

install: .venv/.has-test

demo: install
	$(BIN)/guardband demo

test: install
	$(BIN)/pytest -n 2

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf .venv dist .*_cache .hypothesis

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# One stamp for each extra in pyproject.toml.
.venv/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
