# Each target sets up what it needs in .venv, on a machine that has only Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
ifeq ($(OS),Windows_NT)
BIN = $(VENV)/Scripts
else
BIN = $(VENV)/bin
endif
DISPLAY_TOOL = $(BIN)/python scripts/display.py

.PHONY: demo test test-blas lint docs package

demo: $(VENV)/gui.installed
	$(BIN)/zclust run sample_data/simulated_zebrafish.tif -o demo_output --preset activity --overwrite
	$(DISPLAY_TOOL) if-real $(BIN)/zclust view demo_output/result.zclust

test: $(VENV)/dev.installed
	$(DISPLAY_TOOL) virtual $(BIN)/python -m pytest -n 2 --dist loadgroup $(TESTS)

# The engine's answers may not hang on rounding. Every x86-64 processor can run this kernel, and
# none of today's takes it by default. Other processors and BLAS libraries ignore the name.
test-blas: export OPENBLAS_CORETYPE = Prescott
test-blas: $(VENV)/dev.installed
	$(BIN)/python -m pytest -n 2 tests/mixture tests/functional

lint: $(VENV)/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/docs.installed
	$(BIN)/python -m mkdocs build --strict

package: $(VENV)/dev.installed
	$(BIN)/python -m build --outdir dist
	$(BIN)/python -m twine check --strict "dist/*"
	$(BIN)/npe2 validate napari.yaml

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/%.installed: pyproject.toml napari.yaml sample_data/simulated_zebrafish.tif | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --disable-pip-version-check --editable ".[$*]"
	@echo $* > $@
