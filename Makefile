PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint test-oldest notebooks

demo: .venv/installed
	$(BIN)/python examples/advertising.py
	$(BIN)/python examples/blood_bank.py

test: .venv/installed-test
	$(BIN)/pytest -q -n 2

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-oldest: .venv-oldest/installed
	EXAMPLES=4 .venv-oldest/bin/pytest -q -n 2 -m "not long" --every 3

notebooks: .venv/installed-test
	$(BIN)/jupyter execute --inplace notebooks/*.ipynb

.venv/installed: setup.cfg
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/pip install -q -e ".[$*]"
	touch $@

# Every lower limit in setup.cfg becomes a pin.
.venv-oldest/installed: setup.cfg
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/pip install -q -e ".[test]" $$(sed -n 's/^ *\([a-z]*\)>=/\1==/p' setup.cfg | sort -u)
	touch $@
