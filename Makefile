PYTHON ?= python3
BIN = .venv/bin

.PHONY: example test lint validate vignettes api

example: .venv/installed
	$(BIN)/stanmm fit data/rolling/car.toml --out results --seed 1

test: lint
	$(BIN)/pytest -n 2 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Long statistical checks, which resume if stopped. Those on real data need STANMM_DATA.
validate: .venv/installed-dev
	$(BIN)/python benchmarks/validate.py

vignettes: .venv/installed-dev
	$(BIN)/python vignettes/render.py

api: .venv/installed-dev
	$(BIN)/pdoc stanmm stanmm.plot stanmm.simulate stanmm.datasets -d numpy -o build/api

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed
