"""The result folder: whole or not at all, and readable by every later release."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sae_stan
from sae_stan import InputError, load
from sae_stan.results.arviz_bridge import import_arviz
from sae_stan.results.folder import FORMAT_VERSION
from tests.support import CORN, corn_fit, example, short_fit

SAVED = Path(__file__).parent / "saved"
AWKWARD = ["01001", "NA", "1.10", "a,b", 'q"r', "=1+1", "São Tomé", "nan", "北京", "None", "a/b", "1e5"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def saved(tmp_path):
    corn_fit().save(tmp_path / "run", report=False)
    return tmp_path / "run"


def test_a_saved_fit_comes_back_equal(tmp_path):
    codes = dict(zip(example("corn_counties")["county"], AWKWARD, strict=True))
    tables = {
        role: example(name).replace({"county": codes})
        for role, name in (("data", "corn"), ("population", "corn_counties"))
    }
    fit = short_fit(sae_stan.fit_unit, **CORN | tables, out=tmp_path / "año 1" / "run", report=False)
    loaded = load(tmp_path / "año 1" / "run")
    assert list(loaded.estimates["area"]) == AWKWARD
    assert (loaded.run, loaded.program, loaded.tables.keys()) == (fit.run, fit.program, {"units", "loo"})
    for name, table in {"estimates": fit.estimates, "parameters": fit.parameters, **fit.tables}.items():
        pd.testing.assert_frame_equal(loaded.tables.get(name, getattr(loaded, name, None)), table, check_exact=True)
    assert loaded.to_arviz().posterior.equals(fit.to_arviz().posterior)


def test_the_files_and_columns_are_as_documented(saved):
    assert set(contents(saved)) == {"estimates.csv", "parameters.csv", "run.json", "draws.nc", "loo.csv", "model.stan"}
    assert (
        (saved / "estimates.csv")
        .read_text()
        .startswith(
            "area,quantity,mean,sd,median,lower,upper,cv,flag,n,direct,direct_se,rhat,ess_bulk,ess_tail,mcse_mean\n"
        )
    )
    run = json.loads((saved / "run.json").read_text())
    assert (run["format_version"], run["converged"], run["seed"], run["inputs"]["data"]["rows"]) == (1, True, 1, 37)
    data = import_arviz().from_netcdf(saved / "draws.nc")
    means = data.posterior["estimates"].sel(quantity="mean").mean(("chain", "draw"))
    assert float(means.sel(area="Hardin")) == pytest.approx(corn_fit().estimates["mean"].iloc[-1])
    assert data.sample_stats["diverging"].dtype == bool


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_folder_of_each_format_version_opens_whole_and_works(version, tmp_path):
    folder = SAVED / f"version_{version}"
    fit = load(folder)
    assert {f"{name}.csv" for name in ("estimates", "parameters", *fit.tables)} == {
        path.name for path in folder.glob("*.csv")
    }
    np.testing.assert_allclose(
        fit.to_arviz().posterior["estimates"].mean(("chain", "draw"))[:, 0], fit.estimates["mean"]
    )
    fit.save(tmp_path / "again", excel=True)
    today = short_fit(sae_stan.fit_unit, **CORN, model="normal")
    with pytest.warns(sae_stan.ConvergenceWarning):  # it is too short to converge
        assert len(sae_stan.compare(fit, today, quiet=True)) == 2
        moved = sae_stan.benchmark(
            fit, regions=CORN["population"], area="county", size="segments", target=121, quiet=True
        )
    assert np.average(moved.estimates["mean"], weights=example("corn_counties")["segments"]) == pytest.approx(121)


def test_an_earlier_result_is_replaced_only_on_request(saved):
    before = contents(saved)
    with pytest.raises(InputError, match="--overwrite"):
        corn_fit().save(saved)
    assert contents(saved) == before
    corn_fit().save(saved, overwrite=True, report=False, excel=True)
    assert "results.xlsx" in contents(saved) and list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("keep_result", [True, False])
def test_a_folder_with_other_files_is_never_replaced(saved, keep_result):
    if not keep_result:
        shutil.rmtree(saved)
        saved.mkdir()
    (saved / "thesis.docx").write_text("years of work")
    with pytest.raises(InputError, match=r"thesis\.docx"):
        corn_fit().save(saved, overwrite=True)
    assert (saved / "thesis.docx").read_text() == "years of work"


def test_an_interrupted_save_leaves_the_earlier_result(saved, monkeypatch):
    def interrupt(fit):
        raise KeyboardInterrupt

    before = contents(saved)
    monkeypatch.setattr("sae_stan.report.page.render_report", interrupt)
    for target in (saved, saved.parent / "new" / "run"):
        with pytest.raises(KeyboardInterrupt):
            corn_fit().save(target, overwrite=True)
    assert contents(saved) == before and list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("name", ["estimates.csv", "loo.csv", "draws.nc", "model.stan", "run.json"])
@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_bytes(path.read_bytes()[:-40])])
def test_a_damaged_folder_is_refused(saved, name, damage):
    damage(saved / name)
    with pytest.raises(InputError, match=name):
        load(saved)


def test_a_newer_folder_asks_for_an_upgrade(saved):
    (saved / "run.json").write_text(json.dumps({"format_version": FORMAT_VERSION + 1}))
    with pytest.raises(InputError, match="Upgrade sae-stan"):
        load(saved)
