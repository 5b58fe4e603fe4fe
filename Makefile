# h5py has no build for a later Python yet, so this one is taken wherever it is installed.
WANTED := python$(shell cat .python-version)
PYTHON ?= $(if $(shell command -v $(WANTED)),$(WANTED),python3)
BIN = .venv/bin

.PHONY: example test lint validate vignettes docs api without-stanli

example: .venv/installed
	$(BIN)/stanmm fit data/weekly/sessions.toml --out results --seed 1

test: lint docs
	$(BIN)/pytest -n 2 --dist worksteal $(PYTEST_OPTIONS)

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

# The manual, the vignettes and the API reference. A broken link or anchor fails the build.
docs: .venv/installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
	@echo "Open build/site/index.html"

api: docs

# For systems on which stanli, the embedded engine, has no wheel. Fits then need CmdStan.
without-stanli:
	$(PYTHON) -m venv .venv
	$(BIN)/python -c "import tomllib; \
		needs = tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies']; \
		print(*(need for need in needs if not need.startswith('stanli')), sep='\n')" \
		> .venv/requirements.txt
	$(BIN)/python -m pip install --quiet --requirement .venv/requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-docs: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@ .venv/installed

.venv/installed-dev: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed .venv/installed-docs
