"""Whose median a relative poverty line comes from, and which weights it takes."""

import numpy as np
import pandas as pd
import pytest

from sae_stan import InputError, fit_by, fit_unit, load
from tests.support import said, short_fit

pytestmark = pytest.mark.filterwarnings("ignore::sae_stan.ConvergenceWarning")
RNG = np.random.default_rng(0)
CENSUS = pd.DataFrame({"area": np.repeat(range(20), 200), "region": np.repeat(["poor", "rich"], 2000)})
CENSUS["income"] = RNG.lognormal(10 + 0.9 * (CENSUS["region"] == "rich"), 0.25)
SAMPLE = CENSUS.groupby("area").head(25).assign(w=lambda table: 1e6 / table["income"])
GIVEN = {"formula": "log(income) ~ 1", "area": "area", "indicators": "headcount", "threshold": "60%"}
GIVEN |= {"data": SAMPLE, "census": CENSUS.drop(columns="income").assign(w=1.0)}


def line_of(fit):
    return fit.run["details"]["threshold"]


def test_every_group_has_the_whole_samples_line_though_nobody_in_one_is_poor(tmp_path):
    options = {"engine": "embedded", "seed": 1, "draws": 100, "quiet": True, "jobs": 1, "report": False}
    groups = fit_by("unit", **GIVEN, by="region", out=tmp_path, **options)
    line = line_of(short_fit(fit_unit, **GIVEN))
    assert SAMPLE.query("region == 'rich'")["income"].min() > line
    for name in ("poor", "rich"):
        fit = load(tmp_path / "groups" / name)
        assert line_of(fit) == fit.run["options"]["threshold"] == line and "All the groups share it" in said(fit)
    truth = (CENSUS["income"] < line).groupby(CENSUS["region"]).mean()
    np.testing.assert_allclose(groups.estimates.groupby("group")["mean"].mean(), truth, atol=0.07)


def test_under_where_a_notice_says_whose_line_it_is():
    fit = short_fit(fit_unit, **GIVEN, where="region=poor")
    assert line_of(fit) == pytest.approx(0.6 * np.exp(10), rel=0.06)
    assert "the median of the rows with region=poor alone" in said(fit)


def test_a_line_in_other_units_is_refused_for_a_part_of_the_sample_too():
    with pytest.raises(InputError, match="Are the units the same"):
        fit_unit(**GIVEN | {"threshold": 1200}, where="region=poor")


def test_one_column_is_never_two_weights():
    once, twice = (short_fit(fit_unit, **GIVEN, weight="w", census_weight=name) for name in (None, "W"))
    assert line_of(once) == line_of(twice) and "counts once" in said(twice)
    pd.testing.assert_series_equal(once.estimates["direct"], twice.estimates["direct"])
