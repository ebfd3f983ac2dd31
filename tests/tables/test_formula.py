"""Formulas are arithmetic on columns, and nothing else."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sae_stan import InputError
from sae_stan.tables.formula import parse_formula
from sae_stan.tables.inputs import Inputs
from sae_stan.tables.matrix import build_matrix, find_factors, response_values, with_values

RNG = np.random.default_rng(0)
NUMERIC = ["y", "x", "farm size", "âge", "收入", "x.1", "a-b (%)", "class", "2020"]
FRAME = pd.DataFrame(RNG.uniform(1, 2, (30, len(NUMERIC))), columns=NUMERIC)
FRAME = FRAME.assign(kind=["_v0_", "b", "$c$"] * 10, code=[2, 9, 10] * 10, zero=0.0, twice=2 * FRAME["x"])


def evaluate(text, frame=FRAME):
    table = Inputs().read("data", frame)
    formula = parse_formula(text, table)
    factors = find_factors(formula, table)
    table = with_values(table, formula.variables, factors)
    return response_values(formula, table), build_matrix(formula, table, factors)


@pytest.mark.parametrize(
    ("right", "name", "values"),
    [
        ("X", "x", FRAME["x"]),
        ("farm size", "farm size", FRAME["farm size"]),
        ("log(`farm size`)", "log(farm size)", np.log(FRAME["farm size"])),
        ("`a-b (%)`", "a-b (%)", FRAME["a-b (%)"]),
        ("âge:收入", "âge:收入", FRAME["âge"] * FRAME["收入"]),
        ("x.1", "x.1", FRAME["x.1"]),
        ("class", "class", FRAME["class"]),
        ("`2020`", "2020", FRAME["2020"]),
        ("I(1 + x^2)", "I(1 + x ** 2)", 1 + FRAME["x"] ** 2),
        ("I(x > 1.5)", "I(x > 1.5)", FRAME["x"] > 1.5),
        ("kind", "kind[T.b]", FRAME["kind"] == "b"),
        ("C(code)", "C(code)[T.10]", FRAME["code"] == 10),
    ],
)
def test_the_last_design_column(right, name, values):
    _, design = evaluate(f"y ~ {right}")
    assert (design.names[0], design.names[-1]) == ("Intercept", name)
    np.testing.assert_allclose(design.values[:, -1], values)


def test_a_level_that_looks_like_a_placeholder_keeps_its_name():
    assert evaluate("y ~ 0 + kind")[1].names == ("kind[$c$]", "kind[_v0_]", "kind[b]")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ __import__('os')", "not one of the allowed functions"),
        ("y ~ np.log(x)", "not one of the allowed functions"),
        ("y ~ I(x.__class__)", "no column 'x.__class__'"),
        ("y ~ I(x).real", "no column '.real'"),
        ("y ~ {x}", "is not allowed"),
        ("y ~ I(x[0])", "is not allowed"),
        ("y ~ I(x + 9 ** 9 ** 9)", "a power must involve a column"),
        ("y ~ x^2", r"write a power as I\(x \*\* 2\)"),
        ("y ~ (x + code) ** 999", "write a power"),
        ("y ~ " + "*".join("x" * 12), "too many terms"),
        ("y ~ x + (1 | kind)", "name that column with --area"),
        ("y", "must have the form"),
        ("y + x ~ 1", "one numeric response"),
        ("y / 100 ~ x", "one numeric response"),
        ("y ~ x + y", "also a covariate"),
        ("y ~ log(x", "do not pair up"),
        ("y ~ 0", "right side is empty"),
        ("y ~ knid", "Did you mean 'kind'"),
        ("y ~ log(zero)", r"log\(zero\) has no value in rows 1, 2, 3, 4, 5 and 25 more"),
        ("log(zero) ~ x", "A log needs values above zero"),
        ("y ~ log(kind)", "not a number"),
        ("y ~ zero", "zero is constant"),
        ("y ~ x + code + twice", "twice is collinear with x\\."),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        evaluate(text)


def test_an_id_column_used_as_a_factor_is_refused():
    frame = pd.DataFrame({"y": np.arange(400.0), "id": [f"p{k}" for k in range(400)]})
    with pytest.raises(InputError, match="'id' has 400 levels: is it an ID column"):
        evaluate("y ~ id", frame)


def test_a_level_that_only_one_table_has_is_named():
    _, design = evaluate("y ~ kind")
    for other, level in ((FRAME.replace("b", "B"), "B"), (FRAME.query("kind != 'b'"), "b")):
        with pytest.raises(InputError, match=f"lacks: {level}"):
            design.rows_of(Inputs().read("census", other)).at(slice(None))


PIECES = [
    "x",
    "y",
    "kind",
    "code",
    "farm size",
    "log(",
    "I(",
    "C(",
    "(",
    ")",
    "1",
    "0",
    "2.5",
    " ",
    *"+-*/:^<=.`~",
    "**",
]


@settings(max_examples=600)
@given(st.lists(st.sampled_from(PIECES), max_size=9))
def test_any_formula_gives_a_finite_design_or_a_clear_error(pieces):
    try:
        _, design = evaluate("y ~ " + "".join(pieces))
    except InputError as error:
        assert "_v1_" not in str(error)
    else:
        assert design.values.shape == (30, len(design.names)) and np.isfinite(design.values).all()


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("I((x > 1.5) + (y > 1.5))", 1 * (FRAME["x"] > 1.5) + 1 * (FRAME["y"] > 1.5)),
        ("I((x > 1.5) - (y > 1.5))", 1 * (FRAME["x"] > 1.5) - 1 * (FRAME["y"] > 1.5)),
        ("I(I(x > 1.5) + I(y > 1.5))", 1 * (FRAME["x"] > 1.5) + 1 * (FRAME["y"] > 1.5)),
        ("I(-(x > 1.5))", -1 * (FRAME["x"] > 1.5)),
        ("I((x > 1.5) + (y > 1.5) == 2)", (FRAME["x"] > 1.5) & (FRAME["y"] > 1.5)),
        ("exp(x > 1.5)", np.exp(1.0 * (FRAME["x"] > 1.5))),
    ],
)
def test_comparisons_count_as_zero_or_one_on_either_side(term, values):
    response, design = evaluate(f"{term} ~ kind + {term}:code")
    np.testing.assert_allclose(response, values, rtol=1e-14)
    assert (design.names[0], design.names[-1]) == ("Intercept", f"{term}:code")
    np.testing.assert_allclose(design.values[:, -1], values * FRAME["code"], rtol=1e-14)
    assert evaluate(f"code ~ 0 + {term}")[1].names == (term,)
