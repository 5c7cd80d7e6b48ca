PYTHON ?= python3
BIN := .venv/bin
LAYERS := agents cli common coordinator problems reports topologies wire

.PHONY: demo test lint bench

demo: .venv/installed
	$(BIN)/dualwire run

test: .venv/developer
	$(BIN)/pytest $(TESTS)

# mypy cannot follow pyproject.toml's folder mapping, so it reads a tree of links.
lint: .venv/developer
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	tree=$$(mktemp -d) && trap 'rm -r "$$tree"' EXIT && mkdir "$$tree/dualwire" && \
	ln -s $(foreach path,$(wildcard api/*.py) $(LAYERS),"$(CURDIR)/$(path)") "$$tree/dualwire" && \
	MYPYPATH="$$tree" $(BIN)/mypy -p dualwire

bench: .venv/developer
	$(BIN)/python -m benchmarks $(BENCH)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/developer: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed
