PYTHON ?= python3
PAPER ?= paper
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4

.PHONY: demo test test-wide validate bench docs claims

demo: .venv/installed
	$(BIN)/flowpas run graphs/quickstart.yaml

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(PYTEST) --dist loadfile -m 'not slow and not wide'

# Further cases, which take seconds each. CI runs them too.
test-wide: .venv/installed-dev
	$(PYTEST) --dist loadfile -m 'wide and not slow'

# The long simulations: every reference case at full size, and the codes' decoding thresholds.
validate: .venv/installed-dev
	$(PYTEST) -m slow -v -rP

bench: .venv/installed
	$(BIN)/flowpas bench

docs: .venv/installed
	$(BIN)/flowpas blocks --markdown > docs/blocks.md

# Rewrites the rows in docs/paper.md of the figures in the folder of `flowpas reproduce --out $(PAPER)`.
claims: .venv/installed
	$(BIN)/python -m flowpas.tools.paper_page $(PAPER) docs/paper.md

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "flowpas needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[dev]'
	touch $@ .venv/installed
