PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

# FILE reaches the shell as a variable, so that any character in its name stays as it is.
unexport FILE
demo: export SONG := $(value FILE)
demo: .venv/.base
	@case "$$SONG" in "~/"*) SONG="$$HOME$${SONG#?}";; esac; \
	if [ -n "$$SONG" ]; then $(BIN)/proxsep run hpss --report -- "$$SONG"; else $(BIN)/proxsep demo; fi

test: .venv/.test
	$(BIN)/python -m pytest

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	@echo "Installing proxsep into .venv"
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.test: pyproject.toml | $(BIN)/python
	@echo "Installing proxsep and its test tools into .venv"
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[test]'
	@touch $@ .venv/.base
