"""What the family gets from the rest of the package: reports, maps, ranks, comparisons and batches."""

import shlex

import numpy as np
import pandas as pd
import pytest

import sae_stan
from sae_stan.report.commands import repeat_commands
from sae_stan.resources import DATA
from tests.families.prevalence.tables import CELLS, PEOPLE, PLAIN, full_fit
from tests.support import example, run_cli, short_fit

SURVEY = DATA / "simulated_michigan_survey.csv"


def test_an_empty_subgroup_has_an_empty_row_and_no_rank():
    estimates = full_fit().estimates
    empty = estimates[estimates["mean"].isna()]
    assert empty[["area", "quantity", "flag", "n"]].to_numpy().tolist() == [["g", "prevalence[age=70]", "suppress", 0]]
    ranks = sae_stan.rank(full_fit(), quantity="prevalence[age=70]").set_index("area")["mean_rank"]
    assert np.isnan(ranks["g"]) and ranks.sum() == pytest.approx(7 * 8 / 2)
    assert full_fit().converged and full_fit().adequate


@pytest.mark.slow
def test_the_folder_and_its_report_with_maps_and_empty_cells(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    counties = example("simulated_michigan_counties")
    graduates = (counties["adults"] * counties["college"]).where(counties.index > 5, 0)
    cells = [
        counties.assign(college=1, adults=graduates),
        counties.assign(college=0, adults=counties["adults"] - graduates),
    ]
    pd.concat(cells).to_csv("cells.csv", index=False)
    given = {"formula": "smokes ~ college", "area": "fips", "population": "cells.csv", "size": "adults", "yes": 1}
    given |= {"varying": ["region", "region:college"], "subgroups": "college", "boundaries": DATA / "michigan.geojson"}
    fit = short_fit(sae_stan.fit_prevalence, SURVEY, **given, label="name")
    assert fit.estimates["mean"].isna().sum() == 6
    (command,) = repeat_commands(fit.run)
    assert run_cli(*command[1:], "--quiet").exit_code == 3
    again = sae_stan.load("run")
    pd.testing.assert_frame_equal(again.estimates, fit.estimates)
    pd.testing.assert_frame_equal(again.tables["effects"], fit.tables["effects"])
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ('id="figure-shrinkage', 'id="figure-effects', "Alcona: no estimate"))


def test_the_command_that_direct_prints_runs_unedited(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    design = ["--weight", "weight", "--strata", "region", "--cluster", "cluster"]
    printed = run_cli("direct", SURVEY, "--response", "smokes", "--area", "fips", *design, "--out", "direct.csv").stderr
    command = shlex.split(printed.splitlines()[-1])
    assert run_cli(*command[1:], "--engine", "embedded", "--seed", 1, "--out", "run", "--no-report").exit_code == 0
    fit = sae_stan.load("run")
    np.testing.assert_allclose(fit.estimates["direct"], pd.read_csv("direct.csv")["estimate"], atol=1e-12)
    assert (fit.estimates["direct"] == 0).any() and (fit.estimates["lower"] > 0).all()
    assert fit.adequate and fit.tables["loo"]["pareto_k"].median() < 0.3


@pytest.mark.filterwarnings("ignore::sae_stan.ConvergenceWarning")
def test_runs_with_other_weights_are_not_ranked():
    unweighted = short_fit(sae_stan.fit_prevalence, **PLAIN)
    reordered = PEOPLE.sort_values("area", ascending=False, kind="stable")
    weighted = short_fit(sae_stan.fit_prevalence, **PLAIN | {"data": reordered, "weight": "weight"})
    assert sae_stan.compare(full_fit(), unweighted)["elpd_diff"].isna().all()
    assert sae_stan.compare(full_fit(), weighted)["elpd_diff"].notna().all()


@pytest.mark.slow
def test_by_splits_the_population_too():
    tables = {"data": PEOPLE.drop(columns="x"), "population": CELLS}
    given = PLAIN | {"formula": "y ~ x", "engine": "embedded", "quiet": True}
    batch = sae_stan.fit_by("prevalence", **given | tables, by="female", jobs=1, seed=1)
    assert list(batch.groups["group"]) == ["0", "1"]
    for group in batch.groups.itertuples():
        own = {role: table[table["female"] == int(group.group)] for role, table in tables.items()}
        alone = sae_stan.fit_prevalence(**given | own, seed=group.seed)
        rows = batch.estimates[batch.estimates["group"] == group.group]
        pd.testing.assert_frame_equal(rows.drop(columns="group").reset_index(drop=True), alone.estimates)
