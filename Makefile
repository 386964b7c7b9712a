PYTHON ?= python3
BIN := .venv/bin
# One worker for each core. A file stays on one worker, so that its tests share their fixtures.
PYTEST := $(BIN)/python -m pytest --numprocesses auto --dist loadfile --no-loadscope-reorder

.PHONY: demo playground test test-slow lint site

# FILE reaches the shell as a variable, so that any character in its name stays as it is.
unexport FILE
demo playground: export SONG := $(value FILE)
EXPAND_HOME := case "$$SONG" in "~/"*) SONG="$$HOME$${SONG\#?}";; esac

demo: .venv/.base
	@$(EXPAND_HOME); \
	if [ -n "$$SONG" ]; then $(BIN)/proxsep run hpss-learned --report -- "$$SONG"; else $(BIN)/proxsep demo --spec hpss-learned; fi

playground: .venv/.playground
	@$(EXPAND_HOME); exec $(BIN)/proxsep playground $${SONG:+-- "$$SONG"}

test: .venv/.test
	$(PYTEST) -m "not slow"

test-slow: .venv/.test
	$(PYTEST) -m slow

site: .venv/.site
	$(BIN)/python -m docs.site

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

smoke-%: .venv/.test
	$(BIN)/python .ci/smoke.py $*

OLDEST := $(shell sed -n 's/^requires-python = ">=\([0-9.]*\)".*/\1/p' pyproject.toml)
IS_NEW_ENOUGH := -c 'import sys; sys.exit(sys.version_info < tuple(map(int, "$(OLDEST)".split("."))))'

# Installs $(1) into .venv. If that fails in a .venv made just now, the next try starts afresh.
define install
	@set -e; \
	if [ ! -e $(BIN)/python ]; then \
		$(PYTHON) $(IS_NEW_ENOUGH) 2>/dev/null || { \
			echo "proxsep needs Python $(OLDEST) or later, and $(PYTHON) is $$($(PYTHON) -V 2>/dev/null | grep . || echo 'missing or older')." \
				"Name another, as in: make $(or $(MAKECMDGOALS),demo) PYTHON=python$(OLDEST)" >&2; exit 2; }; \
		[ -e .venv ] || trap 'rm -rf .venv' EXIT; trap 'exit 1' INT TERM; \
		$(PYTHON) -m venv .venv; \
	fi; \
	$(BIN)/python $(IS_NEW_ENOUGH) 2>/dev/null || { \
		echo "proxsep needs Python $(OLDEST) or later, which .venv does not have. Remove .venv and try again." >&2; exit 2; }; \
	echo "Installing $(2) into .venv"; \
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '$(1)'; \
	trap - EXIT
endef

.venv/.base: pyproject.toml
	$(call install,.,proxsep)
	@touch $@

.venv/.playground: pyproject.toml
	$(call install,.[playground],proxsep and its playground)
	@touch $@ .venv/.base

.venv/.site: pyproject.toml
	$(call install,.[site],proxsep and the tools for its site)
	@touch $@ .venv/.base

# On Linux, the plain build of PyTorch brings several gigabytes for CUDA.
TORCH := torch==2.13.0$(if $(filter Linux,$(shell uname -s)),+cpu)

.venv/.test: pyproject.toml
	$(call install,.[test],proxsep and its test tools)
	@$(BIN)/python -c 'import torch' 2>/dev/null \
		|| $(BIN)/python -m pip install --quiet --disable-pip-version-check '$(TORCH)' \
		|| echo "pip finds no $(TORCH), so the tests of TorchLayer will skip. See CONTRIBUTING.md." >&2
	@$(BIN)/python -m compileall -q proxsep plugins
	@touch $@ .venv/.base .venv/.playground .venv/.site
