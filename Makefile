PYTHON ?= python3
BIN := .venv/bin
BUILD_INPUTS := pyproject.toml setup.py $(wildcard proto/*.proto) \
	$(shell find common qkd_bob qkd_lab -name '*.pyx' -o -name '*.[ch]')

.PHONY: demo test lint bench clean

demo: .venv/.built
	$(BIN)/qkd-lab demo

test: .venv/.with-test
	$(BIN)/pytest -q -n 2

lint: .venv/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/.with-bench
	$(BIN)/qkd-lab bench

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.built: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

# Installs one extra's requirements without building the extensions again.
.venv/.with-%: .venv/.built
	$(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb')) \
		['project']['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(BIN)/pip install --quiet --requirement $@.txt
	touch $@

clean:
	rm -rf .venv build dist *.egg-info common/pb/*_pb2*
	find common qkd_bob qkd_lab -name '*.so' -delete
