# `make demo` and `make test` each set up .venv themselves. They need Python 3.11 or newer and a C compiler.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BUILD_INPUTS := pyproject.toml $(wildcard setup.py) $(shell find pivot_actors -name '*.[ch]')

.PHONY: demo test test-long lint sanitize lowest servers clean

demo: $(VENV)/installed
	$(BIN)/pivot demo

test: lint servers
	@$(BIN)/python -m compileall -q pivot_actors  # once, and not in each process that a test starts
	$(BIN)/pytest -n 2 -rs -m "not long" $(PYTEST_ARGS)

test-long: $(VENV)/installed-dev servers
	$(BIN)/pytest -n 2 -rs -m long $(PYTEST_ARGS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

sanitize: $(VENV)/installed-dev
	PYTHON=$(BIN)/python .ci/sanitize

lowest: $(VENV)/installed-dev servers
	PATH=$(abspath $(BIN)):$$PATH PYTHON=$(PYTHON) .ci/lowest

servers:
	@sh .ci/install-servers

clean:
	rm -rf $(VENV) .venv-lowest build dist *.egg-info .*_cache .hypothesis
	find pivot_actors -name '*.so' -delete

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or newer is needed: try make PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/installed-dev: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ $(VENV)/installed
