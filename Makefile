# Each target sets up what it needs, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready

.PHONY: demo test lint stan cmdstan

demo: $(READY)
	$(BIN)/sae-stan fit unit data/corn.csv --formula "corn_ha ~ corn_pixels + soy_pixels" \
		--area county --population data/corn_counties.csv --size segments --engine embedded --seed 1

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@

test: $(READY)
	$(BIN)/python -m pytest --numprocesses auto --dist loadfile $(PYTEST_ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

stan: $(READY)
	$(BIN)/python -m sae_stan.programs stan/programs

cmdstan: $(READY)
	$(BIN)/python -m sae_stan.engines.install
