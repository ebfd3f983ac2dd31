"""Each plain program against the fast one of the same model."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sae_stan
from sae_stan import resources
from sae_stan.families import FAMILIES, all_models
from sae_stan.fitting.programs import every_program
from tests.plain.cases import CASES, MILK, plain_of
from tests.support import assert_same_moments, draws_of, run_cli, sample_plain, short_fit


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_means_and_sds_agree(name, tmp_path):
    family, arguments = CASES[name]
    fit = getattr(sae_stan, f"fit_{family}")(
        **arguments(), save_stan=tmp_path / "s", engine="embedded", seed=1, quiet=True
    )
    run = sample_plain(tmp_path / "s")
    rows = pd.read_csv(tmp_path / "s" / "area_mean.csv", dtype=str).merge(fit.estimates.reset_index())["index"]
    assert rows.is_monotonic_increasing
    fast = draws_of(fit).reshape(-1, len(fit.estimates))
    twins = [(fast[:, rows], run["area_mean"])]
    if name.startswith("incomes"):
        twins.append((fast[:, fit.estimates["quantity"] == "headcount"], run["headcount"]))
    for first, second in twins:
        varies = first.std(axis=0) > 1e-12
        np.testing.assert_allclose(first[0, ~varies], second[0, ~varies])  # gaps, and controlled estimates
        assert_same_moments(first[:, varies], second[:, varies])
    assert np.isfinite(run["log_lik"]).all()


def test_log_lik_is_the_density_of_each_estimate(tmp_path):
    short_fit(sae_stan.fit_area, **MILK, save_stan=tmp_path / "s")
    run = sample_plain(tmp_path / "s", draws=5)
    milk = pd.read_csv(MILK["data"])
    np.testing.assert_allclose(run["log_lik"], stats.norm.logpdf(milk["estimate"], run["area_mean"], milk["se"]))
    assert json.loads((tmp_path / "s" / "plain.json").read_text())["y"] == milk["estimate"].tolist()


def test_the_cases_reach_every_program_and_every_piece():
    programs, extras = zip(*map(plain_of, CASES), strict=True)
    assert {text.partition("\n")[0] for text in every_program(plain=True).values()} == {
        text.partition("\n")[0] for text in programs
    }
    assert max(len(line) for text in programs for line in text.splitlines()) <= 120
    templates = "".join(path.read_text() for path in (resources.TEMPLATES / "plain").rglob("*.j2"))
    assert set(re.findall(r'"([\w -]+)" in extras', templates)) == set().union(*extras)


@pytest.mark.parametrize("name", every_program(plain=True))
def test_a_plain_program_is_short_and_gives_the_estimates(name):
    program = every_program(plain=True)[name]
    generated = program.partition("generated quantities")[2]
    assert (
        len(program.splitlines()) <= (95 if name == "unit_flexible_clusters.stan" else 80)
        and max(map(len, program.splitlines())) <= 120
    )
    assert re.search(r"] area_mean\b", generated) and re.search(r"] log_lik\b", generated)


@pytest.mark.parametrize("model", all_models(), ids=lambda model: f"{model.family} {model.name}")
def test_code_prints_a_plain_program_or_names_those_that_have_one(model):
    result = run_cli("code", model.family, "--model", model.name, "--plain")
    if model.plain:
        assert (
            result.stdout
            == (resources.STAN / "plain" / f"{model.family}_{model.name.replace('-', '_')}.stan").read_text()
        )
    else:
        assert result.exit_code == 2 and "no plain program" in result.stderr
        assert FAMILIES[model.family].models[0].name in result.stderr.partition("have one")[2]
