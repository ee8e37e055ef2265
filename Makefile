PYTHON ?= python3
SCHEDULES ?= 100000
BIN := .venv/bin

.PHONY: install demo test test-slow lint model faults clean

install: .venv/.installed

demo: install
	$(BIN)/guardband demo

# Three workers even on two cores, as the system tests spend much of their time waiting for leases.
test: .venv/.has-test
	$(BIN)/pytest -n 3 --dist worksteal -m 'not slow'

test-slow: .venv/.has-test
	$(BIN)/pytest -n 2 --dist worksteal -m slow

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

model: .venv/.has-test
	$(BIN)/pytest -n 2 tests/model

faults: install
	$(BIN)/python -m tests.faults $(SCHEDULES)

clean:
	rm -rf .venv dist .*_cache .hypothesis

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

# One stamp for each extra in pyproject.toml.
.venv/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
