# Each target sets up what it needs, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready

PAPERS := corn aagis bmd sources integration simulations

.PHONY: demo test lint stan cmdstan bench reproduce $(PAPERS:%=reproduce-%)

demo: $(READY)
	$(BIN)/sae-stan fit unit data/corn.csv --formula "corn_ha ~ corn_pixels + soy_pixels" \
		--area county --population data/corn_counties.csv --size segments --engine embedded --seed 1

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@

test: $(READY)
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal $(PYTEST_ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

stan: $(READY)
	$(BIN)/python -m sae_stan.programs stan/programs

cmdstan: $(READY)
	$(BIN)/python -m sae_stan.engines.install

reproduce: $(PAPERS:%=reproduce-%)

# For instance: make reproduce-simulations ARGS="--full --overwrite"
$(PAPERS:%=reproduce-%): reproduce-%: $(READY)
	$(BIN)/sae-stan reproduce $* --out build/reproduction/$* $(ARGS)

bench: $(READY)
	$(BIN)/python -m benchmarks $(ARGS)
