# Each target sets up what it needs in the virtual environment .venv.
PYTHON ?= python3
BASE ?= main
BIN := .venv/bin

.PHONY: demo test lint compare bench-check bench-commits bench-releases bench-site

demo: .venv/.core
	$(BIN)/flcmo solve

test: .venv/.dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The tables of docs/performance.md; TOPICS="small large" picks some.
compare: .venv/.peers
	$(BIN)/python -m benchmarks.compare $(TOPICS)

# ASV="--bench iteration" passes flags to asv.
bench-check: .venv/.asv
	$(BIN)/asv check --environment existing
	$(BIN)/asv run --environment existing --quick --dry-run --show-stderr $(ASV)

bench-commits: .venv/.asv
	$(BIN)/asv continuous --factor 1.25 --split $(ASV) $(BASE) HEAD

# By hash: the site leaves out results that asv's own TAGS stores under a tag's name.
bench-releases: .venv/.asv
	git rev-list --no-walk --tags='v*' | $(BIN)/asv run --skip-existing-successful $(ASV) HASHFILE:-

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

# c-lasso runs without most of the packages that it asks for.
.venv/.peers: .venv/.dev
	$(BIN)/python -m pip install --quiet --editable '.[peers]'
	$(BIN)/python -m pip install --quiet --no-deps c-lasso
	touch $@

.venv/.asv: .venv/.dev
	test -e ~/.asv-machine.json || $(BIN)/asv machine --yes
	touch $@
