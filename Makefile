PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: ui demo rig-demo test test-slow lint docs

demo: $(INSTALLED)
	$(BIN)/python examples/simulate_heater.py out/simulated_heater.csv
	$(BIN)/tuner tune out/simulated_heater.csv --limits 0 255 --out out

ui: $(INSTALLED)
	$(BIN)/tuner ui

rig-demo: $(INSTALLED)
	$(BIN)/python examples/rig_demo.py out/rig

test: $(INSTALLED)
	$(BIN)/pytest -q -n auto --dist worksteal -m "not slow"

test-slow: $(INSTALLED)
	$(BIN)/pytest -q -n auto --dist worksteal -m slow

docs: $(INSTALLED)
	$(BIN)/python docs/write_options.py

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
