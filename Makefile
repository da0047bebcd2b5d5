PYTHON ?= python3
BIN := .venv/bin
FOLDERS := channel pipeline instruments testbed

.PHONY: demo test test-slow lint notebooks docs bench figures

demo: .venv/installed
	$(BIN)/galvanic demo

test: .venv/tested
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow"

test-slow: .venv/tested
	$(BIN)/pytest -n 2 --dist loadfile -m slow

lint: .venv/developed build/typing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=build/typing $(BIN)/lint-imports --no-cache .ci/imports/*.toml

notebooks: .venv/developed
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/pytest --nbmake -n 2 -W default notebooks $(if $(STORE),--overwrite)

docs: .venv/developed
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

bench: .venv/tested
	$(BIN)/python tests/benchmarks/run.py

figures: .venv/tested
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python docs/figures/pages.py $(PAGE)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e '.[files,sound]' && touch $@

.venv/tested: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e '.[test]' && touch .venv/installed $@

.venv/developed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e '.[test,dev]' && touch .venv/installed .venv/tested $@

# mypy and import-linter need to see the four folders under their one import name.
build/typing:
	mkdir -p $@/galvanic
	touch $@/galvanic/__init__.py
	for folder in $(FOLDERS); do ln -s ../../../$$folder $@/galvanic/$$folder; done
