"""Maps, on the page and as figures."""

import html
import io
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import sae_stan
from sae_stan.report.maps import NO_VALUE, map_sets
from sae_stan.resources import DATA
from tests.support import example, short_fit

BOUNDARIES = DATA / "michigan.geojson"
COUNTIES = DATA / "simulated_michigan_counties.csv"
ODD_NAME = "<b>$a$ & b"


def frame(areas=40, periods=None):
    rows = pd.MultiIndex.from_product([np.arange(areas).astype(str), periods or [""]], names=["area", "time"]).to_frame(
        index=False
    )
    median = np.linspace(10, 20, len(rows))
    rows = rows.assign(quantity="mean", median=median, lower=median - 1, upper=median + 2, cv=0.1, flag="publish")
    rows = rows.assign(n=5, direct=median, direct_se=3.0)
    return rows if periods else rows.drop(columns="time")


def test_the_estimate_and_the_direct_estimate_share_a_scale_and_odd_areas_stand_out():
    rows = frame()
    rows.loc[0, ["n", "direct", "direct_se"]] = [0, np.nan, np.nan]
    rows.loc[1, ["flag", "cv"]] = ["suppress", 0.5]
    rows.loc[2, "direct"] = 1e6
    rows.loc[3, ["median", "cv", "flag"]] = [np.nan, np.nan, "suppress"]
    sets = map_sets(rows, None, "income", (0.165, 0.333))
    model, direct = (each.areas for each in sets["map"].maps)
    scale = sets["map"].scale
    assert scale.labels == ["10", "12", "14", "16", "18", "20"]
    assert model["colour"]["20"] == scale.colours[3] and model["colour"][4:].equals(direct["colour"][4:])
    assert [direct["colour"]["0"], direct["colour"]["2"], model["colour"]["3"]] == [
        NO_VALUE,
        scale.colours[-1],
        NO_VALUE,
    ]
    assert list(model["texture"][:4]) == ["unsampled", "suppressed", "", ""]
    assert model["words"]["0"] == "0: 10.00 (9.00 to 12.00), unsampled"
    assert sets["map_cv"].maps[0].areas["words"]["1"] == "1: CV 50.0%, suppress"


