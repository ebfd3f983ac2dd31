import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from sae_stan import InputError
from sae_stan.families.categorical.estimates import share_layout
from sae_stan.tables.inputs import Inputs
from tests.families.categorical.tables import FIVE, long, persons, read, wide
from tests.support import prepared, run_cli

AREAS = pd.DataFrame({"area": [f"a{i}" for i in range(6)], "size": 100})


def changed(arguments, row, column, value):
    frame = arguments["data"].astype({column: object})
    frame.loc[row, column] = value
    return arguments | {"data": frame}


@settings(max_examples=20)
@given(arrays(int, st.tuples(st.integers(1, 4), st.integers(2, 4)), elements=st.integers(0, 6)), st.integers(0, 99))
def test_every_form_and_row_order_gives_one_table(counts, seed):
    counts[0] += 1  # a category that no person has cannot be seen in one row a person
    for form in (wide, long, persons):
        arguments = form(counts)
        table = read(arguments, data=arguments["data"].sample(frac=1, random_state=seed))
        np.testing.assert_array_equal(table.counts[np.argsort(table.sampled_codes)], counts[counts.any(axis=1)])


def test_order_of_categories():
    assert read(wide(FIVE), counts="c2, C0,c1").categories == ("c2", "c0", "c1")
    moved = read(long(FIVE), reference_category="c0")
    assert moved.categories == ("c1", "c2", "c0")
    np.testing.assert_array_equal(moved.counts, FIVE[:, [1, 2, 0]])
    numbered = {"data": pd.DataFrame({"area": "a", "class": [10, 9, 2, 2]}), "area": "area", "category": "class"}
    assert read(numbered, reference_category=2).categories == ("9", "10", "2")


@pytest.mark.parametrize("arguments", [changed(wide(FIVE), 1, "c0", None), changed(long(FIVE), 1, "people", None)])
def test_a_missing_count_is_never_a_zero(arguments):
    with pytest.raises(InputError, match="--drop-missing"):
        read(arguments)
    table = read(arguments, drop_missing=True)
    assert list(table.unsampled) == [1]
    np.testing.assert_array_equal(table.counts, np.delete(FIVE, 1, axis=0))


def test_sizes_come_from_either_table_by_code():
    listed = AREAS.assign(size=range(100, 106))[::-1]
    table = read(wide(FIVE), population=listed, size="size")
    assert (list(table.size), list(table.unsampled)) == ([105, 104, 103, 102, 101, 100], [0])
    np.testing.assert_array_equal(table.counts, FIVE[::-1])
    people = persons(FIVE)
    assert list(read(people, data=people["data"].merge(listed), size="size").size) == [100, 101, 102, 103, 104]


def test_direct_estimates():
    layout = share_layout(read(wide([[3, 1], [0, 1], [0, 0]], size=8), size="size"))
    np.testing.assert_array_equal(layout.direct, [[0.75, 0.25], [0, 1], [np.nan, np.nan]])
    np.testing.assert_allclose(layout.direct_se[:, 0], [np.std([1, 1, 1, 0], ddof=1) / 2 * 0.5**0.5, np.nan, np.nan])


def test_doubtful_input_gets_a_notice():
    inputs = Inputs()
    frame = pd.DataFrame({"area": ["a", "a", "b"], "class": ["Yes", "yes", "no"]})
    prepared("categorical", inputs, "global-local", data=frame, area="area", category="class")
    for words in ("letter case", "Is --count missing?", "the reference category, which is 'yes'"):
        assert words in " ".join(inputs.notices)


EIGHT = {"model": "dp-global-local"}
REFUSED = [
    (changed(wide(FIVE), 2, "c1", -1), r"'c1' has a negative or fractional count in area a2 \(-1\)"),
    (changed(long(FIVE), 3, "people", 2.5), r"'people' has a negative or fractional count in area a3 \(2.5\)"),
    (changed(wide(FIVE), 2, "c1", 10**12), "count above 1,000,000,000 in area a2"),
    (wide(FIVE[:, :1]), "only one category, 'c0'"),
    (persons(FIVE * [1, 0, 0]), "column 'class' has only one category"),
    (wide(np.ones((2, 51))), "51 categories.*limit is 50"),
    (wide(np.ones((2001, 50))), "limit of 100,000 estimates"),
    (wide(0 * FIVE), "every count is zero"),
    (wide(FIVE) | {"counts": "c0,c1,c0"}, "'c0' is given twice"),
    (wide(FIVE) | {"counts": None}, "Give either --counts"),
    (wide(FIVE) | {"category": "c0"}, "Give either --counts"),
    (wide(FIVE) | {"count": "c0"}, "Give either --counts"),
    (long(FIVE) | {"category": "area"}, "need different columns"),
    (long(FIVE) | {"count": None}, "these rows are not people"),
    (changed(wide(FIVE), 1, "area", "a0"), "same area: a0"),
    (changed(long(FIVE), 1, "area", "a0"), "same area and class: a0 / c0"),
    (wide(np.column_stack([FIVE, FIVE.sum(axis=1)])), "category 'c3' is the sum of the others"),
    (wide(np.vstack([FIVE, FIVE.sum(axis=0)])), "area 'a5' is the sum of the others"),
    (wide(FIVE, size=[12, 10, 12, 12, 12]) | {"size": "size"}, "smaller than its sample in areas a1"),
    (wide(FIVE, size=1e18) | {"size": "size"}, "too large"),
    (wide(FIVE, size=50) | {"size": "size", "population": AREAS[["area"]]}, "has no value in area a5"),
    (wide(FIVE, size=[100] * 4 + [50]) | {"size": "size", "population": AREAS}, "differs from .* in area a4"),
    (long(FIVE) | {"size": "people"}, "varies within areas"),
    (wide(FIVE) | {"population": AREAS[1:]}, "lacks: 'a0'"),
    (wide(FIVE) | {"reference_category": "c11"}, "no category 'c11'.*Did you mean 'c1'"),
    (wide(FIVE) | {"truncation": 20}, "'adaptive' takes no --truncation"),
    (wide(FIVE) | {"model": "6", "truncation": 1}, "from 2 to 200"),
    (wide(np.ones((5001, 2))) | {"model": "6"}, "at most 5,000"),
    (wide(np.ones((3, 6))) | EIGHT, "6 categories, and dp-global-local takes at most 5"),
    (wide(np.ones((3, 5))) | EIGHT | {"truncation": 12}, "4,096 combinations"),
    (wide(FIVE * [1, 1, 0]) | EIGHT, "nobody is in the reference category 'c2'.*improper"),
    (wide(FIVE * [0, 0, 1]) | EIGHT, "everyone is in the reference category 'c2'.*improper"),
]


@pytest.mark.parametrize(("arguments", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        prepared("categorical", Inputs(), **{"model": None} | arguments)


def test_the_command_refuses_with_status_2_and_writes_nothing(tmp_path):
    (data := tmp_path / "counts.csv").write_text("area,yes,no\nnorth,3,-1\nsouth,2,2\n")
    result = run_cli("fit", "categorical", data, "--area", "area", "--counts", "yes,no", "--out", tmp_path / "run")
    assert result.exit_code == 2
    assert all(word in result.stderr for word in ("counts.csv", "'no'", "north"))
    assert not (tmp_path / "run").exists()
