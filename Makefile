PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
LOWEST := build/lowest
SIONNA2 := build/sionna2
# On Linux, PyPI's build brings gigabytes of CUDA. Add the index or the wheel of the CPU build here.
TORCH ?= torch==2.13.0
SIONNA2_TESTS ?= -n 2 --dist loadfile tests/test_releases.py tests/test_examples.py tests/cli \
	tests/link tests/model/test_torch.py tests/propagation tests/solvers/methods/test_conditions.py \
	tests/studies

.PHONY: demo test lint bench lowest test-sionna2

demo: $(READY)
	$(BIN)/sionna-ris-bf run deployment --out out/demo --overwrite

test: lint
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)
	$(BIN)/python -m benchmarks --out out/bench

test-sionna2: $(SIONNA2)/.installed
	$(SIONNA2)/bin/pytest $(SIONNA2_TESTS)

# The README's recipe, with the versions of constraints.txt where Sionna 2 allows them.
$(SIONNA2)/.installed: pyproject.toml constraints.txt requirements-sionna2.txt
	test -x $(SIONNA2)/bin/pip || $(PYTHON) -m venv $(SIONNA2)
	grep -vE '^(sionna|drjit|mitsuba|tensorflow|h5py)' constraints.txt > $(SIONNA2)/versions.txt
	$(SIONNA2)/bin/pip install --quiet --no-compile $(TORCH)
	$(SIONNA2)/bin/pip install --quiet --no-compile --constraint $(SIONNA2)/versions.txt \
		sionna==2.2.0 sionna-rt==2.2.0 --requirement requirements-sionna2.txt \
		distributed hypothesis nbformat playwright pytest pytest-xdist
	$(SIONNA2)/bin/pip install --quiet --no-deps --editable .
	touch $@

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
