# Each target sets up what it needs in the virtual environment .venv.
PYTHON ?= python3
BASE ?= main
BIN := .venv/bin

.PHONY: demo test test-oldest test-wheel lint compare bench-check bench-commits bench-releases bench-site

demo: .venv/.core
	$(BIN)/flcmo solve

test: .venv/.dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

# A quick slice on the oldest libraries that are supported; OLDEST_TESTS=tests runs it all.
OLDEST_TESTS ?= tests/interface tests/host tests/runtime/test_pipeline.py tests/test_pickles.py
test-oldest: .venv/oldest/.test
	.venv/oldest/bin/python -m pytest $(OLDEST_TESTS)

test-wheel:
	PYTHON=$(PYTHON) .ci/wheel

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The tables of docs/performance.md; TOPICS="small large" picks some. They time the installed wheel.
compare: .venv/.peers .venv/adelie/.ready .venv/wheel
	PYTHONSAFEPATH=1 PYTHONPATH=$(CURDIR)/.venv/wheel:$(CURDIR) $(BIN)/python -m benchmarks.compare $(TOPICS)

# ASV="--bench iteration" passes flags to asv.
bench-check: .venv/.asv
	$(BIN)/asv check --environment existing
	$(BIN)/asv run --environment existing --quick --dry-run --show-stderr $(ASV)

# The working tree, committed or not, against BASE.
bench-commits: .venv/.core
	$(BIN)/python -m benchmarks.tracking.commits $(ASV) $(BASE)

# Those of benchmarks/releases.txt, and HEAD.
bench-releases: .venv/.asv
	$(BIN)/asv run --skip-existing-successful --show-stderr $(ASV) RELEASES

bench-site: .venv/.asv
	$(BIN)/asv publish

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

.venv/oldest/.test: pyproject.toml .ci/oldest.txt
	$(PYTHON) -m venv .venv/oldest
	.venv/oldest/bin/python -m pip install --quiet --constraint .ci/oldest.txt --editable '.[test]'
	touch $@

# c-lasso runs without most of the packages that it asks for.
.venv/.peers: .venv/.dev
	$(BIN)/python -m pip install --quiet --editable '.[peers]'
	$(BIN)/python -m pip install --quiet --no-deps c-lasso
	touch $@

# adelie needs NumPy 1, so it has an environment of its own. The comparison skips it if this fails.
.venv/adelie/.ready: | $(BIN)/python
	$(PYTHON) -m venv .venv/adelie
	-.venv/adelie/bin/python -m pip install --quiet adelie 'numpy<2' && touch $@

# The package as a user installs it, with built kernels.
.venv/wheel: $(shell find flcmo_fast builder -name '*.py' -o -name '*.[ch]') | $(BIN)/python
	rm -rf $@ build
	$(BIN)/python -m pip install --quiet --no-deps --target $@ .

.venv/.asv: .venv/.dev
	test -e ~/.asv-machine.json || $(BIN)/asv machine --yes
	touch $@
