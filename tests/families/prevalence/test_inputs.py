"""What goes in: ways to give the response, and what is refused."""

import re

import numpy as np
import pandas as pd
import pytest

from sae_stan import InputError
from sae_stan.options.reading import Reading
from sae_stan.tables.inputs import Inputs
from tests.families.prevalence.tables import CELLS, CENSUS, COUNTS, PEOPLE, PLAIN, assert_same_problem, problem
from tests.support import run_cli

WORDS = PEOPLE.assign(y=PEOPLE["y"].map({0: "No", 1: "Yes"}))
ONE_TWO = PEOPLE.assign(y=2 - PEOPLE["y"])
NO_TABLE = {"population": None, "size": None}
MANY_LEVELS = pd.DataFrame({"area": np.arange(602) % 3, "y": np.arange(602) % 2, "g": np.arange(602) // 2, "size": 9})
REFUSED = [
    ({"data": ONE_TWO}, "--yes 1.*I(y == 1)"),
    ({"data": WORDS}, "--yes Yes"),
    ({"data": COUNTS}, "add --trials"),
    ({"formula": "I(2 * y) ~ 1"}, "must be 0 or 1"),
    ({"data": WORDS, "yes": "Yess"}, "Did you mean 'Yes'"),
    ({"data": WORDS.assign(y=WORDS["y"].where(WORDS.index > 2, "Refused")), "yes": "Yes"}, "two values.*--missing"),
    ({"data": COUNTS, "trials": "n", "yes": "1"}, "Leave it out"),
    ({"data": COUNTS.assign(y=COUNTS["y"] + 1), "trials": "n"}, "outside 0 to 'n' in rows"),
    ({"data": COUNTS.assign(y=COUNTS["y"] - 1), "trials": "n"}, "outside 0 to 'n' in rows"),
    ({"data": COUNTS.assign(y=COUNTS["y"] / COUNTS["n"]), "trials": "n"}, "a rate.*I(y * n)"),
    ({"data": COUNTS.assign(n=-1), "trials": "n"}, "negative"),
    ({"data": PEOPLE.assign(y=0)}, "no successes"),
    ({"data": COUNTS.assign(y=COUNTS["n"]), "trials": "n"}, "no failures"),
    ({"formula": "y ~ 0 + x"}, "needs an intercept"),
    ({"data": PEOPLE.query("area < 'c'")}, "2 areas, and at least 3"),
    ({"formula": "y ~ C(age)", "varying": "age"}, "both fixed"),
    ({"varying": "area"}, "pooled effect already"),
    ({"varying": "age:female,female:age"}, "same factor twice"),
    ({"varying": "agee"}, "Did you mean 'age'"),
    ({"data": MANY_LEVELS, "population": MANY_LEVELS, "formula": "y ~ 1", "varying": "g"}, "301 sampled levels"),
    ({"data": PEOPLE.assign(cluster=1), "cluster": "cluster"}, "every area has just one cluster"),
    ({"data": PEOPLE.assign(cluster=PEOPLE.index), "cluster": "cluster"}, "has just one unit"),
    ({"population": CELLS.query("age != 20"), "varying": "age"}, "lacks: 20"),
    ({"formula": "y ~ C(age)"}, "lacks: 70"),
    ({"population": CELLS.query("area != 'a'")}, "lacks: 'a'"),
    ({"population": CELLS.assign(size=CELLS["size"] - 30)}, "negative"),
    ({"population": CELLS.assign(size=CELLS["size"] * (CELLS["area"] != "b"))}, "size is zero in areas b"),
    ({"population": CELLS.assign(size=CELLS["size"] * (CELLS["area"] != "h"))}, "size is zero in areas h"),
    ({"population": CELLS.assign(size=1 / 8)}, "as shares do"),
    ({"population": CELLS.assign(female=0.5)}, "look like its means"),
    ({"population": CELLS.assign(female=CELLS["female"] + 1)}, "Code the two alike"),
    ({"population": CELLS.assign(x=CELLS["x"] + 1)}, "'x' differs from"),
    ({"data": PEOPLE.drop(columns="female")}, "cannot be joined"),
    ({"data": PEOPLE.drop(columns="y"), "population": CELLS.assign(y=1)}, "no column 'y'"),
    ({"population": CELLS.assign(g=CELLS.index), "subgroups": "g"}, "limit is 50"),
    ({"size": None}, "name their sizes with --size"),
    ({"population": None}, "needs one of those tables"),
    ({"census": CENSUS}, "not both"),
    (NO_TABLE, "'female' must be constant within areas"),
    (NO_TABLE | {"subgroups": "age"}, "--subgroups splits the population"),
]


@pytest.mark.parametrize(("changes", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_bad_input_is_refused(changes, message):
    with pytest.raises(InputError, match=re.escape(message).replace(r"\.\*", ".*")):
        problem(**changes)


def test_a_refusal_has_status_2_and_writes_nothing(tmp_path):
    ONE_TWO.to_csv(tmp_path / "data.csv", index=False)
    words = ["--formula", "y ~ x", "--area", "area", "--out", tmp_path / "run"]
    result = run_cli("fit", "prevalence", tmp_path / "data.csv", *words)
    assert (result.exit_code, "--yes" in result.stderr, (tmp_path / "run").exists()) == (2, True, False)


def test_every_way_to_say_yes(tmp_path):
    PEOPLE.assign(y=PEOPLE["y"].map({0: "FALSE", 1: "TRUE"})).to_csv(tmp_path / "r.csv", index=False)
    ONE_TWO.to_stata(tmp_path / "labelled.dta", write_index=False, value_labels={"y": {1: "Smoker", 2: "Never"}})
    usual = problem()
    for changes in (
        {"data": PEOPLE.astype({"y": bool})},
        {"data": tmp_path / "r.csv"},
        {"data": WORDS, "yes": "yes"},
        {"data": ONE_TWO, "yes": 1},
        {"data": ONE_TWO, "formula": "I(y == 1) ~ female + x"},
        {"data": PEOPLE.assign(y=1 - PEOPLE["y"]), "yes": 0},
        {"data": tmp_path / "labelled.dta", "yes": "Smoker"},
        {"data": tmp_path / "labelled.dta", "yes": "1"},
    ):
        assert_same_problem(usual, problem(**changes))


def test_a_labelled_zero_or_one_says_which_counts(tmp_path):
    PEOPLE.to_stata(tmp_path / "labelled.dta", write_index=False, value_labels={"y": {0: "Insured", 1: "Uninsured"}})
    inputs = Inputs()
    problem(inputs, data=tmp_path / "labelled.dta")
    assert "1 (Uninsured) counts as yes" in inputs.notices[0]


def test_no_answer_is_never_counted_as_no():
    data = WORDS.assign(y=WORDS["y"].where(WORDS.index > 4, "Refused"))
    inputs = Inputs(Reading(missing=["y=Refused"]), drop_missing=True)
    assert_same_problem(problem(inputs, data=data, yes="Yes"), problem(data=PEOPLE[5:]))
    gaps = ONE_TWO.assign(y=ONE_TWO["y"].where(ONE_TWO.index > 4))
    dropped = problem(Inputs(drop_missing=True), data=gaps, formula="I(y == 1) ~ female + x")
    assert_same_problem(dropped, problem(data=PEOPLE[5:]))


def test_rows_of_zero_trials_are_dropped_and_their_areas_predicted():
    data = pd.DataFrame({"area": list("abcd"), "rate": [0, 1, 0.3, None], "n": [4.5, 2, 7.1, 0], "x": [1, 3, 2, 5]})
    inputs = Inputs()
    layout = problem(inputs, **NO_TABLE, data=data, formula="I(rate * n) ~ x", trials="n").layout
    assert "dropped 1 row with zero trials" in inputs.notices[0]
    np.testing.assert_allclose(layout.direct[:, 0], [0, 1, 0.3, np.nan])
    assert layout.direct_se[2, 0] == pytest.approx(np.sqrt(0.21 / 7.1))


@pytest.mark.parametrize("cluster", [None, "cluster"])
def test_direct_estimates_are_hajek_shares_with_linearised_errors(cluster):
    layout = problem(weight="weight", cluster=cluster, subgroups="female", infinite_population=True).layout
    for quantity, rows in enumerate((PEOPLE, PEOPLE.query("female == 0"), PEOPLE.query("female == 1"))):
        for area, (_, own) in enumerate(rows.groupby("area")):
            share = np.average(own["y"], weights=own["weight"])
            scores = own["weight"] * (own["y"] - share) / own["weight"].sum()
            scores = scores.groupby(own[cluster]).sum() if cluster else scores
            ours = [each[area, quantity] for each in (layout.cell_n, layout.direct, layout.direct_se)]
            assert ours == pytest.approx([len(own), share, np.sqrt(len(scores) * scores.var())])


@pytest.mark.parametrize(
    ("changes", "notice"),
    [
        ({"varying": "age"}, "nobody was sampled at age=70"),
        ({"population": CELLS.assign(x=CELLS["x"] + CELLS["female"])}, "applied to people"),
        ({"subgroups": "age"}, "'age' is not in the model"),
        ({"population": CELLS.assign(size=CELLS["size"] / 100)}, "smaller than its sample"),
        ({"data": COUNTS.assign(y=COUNTS["y"] * 2.5, n=200), "trials": "n"}, "If it is in per cent"),
    ],
)
def test_doubtful_input_gets_a_notice(changes, notice):
    inputs = Inputs()
    problem(inputs, **PLAIN | changes)
    assert notice in " ".join(inputs.notices)
