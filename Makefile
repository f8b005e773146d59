# Each target makes the virtual environment first, if it is missing or out of date.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: compare quick test lint docs

compare: $(VENV)/.agents
	$(BIN)/paces compare --curve --planners dp,timer,mpc,mpc-margin,model-based@3000,ppo --seeds 3 --steps 1200000 $(ARGS)

quick: $(VENV)/.installed
	$(BIN)/pytest -n 2 -m "not slow" $(ARGS)

test: $(VENV)/.installed
	$(BIN)/pytest -n 2 $(ARGS)

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Strict: a broken link, or a docstring that does not match its signature, fails it.
docs: $(VENV)/.installed
	$(BIN)/mkdocs build --strict

# A torch that is already there stays, such as a CPU build. Otherwise it is the version that we test with.
$(VENV)/.agents: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip show --quiet torch 2>/dev/null || $(BIN)/pip install torch==2.13.0
	$(BIN)/pip install -e ".[rl,audit]"
	touch $@

$(VENV)/.installed: $(VENV)/.agents
	$(BIN)/pip install -e ".[rl,cluster,audit,offline,dev]"
	touch $@
