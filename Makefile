PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

# The install leaves bytecode to the first import. Without a cache, every job would compile SciPy anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: quick test test-slow lint bench bench-record figures verify

# Every figure and table, with few runs, into figures/quick.
quick: $(INSTALLED)
	$(BIN)/mlsa reproduce

# The slow ones are sweeps over seeds, and whole runs of the workflow. CI runs both.
test: MARKS := not slow
test-slow: MARKS := slow
test test-slow: $(INSTALLED)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -m '$(MARKS)' --numprocesses auto --maxprocesses 4 --dist loadfile -p no:benchmark

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench-record: RECORD := --record
bench bench-record: $(INSTALLED)
	mkdir -p .benchmarks
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q tests/benchmarks/bench_speed.py --benchmark-quiet --benchmark-json .benchmarks/latest.json
	$(BIN)/python tests/benchmarks/check_ratios.py .benchmarks/latest.json $(RECORD)

# Redraw figures/standard, and the summary that a race reads, from the committed data.
figures: $(INSTALLED)
	$(BIN)/mlsa reproduce --scale standard --redraw
	$(BIN)/python -m mlsa.studies.race.rivals

verify: $(INSTALLED)
	$(BIN)/mlsa verify

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
	touch $@
