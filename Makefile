PYTHON ?= python3
BIN := .venv/bin

# Compiling every module of every dependency would double the time to install. Python does it on
# first use instead, and has to be allowed to keep the result.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: bench report docs results outdated refit test slow lint gate oldest newest install

bench: .venv/installed  ## every method on the five feeders
	$(BIN)/gridid run experiment=tour

report: .venv/installed  ## the shipped leaderboards, as one page to explore
	$(BIN)/gridid report

docs: .venv/installed-dev  ## the manual, as a site
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/site \
		--doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

results: .venv/installed-dev  ## remakes what is outdated in results/, or in some PARTS of it
	$(BIN)/python -m gridid.benchmarks.publishing $(PARTS)

outdated: .venv/installed-dev  ## what `make results` would do, and how long that took last time
	$(BIN)/python -m gridid.benchmarks.publishing --dry-run $(PARTS)

refit: .venv/installed-dev  ## the same list, and a sample of the current cells fitted again
	$(BIN)/python -m gridid.benchmarks.publishing --check $(PARTS)

test: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m 'not slow'

slow: .venv/installed-dev  ## the tests that `make test` leaves out
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright

gate: .venv/installed
	$(BIN)/gridid gate

oldest: .venv/installed-dev  ## the tracking tests, on the oldest MLflow that gridid declares
	$(BIN)/python -m pip install --quiet --no-compile --no-deps --upgrade --target .venv/oldest \
		$$(grep -o 'mlflow>=[0-9.]*' pyproject.toml | sed 's/>=/==/')
	PYTHONPATH=$(CURDIR)/.venv/oldest $(BIN)/pytest -q tests/benchmarks/sweep/test_tracking.py \
		-k 'whole or moved or replaces'

newest: .venv/installed-dev  ## the readers' tests on pandas 3, which pandapower's own pin keeps out
	$(BIN)/python -m pip install --quiet --no-compile --no-deps --upgrade --target .venv/newest 'pandas>=3'
	PYTHONPATH=$(CURDIR)/.venv/newest $(BIN)/pytest -q -n 2 \
		-k 'not test_every_layout_reads_back_the_same and not test_spoiled or -0 or -1' \
		tests/feeders/formats/test_readings.py tests/feeders/formats/test_exports.py \
		tests/feeders/formats/test_dirt.py \
		tests/benchmarks/identification/test_homes.py::test_names_stay_text

install: .venv/installed

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -c constraints.txt -e .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -c constraints.txt -e '.[dev]'
	touch $@ .venv/installed
