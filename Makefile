PYTHON ?= python3
BIN := .venv/bin
# Python compiles the modules that it imports; pip would compile all the others too.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := PIP_COMPILE=0 $(BIN)/pip install --quiet --disable-pip-version-check
BUILD_INPUTS := pyproject.toml setup.py $(wildcard proto/*.proto) \
	$(shell find common qkd_bob qkd_lab -name '*.pyx' -o -name '*.px[di]' -o -name '*.[ch]')

# Installs the requirements that pyproject.toml lists under a key of [project].
install_listed = $(BIN)/python -c "import tomllib; \
	print(*tomllib.load(open('pyproject.toml', 'rb'))['project']$(1), sep='\n')" > $@.txt \
	&& $(INSTALL) --requirement $@.txt

.PHONY: demo test lint bench wheel clean

demo: .venv/.ready
	$(BIN)/qkd-lab demo

test: .venv/.with-test .venv/.ready
	$(BIN)/pytest -q -n 3

lint: .venv/.with-lint .venv/.ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/.with-bench .venv/.ready
	$(BIN)/qkd-lab bench

# The wheel is built from the sdist, which shows that one to be whole.
wheel: .venv/.with-wheel
	rm -rf build/dist
	PIP_COMPILE=0 $(BIN)/python -m build --quiet --outdir build/dist
	PATH="$(CURDIR)/$(BIN):$$PATH" auditwheel repair --strip --wheel-dir dist build/dist/*.whl
	cp build/dist/*.tar.gz dist

$(BIN)/python:
	@echo "Making a virtual environment in .venv."
	@$(PYTHON) -m venv .venv

.venv/.ready: $(BUILD_INPUTS) | $(BIN)/python
	@echo "Fetching the dependencies and compiling the decoder. This takes about a minute, once."
	@$(MAKE) --no-print-directory --silent --jobs=2 .venv/.dependencies .venv/.built
	@$(BIN)/python -c "import qkd_alice.daemon.cli, qkd_bob.daemon.cli, qkd_lab.cli, qkd_reconcile"
	@touch $@

.venv/.dependencies: pyproject.toml | $(BIN)/python
	@$(call install_listed,['dependencies'])
	@echo "The dependencies are installed."
	@touch $@

.venv/.built: $(BUILD_INPUTS) | $(BIN)/python
	@$(INSTALL) --no-deps --editable .
	@echo "The decoder is compiled."
	@touch $@

.venv/.with-%: pyproject.toml | $(BIN)/python
	@echo "Installing the tools for make $*."
	@$(call install_listed,['optional-dependencies']['$*'])
	@touch $@

clean:
	rm -rf .venv build dist *.egg-info common/pb/*_pb2*
	find common qkd_bob qkd_lab -name '*.so' -delete
