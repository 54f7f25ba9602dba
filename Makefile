PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint test-oldest docs notebooks

demo: .venv/installed
	$(BIN)/python examples/advertising.py
	$(BIN)/python examples/blood_bank.py

test: .venv/installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-oldest: .venv-oldest/installed
	EXAMPLES=4 .venv-oldest/bin/pytest -q -n 2 --dist worksteal -m "not long" --every 3

docs: .venv/installed-docs
	$(BIN)/sphinx-build -q -W --keep-going -E docs build/docs

notebooks: .venv/installed-docs
	$(BIN)/jupyter execute --inplace docs/tutorials/*.ipynb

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
