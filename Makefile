# Each target sets up what it needs, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready

PAPERS := corn aagis bmd sources integration simulations

.PHONY: demo test test-slow test-compile test-all lint stan cmdstan bench reproduce $(PAPERS:%=reproduce-%)

demo: $(READY)
	$(BIN)/sae-stan fit area data/simulated_michigan_years.csv --formula "uninsured ~ college" --area fips --se se \
		--transform logit --where year=2023 --label name --boundaries data/michigan.geojson \
		--engine embedded --seed 1 --out build/demo --overwrite

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@

PYTEST = $(BIN)/python -m pytest --numprocesses auto --dist worksteal $(PYTEST_ARGS)

test: $(READY)
	$(PYTEST) -m "not slow and not cmdstan"

# What `make test` leaves out: the long statistical tests, and those that need CmdStan.
test-slow: $(READY)
	$(PYTEST) -m "(slow or cmdstan) and not every_compile"

test-compile: $(READY)
	$(PYTEST) -m every_compile

test-all: test test-slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

stan: $(READY)
	$(BIN)/python -m sae_stan.fitting.programs

cmdstan: $(READY)
	$(BIN)/python -m sae_stan.engines.install $(ARGS)

reproduce: $(PAPERS:%=reproduce-%)

# For instance: make reproduce-simulations ARGS="--full --overwrite"
$(PAPERS:%=reproduce-%): reproduce-%: $(READY)
	$(BIN)/sae-stan reproduce $* --out build/reproduction/$* $(ARGS)

bench: $(READY)
	$(BIN)/python -m benchmarks $(ARGS)