def test_a_forecast_is_not_the_main_map_and_a_long_series_is_cut_to_fit_the_page():
    periods = [str(year) for year in range(1990, 2021)]
    rows = frame(5000, periods)
    rows.loc[rows["time"] == "2020", "direct"] = np.nan
    changes = rows[rows["time"] > "1990"].assign(**{"from": lambda step: (step["time"].astype(int) - 1).astype(str)})
    sets = map_sets(rows, changes, "income", (0.165, 0.333))
    assert sets["map"].maps[0].title.endswith("2019")
    assert sets["map_changes"].maps[-1].title == "2019 to 2020" and "of 31 periods" in sets["map_periods"].caption
    assert sum(len(each.maps) for each in sets.values()) <= 18
    assert list(sets["map_changes"].scale.breaks) == list(-sets["map_changes"].scale.breaks[::-1])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A fit over time, whose boundary file has since gone."""
    place = tmp_path_factory.mktemp("maps")
    data = example("simulated_michigan_years").query("year > 2020").replace("Alger", ODD_NAME)
    given = {
        "formula": "uninsured ~ 1",
        "area": "fips",
        "se": "se",
        "time": "year",
        "label": "name",
        "model": "temporal",
    }
    short_fit(sae_stan.fit_area, data, **given, boundaries=shutil.copy(BOUNDARIES, place), out=place / "run")
    (place / BOUNDARIES.name).unlink()
    return place / "run"


def test_the_page_holds_each_outline_once_and_names_every_area(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert len(re.findall(r'<path id="s\d+"', page)) == 83
    assert page.count("</title></use>") == 83 * (3 + 3 + 2)  # the latest year's maps, the years and the changes
    assert ODD_NAME not in page and "<script" not in page and not re.search(r'(href|src)="(?!#|data:)', page)

    row = sae_stan.load(folder).estimates.query("area == '26003' and time == '2023'").iloc[0]
    number, words = next(each for each in re.findall(r'#s(\d+)"><title>(.*?)<', page) if "$a$" in each[1])
    shown = [float(text) for text in re.findall(r"\d\.\d+", words)]
    assert html.unescape(words).startswith(ODD_NAME)
    assert shown == pytest.approx(list(row[["median", "lower", "upper"]]), abs=1e-4)
    assert f'id="s{number}" d="{json.loads((folder / "outlines.json").read_bytes())["paths"]["26003"]}"' in page


@pytest.mark.slow
def test_a_loaded_or_benchmarked_fit_keeps_its_maps_and_regions_have_none(folder):
    fit = sae_stan.load(folder)
    figures = fit.figures()
    maps = {"map", "map_cv", "map_periods", "map_changes"}
    assert maps | {"trends"} <= figures.keys()
    figures["map"].savefig(io.BytesIO(), format="png", dpi=30)
    drawn = sorted(map(to_hex, figures["map"].axes[0].collections[0].get_facecolor()))
    first_map = (folder / "report.html").read_text(encoding="utf-8").split('role="img"')[1]
    layers = re.findall(r'<g fill="(#\w+)">(.*)', first_map)
    assert drawn == sorted(colour for colour, areas in layers for _ in range(areas.count("<use")))

    regions = {"regions": COUNTIES, "area": "fips", "size": "adults", "quiet": True}
    targets = pd.DataFrame({"time": [2021, 2022, 2023], "target": 0.13})
    with pytest.warns(sae_stan.ConvergenceWarning):
        assert maps <= sae_stan.benchmark(fit, **regions, target=targets).figures().keys()
    with pytest.warns(sae_stan.ConvergenceWarning):
        assert not maps & sae_stan.aggregate(fit, **regions, region="region").figures().keys()


@pytest.mark.slow
def test_other_families_have_maps_too():
    survey = example("simulated_michigan_survey")
    shared = {"area": "fips", "boundaries": BOUNDARIES}
    unit = short_fit(sae_stan.fit_unit, survey, formula="income ~ age", population=COUNTIES, model="normal", **shared)
    assert {"map", "map_cv"} <= unit.figures().keys()
    counts = pd.crosstab(survey["fips"], pd.cut(survey["age"], [0, 35, 60, 99], labels=list("abc"))).reset_index()
    shares = short_fit(sae_stan.fit_categorical, counts, counts=list("abc"), model="none", **shared)
    assert {"map", "map_2", "map_3", "map_cv"} <= shares.figures().keys()


@pytest.mark.slow
def test_a_batch_maps_each_group_and_resumes_only_with_the_same_boundaries(tmp_path):
    boundaries = shutil.copy(BOUNDARIES, tmp_path)
    data = (
        example("simulated_michigan_years")
        .query("year == 2023")
        .merge(example("simulated_michigan_counties")[["fips", "region"]])
    )
    given = {"formula": "uninsured ~ 1", "area": "fips", "se": "se", "by": "region", "jobs": 1, "report": False}
    given |= {"boundaries": boundaries, "neighbours": DATA / "michigan_neighbours.csv", "out": tmp_path / "run"}
    groups = short_fit(sae_stan.fit_by, "area", data, **given).groups.set_index("group")
    upper = sae_stan.load(tmp_path / "run" / groups["folder"]["Upper"])
    assert upper.run["model"] == "spatial"
    assert set(json.loads(upper.attachments["outlines.json"])["paths"]) == set(upper.estimates["area"])

    (tmp_path / BOUNDARIES.name).write_bytes(BOUNDARIES.read_bytes() + b"\n")
    with pytest.raises(sae_stan.InputError, match="boundaries"):
        short_fit(sae_stan.fit_by, "area", data, **given)
