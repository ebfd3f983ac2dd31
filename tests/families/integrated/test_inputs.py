"""What is refused, and what gets a notice."""

import numpy as np
import pandas as pd
import pytest

from sae_stan import InputError
from sae_stan.tables.inputs import Inputs
from tests.oracles.integrated import simulate
from tests.support import prepared, run_cli

BASE = simulate(4, 48, 120)
SURVEY, NONPROB = (BASE[name].assign(g=np.resize(list("ppqqrr"), len(BASE[name]))) for name in ("data", "nonprob"))
BASE |= {"data": SURVEY, "nonprob": NONPROB, "formula": "y ~ x + g"}
POPULATION = pd.DataFrame({"area": SURVEY["area"].unique(), "x": 0.1})


def first_is(frame, column, value):
    return frame.assign(**{column: frame[column].where(frame.index > 0, value)})


def notices(model="shift", where=(), drop_missing=False, **changes):
    inputs = Inputs(where=where, drop_missing=drop_missing)
    prepared("integrated", inputs, model, **BASE | changes)
    return " ".join(inputs.notices)


REFUSALS = [
    ({"data": first_is(SURVEY, "weight", np.nan)}, "'weight' has a zero, negative or empty weight in row 1"),
    ({"data": first_is(SURVEY, "weight", -2)}, "'weight' has a zero, negative or empty weight in row 1"),
    ({"data": SURVEY.assign(weight=1)}, "population of 48, which is no larger than the 120 units"),
    ({"nonprob": first_is(NONPROB, "g", "s")}, "'g' has levels in .*nonprob.* lacks: s"),
    ({"data": first_is(SURVEY, "g", "s")}, "'g' has levels in .* lacks: s"),
    ({"nonprob": NONPROB.assign(area=NONPROB["area"].str.upper())}, r"no area in common.*'A000' \(near 'a000'\)"),
    ({"data": SURVEY.assign(weight=np.where(SURVEY["g"] == "q", 2, 30))}, r"'g' is q \(40 against 32\)"),
    ({"nonprob": NONPROB.assign(x=NONPROB["x"] + 9)}, "overlaps too little with .* in x"),
    ({"nonprob": NONPROB.query("x < 0.5"), "formula": "y ~ g + I(x > 0.5)"}, r"overlaps too little .* in I\(x > 0.5\)"),
    ({"nonprob": first_is(NONPROB, "y", np.nan)}, "'y' has no value in row 1"),
    ({"nonprob": NONPROB.drop(columns="y")}, "has no column 'y'"),
    ({"nonprob": SURVEY}, "holds the same units"),
    ({"nonprob": None}, "needs --nonprob"),
    ({"formula": "y ~ 0 + g"}, "needs an intercept"),
    ({"population": POPULATION.assign(**{"g[T.q]": 0.3})}, r"only some columns of g. Add 'g\[T.r\]'"),
    ({"population": POPULATION[1:]}, "lacks: 'a000'"),
    ({"population": POPULATION, "area": None}, "without --area it must have one"),
    ({"area": None, "model": "structural"}, "needs --area"),
    ({"area": None, "model": "logit-discount"}, "needs --area"),
    ({"nonprob": NONPROB.query("area < 'a002'"), "model": "structural"}, "share 2 areas"),
    ({"data": SURVEY[:5], "formula": "y ~ 1", "nonprob": NONPROB[:20]}, "effective units are too few"),
    ({"data": SURVEY.assign(area=SURVEY.index), "nonprob": None, "model": "survey-only"}, "does not vary within areas"),
    (
        {
            "data": SURVEY.assign(area=SURVEY.index),
            "nonprob": NONPROB.assign(area=NONPROB.index % 9),
            "percentiles": 85,
        },
        "spread within areas is unknown",
    ),
    *(({"percentiles": wrong}, "between 0 and 100") for wrong in ("0.85,0.95", "100", [0, 50], "nan")),
    ({"percentiles": "high"}, "takes numbers"),
    ({"propensity": "probit"}, "logit or t-mixture"),
]


@pytest.mark.parametrize(("changes", "message"), REFUSALS)
def test_bad_input_is_refused_with_its_cause(changes, message):
    with pytest.raises(InputError, match=message):
        notices(**changes)


def test_the_command_refuses_with_status_2_and_writes_nothing(tmp_path):
    SURVEY.assign(weight=1).to_csv(tmp_path / "survey.csv", index=False)
    NONPROB.to_csv(tmp_path / "panel.csv", index=False)
    files = (tmp_path / "survey.csv", "--nonprob", tmp_path / "panel.csv", "--out", tmp_path / "run")
    result = run_cli("fit", "integrated", *files, "--formula", "y ~ x", "--weight", "weight")
    assert result.exit_code == 2
    assert "survey.csv" in result.stderr
    assert "panel.csv" in result.stderr
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nonprob": first_is(NONPROB.assign(x=NONPROB["x"] / 3 + 0.7), "x", -5)}, "extreme propensity weights"),
        ({"nonprob": NONPROB.assign(x=NONPROB["x"] / 9 + 0.8)}, "even after weighting, its mean of x"),
        ({"nonprob": NONPROB.assign(y=NONPROB["y"] * 2.2)}, "Are the units the same?"),
        ({"data": SURVEY.assign(weight=1), "nonprob": NONPROB[:12], "formula": "y ~ 1"}, "as in a census"),
        ({"data": SURVEY.assign(year=2020), "where": "year=2020"}, "keeps all its rows, as it has no column 'year'"),
        ({"nonprob": first_is(NONPROB, "x", np.nan), "drop_missing": True}, "dropped 1 row of 120"),
        ({"model": "discount"}, "intervals can be far too narrow"),
        ({"model": "discount", "population": POPULATION}, "lacks the means of g, so the survey's stand in"),
        ({"model": "discount", "data": SURVEY.query("area != 'a001'")}, "no units in areas a001"),
        ({"formula": "sqrt(y) ~ x"}, "not mapped back"),
    ],
)
def test_a_notice_appears_only_when_it_applies(changes, message):
    assert message in notices(**changes)
    assert message not in notices()


def test_the_user_is_told_which_terms_do_what():
    assert notices() == "Terms that act through the weights alone, as no population gives their area means: x, g."
    assert "from the population: x. Terms that act through the weights alone" in notices(population=POPULATION)
    assert "Terms that are left out" in notices("survey-only")
