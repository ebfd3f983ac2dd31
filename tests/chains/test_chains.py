"""Whole chains of commands, through files, with every table that they write held to a known truth."""

import shlex
import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sae_stan.families import FAMILIES
from tests.chains import country, tables
from tests.support import run_cli

ONE_YEAR = country.YEARS[-1:]
DESIGN = "--weight w --strata area,year,stratum --fpc people"
REGIONS = "--regions areas.csv --area area --region region --size N"


@dataclass(frozen=True)
class Chain:
    column: str  # of the country's people, whose means are the truth
    quantity: str
    fit: str  # the words after `sae-stan fit`; with no family, they are added to the command that `direct` prints
    parameters: Mapping[str, float] = field(default_factory=dict)  # their true values
    years: list = field(default_factory=lambda: ONE_YEAR)
    prepare: Callable[[], None] = lambda: None

    @property
    def family(self):
        return self.fit.split()[0] if self.fit.split()[:1] and self.fit.split()[0] in FAMILIES else None

    @property
    def has_time(self):
        return len(self.years) > 1 and "--by" not in self.fit


def write_two_sources():
    second = country.survey(seed=2).query("year in @ONE_YEAR")
    second.to_csv("second.csv", index=False)
    run(f"direct second.csv --response amount --area area {DESIGN} --out other.csv")
    sources = {name: pd.read_csv(f"{name}.csv") for name in ("direct", "other")}
    pd.concat(sources, names=["source"]).to_csv("both.csv")


def write_panel():
    panel = country.people().query("joins and year in @country.YEARS")
    panel[["area", "year", "x"]].assign(amount=panel["amount"] + 1).to_csv("panel.csv", index=False)


AMOUNT = "--formula amount~x --area area --weight w --population areas.csv"
RECORDS = {
    "unit": Chain("wild", "mean", f"unit survey.csv {AMOUNT.replace('amount', 'wild')} --size N", {"x": country.SLOPE}),
    "poverty": Chain(
        "poor",
        "headcount",
        "unit survey.csv --formula log(income)~x --area area --weight w --census census.csv "
        f"--indicators mean,headcount --threshold {country.LINE} --model normal",
        {"x": 0.3, "error_variance": 0.25},
    ),
    "integrated": Chain(
        "amount",
        "mean",
        f"integrated survey.csv {AMOUNT} --nonprob panel.csv",
        {"x": country.SLOPE},
        prepare=write_panel,
    ),
    "prevalence": Chain(
        "yes",
        "prevalence",
        "prevalence survey.csv --formula yes~1 --varying age --area area --weight w --census census.csv",
    ),
    "categorical": Chain(
        "a", "a", "categorical survey.csv --category answer --area area --population areas.csv --size N"
    ),
}
FROM_DIRECT = {
    "direct amounts": Chain("amount", "mean", "--formula estimate~x --population areas.csv", {"x": country.SLOPE}),
    "direct rates": Chain("yes", "prevalence", ""),
    "direct amounts, spatial": Chain("amount", "mean", "--neighbours neighbours.csv"),
    "direct amounts, two sources": Chain(
        "amount",
        "mean",
        "area both.csv --formula estimate~x --area area --se se --smooth-variances n --source source "
        "--population areas.csv",
        {"x": country.SLOPE},
        prepare=write_two_sources,
    ),
    "direct amounts, temporal": Chain(
        "amount", "mean", "--formula estimate~x --population areas.csv", {"x": country.SLOPE}, country.YEARS
    ),
    "direct rates, space-time": Chain("yes", "mean", "--neighbours neighbours.csv", years=country.YEARS),
}
# Only `fit area` models time. The other families take each year apart.
BY_YEAR = {
    f"{name}, by year": Chain(
        chain.column,
        chain.quantity,
        f"{chain.fit} --by year --jobs 1",
        chain.parameters,
        country.YEARS[1:],
        chain.prepare,
    )
    for name, chain in RECORDS.items()
    if name != "poverty"
}
CHAINS = RECORDS | FROM_DIRECT | BY_YEAR
QUICK = "direct amounts"


def run(command):
    result = run_cli(*shlex.split(command))
    assert result.exit_code == 0, f"{command}\n{result.stderr}"
    return result


def write_inputs(years):
    country.survey().query("year in @years").to_csv("survey.csv", index=False)
    country.people().query("year in @years")[["area", "year", "x", "age"]].to_csv("census.csv", index=False)
    country.areas(years).to_csv("areas.csv", index=False)
    country.neighbours().to_csv("neighbours.csv", index=False)


def fit(chain):
    """Work out the direct estimates, and fit. The folder `run` gets the result, or that of a batch's last year."""
    time = "--time year" if chain.has_time else ""
    last_year = "" if chain.has_time else f"--where year={ONE_YEAR[0]}"
    direct = f"direct survey.csv --response {chain.column} {DESIGN} {time} {last_year}"
    printed = run(f"{direct} --area area --out direct.csv").stderr.splitlines()[-1]
    run(f"{direct} --area region --out targets.csv")
    chain.prepare()

    command = f"fit {chain.fit}" if chain.family else f"{printed.replace('sae-stan', '')} {chain.fit}"
    where = last_year if chain.family == "integrated" and chain.years == ONE_YEAR else ""
    out = "batch" if "--by" in chain.fit else "run"
    run(f"{command} {where} --engine embedded --seed 1 --no-report --out {out}")
    if out == "batch":
        shutil.copytree(f"batch/groups/{ONE_YEAR[0]}", "run")
        stacked = pd.read_csv("batch/estimates.csv").query("group in @ONE_YEAR").drop(columns="group")
        pd.testing.assert_frame_equal(stacked.reset_index(drop=True), pd.read_csv("run/estimates.csv"))
        country.areas(ONE_YEAR).to_csv("areas.csv", index=False)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name == QUICK else pytest.mark.slow) for name in CHAINS]
)
def test_every_table_of_a_chain_holds_the_truth(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    chain = CHAINS[name]
    write_inputs(chain.years)
    fit(chain)
    chosen = f"--quantity {chain.quantity}"
    run(f"benchmark run {REGIONS} --target targets.csv {chosen} --no-report --out moved")
    for source, out in (("run", "regions"), ("moved", "moved-regions")):
        run(f"aggregate {source} {REGIONS} {chosen} --no-report --out {out}")

    years = chain.years if chain.has_time else ONE_YEAR
    areas, regions = (
        tables.Truth(chain.column, chain.quantity, level, years, chain.parameters) for level in ("area", "region")
    )
    tables.check_direct("direct.csv", areas)
    tables.check_direct("targets.csv", regions)
    for result, truth in (("run", areas), ("moved", areas), ("regions", regions), ("moved-regions", regions)):
        tables.check_folder(Path(result), truth)
        tables.check_ranks(run(f"rank {result} {chosen} --above {truth.values.median()} --csv").stdout, truth)

    reached = regions.rows(pd.read_csv("moved-regions/estimates.csv"))["mean"]
    np.testing.assert_allclose(reached, pd.read_csv("targets.csv")["estimate"], rtol=1e-5)


def test_every_family_has_a_chain_for_one_year_and_for_several():
    for has_several_years in (False, True):
        families = {chain.family or "area" for chain in CHAINS.values() if (len(chain.years) > 1) == has_several_years}
        assert families == set(FAMILIES)
