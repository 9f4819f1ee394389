PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
LOWEST := build/lowest

.PHONY: demo test lint bench lowest

demo: $(READY)
	$(BIN)/sionna-ris-bf run street-canyon --out out/demo --overwrite

test: lint
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)
	$(BIN)/python -m benchmarks --out out/bench

# The lowest versions have wheels for Python 3.11 and 3.12 only.
lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/sionna-ris-bf run street-canyon --out out/lowest/demo --overwrite
	$(LOWEST)/bin/sionna-ris-bf sweep paper --vary bs.power_dbm=20,30 --drops 2 --workers 1 \
		--out out/lowest/sweep --overwrite

# Each "name>=version" of pyproject.toml becomes "name==version".
$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -nE 's/.*"([A-Za-z0-9_-]+)(\[[a-z]+\])?>=([0-9.]+).*/\1==\3/p' $< > $(LOWEST)/versions.txt
	$(LOWEST)/bin/pip install --quiet --no-compile --constraint $(LOWEST)/versions.txt \
		--editable '.[cluster]'
	touch $@

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or newer is needed: run make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
