PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Without the bytecode of what it imports, each start takes seconds longer.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick lint lint-web wheel-check

demo: $(VENV)/.installed
	$(BIN)/micpick demo

# More processes than cores, since many tests wait for a server. conftest.py sets the order.
test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses 4 --dist loadfile --no-loadscope-reorder

quick: $(VENV)/.dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m 'not slow'

# Typing the training recipe needs torch, which nothing else here does.
lint: $(VENV)/.train lint-web
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Node.js only checks the pages: they are served as they are.
lint-web: clients/node_modules/.package-lock.json
	npm --prefix clients run --silent check

clients/node_modules/.package-lock.json: clients/package-lock.json
	npm --prefix clients ci --no-audit --no-fund

wheel-check: $(VENV)/.dev
	.ci/check-install $(BIN)/python

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "micpick needs Python 3.11 to 3.14: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev,cluster,mqtt,whisper,onnx-asr]'
	@touch $@ $(VENV)/.installed

$(VENV)/.train: $(VENV)/.dev
	$(BIN)/pip install --quiet torch==2.13.0 --editable '.[train]'
	@touch $@
