"""The result folder: whole or not at all, and readable by every later release."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import sae_stan
from sae_stan import InputError, load
from sae_stan.results.arviz_bridge import import_arviz
from sae_stan.results.csv_text import csv_bytes
from sae_stan.results.folder import FORMAT_VERSION
from tests.support import CORN, corn_fit, example, fit_of, short_fit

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
    assert (loaded.run, loaded.program, loaded.tables.keys()) == (fit.run, fit.program, {"units", "loo", "checks"})
    for name, table in {"estimates": fit.estimates, "parameters": fit.parameters, **fit.tables}.items():
        pd.testing.assert_frame_equal(loaded.tables.get(name, getattr(loaded, name, None)), table, check_exact=True)
    assert loaded.to_arviz().posterior.equals(fit.to_arviz().posterior)


def test_the_files_and_columns_are_as_documented(saved):
    tables = {"estimates.csv", "parameters.csv", "loo.csv", "checks.csv"}
    assert set(contents(saved)) == tables | {"run.json", "draws.nc", "model.stan", "originals.zip"}
    assert (
        (saved / "estimates.csv")
        .read_text()
        .startswith(
            "area,quantity,mean,sd,median,lower,upper,cv,flag,n,direct,direct_se,rhat,ess_bulk,ess_tail,mcse_mean\n"
        )
    )
    run = json.loads((saved / "run.json").read_text())
    assert (run["format_version"], run["converged"], run["seed"], run["inputs"]["data"]["rows"]) == (2, True, 1, 37)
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
    def interrupt(*_):
        raise KeyboardInterrupt

    before = contents(saved)
    monkeypatch.setattr("sae_stan.report.page.render_report", interrupt)
    for target in (saved, saved.parent / "new" / "run"):
        with pytest.raises(KeyboardInterrupt):
            corn_fit().save(target, overwrite=True)
    assert contents(saved) == before and list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("name", ["originals.zip", "draws.nc", "model.stan", "run.json"])
@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_bytes(path.read_bytes()[:-40])])
def test_a_damaged_folder_is_refused(saved, name, damage):
    damage(saved / name)
    with pytest.raises(InputError, match=name):
        load(saved)


def test_a_newer_folder_asks_for_an_upgrade(saved):
    (saved / "run.json").write_text(json.dumps({"format_version": FORMAT_VERSION + 1}))
    with pytest.raises(InputError, match="Upgrade sae-stan"):
        load(saved)


@pytest.mark.parametrize("family", ["area", "integrated", "categorical"])
def test_a_version_1_folder_of_each_family_opens_whole(family, tmp_path):
    folder = SAVED / f"version_1_{family}"
    fit = load(folder)
    assert fit.adequate is None and fit.run["family"] == family
    tables = {"estimates": fit.estimates, "parameters": fit.parameters, **fit.tables}
    assert {name: csv_bytes(table) for name, table in tables.items()} == {
        path.stem: path.read_bytes() for path in folder.glob("*.csv")
    }
    np.testing.assert_array_equal(fit.layout.cell_moments.ravel() == 0, fit.estimates["mean"].isna())
    assert [each.combines == "never" for each in fit.layout.quantities] == [name == "p85" for name in fit.layout.names]
    fit.save(tmp_path / "again", report=family == "area")
    pd.testing.assert_frame_equal(load(tmp_path / "again").estimates, fit.estimates, check_exact=True)


@pytest.mark.parametrize("line_end", [b"\r\n", b"\r"])
@pytest.mark.parametrize("version", [1, 2])
def test_changed_line_ends_never_matter(version, line_end, tmp_path):
    folder = shutil.copytree(SAVED / f"version_{version}", tmp_path / "copy")
    for path in (*folder.glob("*.csv"), folder / "model.stan", folder / "run.json"):
        path.write_bytes(path.read_bytes().replace(b"\n", line_end))
    original, copy = load(SAVED / f"version_{version}"), load(folder)
    pd.testing.assert_frame_equal(copy.estimates, original.estimates, check_exact=True)
    assert (copy.run, copy.program) == (original.run, original.program)


def test_a_changed_table_of_version_1_is_refused(tmp_path):
    table = shutil.copytree(SAVED / "version_1", tmp_path / "copy") / "estimates.csv"
    table.write_bytes(table.read_bytes()[:-40])
    with pytest.raises(InputError, match=r"estimates\.csv"):
        load(table.parent)


def test_tables_saved_again_in_a_spreadsheet_open_with_their_original_values(saved, capsys):
    pd.read_csv(saved / "estimates.csv").round(1).to_csv(saved / "estimates.csv", sep=";", encoding="utf-8-sig")
    (saved / "loo.csv").unlink()
    fit = load(saved)
    pd.testing.assert_frame_equal(fit.estimates, corn_fit().estimates, check_exact=True)
    assert "estimates.csv, loo.csv changed" in fit.run["notices"][-1] and "original values" in capsys.readouterr().err


def test_labels_that_a_spreadsheet_would_run_are_written_as_text(tmp_path):
    codes = ["=1+1", "@SUM(A1)", "+x", "-x", "\tx", "-9", "-1.5e3", "'=quoted", "a\rb"]
    fit = fit_of(np.random.default_rng(0).normal(size=(4000, len(codes), 1)), areas=codes)
    fit.save(tmp_path / "run", report=False)
    written = pd.read_csv(tmp_path / "run" / "estimates.csv", dtype=str)["area"]
    assert list(written[:8]) == [f"'{code}" for code in codes[:5]] + codes[5:8]
    assert list(load(tmp_path / "run").estimates["area"]) == codes


def test_the_draws_open_where_files_cannot_be_locked(saved, monkeypatch):
    def no_locks(self, name, *arguments, **keywords):
        if isinstance(name, str | Path):
            raise OSError(37, "Unable to synchronously open file (unable to lock file)")
        opened(self, name, *arguments, **keywords)

    opened = h5py.File.__init__
    monkeypatch.setattr(h5py.File, "__init__", no_locks)
    np.testing.assert_array_equal(load(saved).draws.estimates, corn_fit().draws.estimates)


def test_periods_and_labels_come_back(tmp_path):
    draws = np.random.default_rng(0).normal(size=(4000, 6, 1))
    fit_of(draws, periods=["2020", "2021", "2022"]).save(tmp_path / "run", report=False)
    fit = load(tmp_path / "run")
    assert list(fit.estimates)[:3] == ["area", "time", "quantity"]
    np.testing.assert_array_equal(
        fit.to_arviz().posterior["estimates"].sel(area="01", time="2021").values.ravel(), draws[:, 4, 0]
    )
    changes = fit.tables["changes"]
    assert changes.iloc[3, :4].tolist() == ["01", "2022", "2021", "change"]
    difference = draws[:, 5, 0] - draws[:, 4, 0]
    np.testing.assert_allclose(
        changes.loc[3, ["mean", "probability_increase"]].astype(float), [difference.mean(), (difference > 0).mean()]
    )

    names = CORN | {"population": example("corn_counties").assign(name=lambda table: table["county"] + " County")}
    short_fit(sae_stan.fit_unit, **names, model="normal", label="name").save(tmp_path / "named", report=False)
    named = load(tmp_path / "named")
    assert named.estimates.iloc[-1, -1] == named.draws.keys.labels[-1] == "Hardin County"
