PYTHON ?= python3
BIN := .venv/bin
# A plain path, where the default is an import hook that editors and mypy cannot follow.
EDITABLE := -c constraints.txt --config-settings editable_mode=compat

.PHONY: demo test lint check-package install clean

demo: .venv/installed
	@$(BIN)/wsradio demo

test: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 3 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# Installs the last commit as a user would, which builds its wheel, and runs it far from the checkout.
check-package:
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && $(PYTHON) -m venv "$$scratch" && cd "$$scratch" && \
	bin/pip install --quiet --disable-pip-version-check --no-compile -c "$(CURDIR)/constraints.txt" "git+file://$(CURDIR)" && \
	export WSRADIO_HOME="$$scratch/home" && bin/wsradio demo --plot demo.png && test -s demo.png && \
	bin/wsradio mask sim:lab --channel 30 --json > mask.json

install: .venv/installed

clean:
	rm -rf .venv build *.egg-info .*_cache .hypothesis

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "wsradio needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check $(EDITABLE) -e .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check $(EDITABLE) -e '.[dev]'
	@touch $@ .venv/installed
