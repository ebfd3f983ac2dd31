"""The page, its figures and the workbook."""

import base64
import html
import os
import re
import subprocess
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sae_stan
from sae_stan.cli.output import show_estimates
from sae_stan.families import area
from sae_stan.report.commands import repeat_commands
from sae_stan.report.page import render_report
from sae_stan.resources import DATA
from sae_stan.results.layout import Quantity
from tests.support import CORN, example, fit_of, require_program, run_cli, short_fit

LABELS = [
    "<script>alert(1)</script>",
    "=1+1",
    "$a$",
    r"$\frac$",
    "01001",
    "@SUM(A1)",
    "北京",
    "{{ 7 * 7 }}",
    "+1",
    "_x",
    "a&b",
    "http://x",
]
BMI = {"data": DATA / "simulated_bmi_survey.csv", "nonprob": DATA / "simulated_bmi_panel.csv", "weight": "weight"}
BMD = {"data": DATA / "bmd.csv", "area": "county", "counts": ["normal", "osteopenia", "osteoporosis"]}
COUNTIES = {"data": DATA / "simulated_counties.csv", "area": "county", "source": "source", "se": "se"}
FAMILIES = {
    "unit": (CORN, {"outliers"}),
    "area": (COUNTIES | {"formula": "estimate ~ poverty"}, {"sources"}),
    "integrated": (BMI | {"formula": "bmi ~ age", "area": "county", "percentiles": [85]}, {"balance", "shifts"}),
    "categorical": (BMD | {"model": "dp-adaptive"}, {"shares", "clusters"}),
}


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    codes = {"county": dict(zip(example("corn_counties")["county"], LABELS, strict=True))}
    tables = {"data": example("corn").replace(codes), "population": example("corn_counties").replace(codes)}
    folder = tmp_path_factory.mktemp("report") / "run"
    short_fit(sae_stan.fit_unit, **CORN | tables, out=folder, excel=True)
    return folder


def text_in_figures(page):
    pictures = [ElementTree.fromstring(base64.b64decode(data)) for data in re.findall(r'svg\+xml;base64,([^"]+)', page)]
    return {node.text for picture in pictures for node in picture.iter("{http://www.w3.org/2000/svg}text")}


def test_labels_stay_text_in_the_page_and_its_plots(awkward):
    page = (awkward / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and all(f"<td>{html.escape(label)}<td>" in page for label in LABELS)
    assert text_in_figures(page) >= set(LABELS)
    assert all(address.startswith(("data:", "#")) for address in re.findall(r'(?:src|href)="([^"]*)', page))


def test_labels_stay_text_in_the_workbook(awkward):
    book = openpyxl.load_workbook(awkward / "results.xlsx")
    assert book.sheetnames == ["estimates", "parameters", "diagnostics"]
    cells = book["estimates"]["A"][1:]
    assert [(cell.value, cell.data_type, cell.hyperlink) for cell in cells] == [(label, "s", None) for label in LABELS]
    np.testing.assert_allclose(
        [cell.value for cell in book["estimates"]["C"][1:]], sae_stan.load(awkward).estimates["mean"]
    )
    assert book["estimates"]["L2"].value is None and "do not publish" in book["diagnostics"]["B2"].value


def test_a_real_browser_shows_the_page(awkward, tmp_path):
    # A frame around the page reports what the browser made of it. The page itself may run no script.
    (tmp_path / "frame.html").write_text(
        f"""<meta charset="utf-8"><iframe width="800" src="{(awkward / "report.html").as_uri()}" onload="
        const page = this.contentDocument, root = page.documentElement, images = [...page.images];
        document.body.textContent = ['RESULT', images.filter(image => image.naturalWidth > 0).length, images.length,
          page.scripts.length, root.scrollWidth <= root.clientWidth,
          page.querySelector('#all-estimates td').innerText].join('|')"></iframe>"""
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --allow-file-access-from-files --dump-dom" + " --no-sandbox" * (
        os.geteuid() == 0
    )
    command = [require_program("chromium"), *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    shown = subprocess.run([*command, (tmp_path / "frame.html").as_uri()], capture_output=True, text=True, check=True)
    assert f"RESULT|5|5|0|true|{LABELS[0]}" in html.unescape(shown.stdout)


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_has_its_pictures_and_its_command_repeats_the_run(family, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given, own_figures = FAMILIES[family]
    fit = short_fit(getattr(sae_stan, f"fit_{family}"), **given, hpd=True)
    (command,) = repeat_commands(fit.run)
    assert run_cli(*command[1:], "--quiet").exit_code == 3
    again = sae_stan.load("run")
    pd.testing.assert_frame_equal(again.estimates, fit.estimates)
    expected = {"estimates", "direct", "predictive", "traces"} | own_figures
    assert (
        set(again.figures())
        == set(re.findall(r'id="figure-(\w+)', (tmp_path / "run" / "report.html").read_text()))
        == expected
    )


def test_a_rate_beside_an_income_keeps_its_decimals_everywhere(tmp_path, capsys):
    draws = np.random.default_rng(0).normal([25_000, 0.1025], [900, 0.02], (4000, 3, 2))
    fit = fit_of(draws, [Quantity("mean"), Quantity("headcount")])
    income, rate = fit.estimates["mean"][:2]
    fit.save(tmp_path / "run", excel=True)
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert f"<td>mean<td>{income:,.0f}<" in page and f"<td>headcount<td>{rate:.4f}<" in page
    sheet = openpyxl.load_workbook(tmp_path / "run" / "results.xlsx")["estimates"]
    assert [sheet[cell].number_format for cell in ("C2", "C3")] == ["#,##0", "#,##0.0000"]

    as_groups = fit.estimates.rename(columns={"quantity": "group"}).assign(quantity="mean")
    for table in (fit.estimates, as_groups):
        show_estimates(table, out=None, quiet=False)
        shown = [line.split()[2] for line in capsys.readouterr().out.splitlines()[1:3]]
        assert shown == [f"{income:.0f}", f"{rate:.4f}"]


def test_three_thousand_areas_stay_under_five_megabytes():
    shares = np.random.default_rng(0).dirichlet([5, 3, 2], (40, 3000))
    fit = fit_of(shares, [Quantity(name, "share", 0, 1) for name in "abc"], direct=shares[0], direct_se=shares[1] / 3)
    page = render_report(fit, area.FAMILY)
    assert len(page.encode()) < 5_000_000 and page.count("<tr><td>2999<td>") == 3


@pytest.mark.parametrize(("model", "fits"), [("normal", False), ("mixture", True)])
def test_the_predictive_check_sees_outliers_that_the_model_cannot_make(model, fits):
    given = {"formula": "log(cost) ~ log(farm_area)", "area": "region", "population": example("aagis_regions")}
    check = short_fit(sae_stan.fit_unit, example("aagis"), **given, model=model, draws=300).run["predictive_check"]
    (kurtosis,) = (row for row in check["statistics"] if row["statistic"] == "kurtosis")
    assert (kurtosis["p_value"] > 0.025) == fits and sum(check["pit_counts"]) == 50
