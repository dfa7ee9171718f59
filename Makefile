# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-quick test-oldest lint docs bench-smoke

demo: .venv/has-plot
	$(BIN)/fastnlsw run examples/collision3d.toml --out out/demo --overwrite
	$(BIN)/fastnlsw plot out/demo --times 0 2 3 5 8 --animate

test: .venv/has-dev
	$(BIN)/pytest -n 2 --dist worksteal

# All but the tests that start other processes or sweep many cases.
test-quick: .venv/has-dev
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

# The tests again, with each "name>=version" of setup.cfg at exactly that version.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	sed -n 's/^ *\([a-z0-9]*\)>=\([0-9.]*\)$$/\1==\2/p' setup.cfg > .venv-oldest/pins.txt
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/pins.txt --editable '.[dev]'
	.venv-oldest/bin/pytest -n 2 --dist worksteal

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/has-docs
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/manual

# Every benchmark once, on small grids. asv exits with an error if one fails.
bench-smoke: .venv/has-dev
	cd asv_bench && export HOME="$$PWD/.asv/home" FASTNLSW_SMOKE=1 && mkdir -p "$$HOME" && \
	../$(BIN)/asv machine --yes > /dev/null && \
	../$(BIN)/asv run --python=same --quick --dry-run --show-stderr

.venv/has-%: setup.cfg
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
