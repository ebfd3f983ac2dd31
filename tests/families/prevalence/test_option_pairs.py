"""Options that change the statistics, in pairs. Each invariance is tested with all the other options on.

| option | with | held to |
|---|---|---|
| trials | weights, clusters, varying, cells, census, infinite, subgroups | counts equal their people |
| census | weights, clusters, varying, infinite, subgroups | a census equals its cells |
| census | cells | refused, in test_inputs.py |
| weights | clusters, varying, cells, infinite, subgroups | any scale in an area; test_posterior.py's sampler |
| clusters | varying, cells, infinite, subgroups | codes are read within areas; the same sampler |
| varying | cells, infinite, subgroups | the same sampler; a joined factor equals the sample's own |
| infinite | cells, subgroups, weights, clusters, varying | the finite share is binomial about the same rates |
| subgroups | cells, weights, clusters, varying, infinite | they add up to the area, and leave it as it was |
| --where | weights, trials, clusters, varying, cells, census, infinite, subgroups | equals cutting the files |
| aggregation | weights, trials, clusters, varying, cells, census, infinite, --where | equals adding up the cells |
| benchmarking | the same, and aggregation | meets its target within 0 to 1 |
| subgroups | aggregation, benchmarking | refused |

Aggregation and benchmarking see only the draws, which the invariances show to be the same under the other options.
"""

import itertools

import numpy as np
import pandas as pd
import pytest

import sae_stan
from sae_stan import InputError
from sae_stan.tables.inputs import Inputs
from tests.families.prevalence.tables import (
    CELLS,
    COUNTS,
    EVERYTHING,
    FROM_CENSUS,
    PEOPLE,
    assert_same_problem,
    estimates_at,
    full_fit,
    problem,
)
from tests.support import MONTE_CARLO_ERRORS

AS_COUNTS = {"data": COUNTS, "trials": "n"}
REGIONS = CELLS.groupby("area", as_index=False)["size"].sum().assign(region=list("nnnnssss"))
SIZES = {"regions": REGIONS, "area": "area", "size": "size"}


@pytest.mark.parametrize(("infinite", "cluster"), list(itertools.product([False, True], [None, "cluster"])))
def test_counts_equal_people_and_a_census_equals_cells(infinite, cluster):
    given = EVERYTHING | {"infinite_population": infinite, "cluster": cluster}
    halves = pd.concat([CELLS.assign(size=CELLS["size"] - 7), CELLS.assign(size=7)])
    usual = problem(**given)
    for other in (AS_COUNTS, FROM_CENSUS, AS_COUNTS | FROM_CENSUS, {"population": halves}):
        assert_same_problem(usual, problem(**given | other))


def test_what_does_not_matter():
    area_number = pd.factorize(PEOPLE["area"])[0]
    usual = problem(**EVERYTHING)
    for data in (
        PEOPLE.sample(frac=1, random_state=0),
        PEOPLE.assign(weight=PEOPLE["weight"] * 10.0**area_number),
        PEOPLE.assign(cluster=PEOPLE["cluster"] + 3 * area_number),
        PEOPLE.drop(columns="x"),
    ):
        assert_same_problem(usual, problem(**EVERYTHING | {"data": data}))
    assert_same_problem(problem(), problem(data=PEOPLE.assign(weight=7), weight="weight"))
    assert_same_problem(problem(), problem(formula="y ~ female + I(1000 * x + 5)"))


def test_a_varying_factor_is_joined_from_the_population():
    states = dict(zip("abcdefgh", "ppqqrrrs", strict=True))
    given = EVERYTHING | {
        "varying": "age,state,state:female",
        "population": CELLS.assign(state=CELLS["area"].map(states)),
    }
    joined = problem(**given)
    assert joined.stan_data["Q"] == 3 + 3 + 3 + 6
    assert_same_problem(joined, problem(**given | {"data": PEOPLE.assign(state=PEOPLE["area"].map(states))}))


@pytest.mark.parametrize("other", [{}, AS_COUNTS | FROM_CENSUS, {"infinite_population": True}])
def test_where_equals_cutting_every_table(other):
    given = EVERYTHING | other
    cut = {name: table.query("age != 35") for name, table in given.items() if isinstance(table, pd.DataFrame)}
    assert_same_problem(problem(Inputs(where=["age!=35"]), **given), problem(**given | cut))


@pytest.mark.parametrize("other", [{}, FROM_CENSUS, {"population": REGIONS, "formula": "y ~ 1"}])
def test_where_says_so_when_the_population_stays_whole(other):
    inputs = Inputs(where=["cluster=1"])
    problem(inputs, **other)
    assert sum("--where keeps all of it" in notice for notice in inputs.notices) == 1


@pytest.mark.parametrize("infinite", [False, True])
def test_subgroups_add_up_to_their_area(infinite):
    estimates = estimates_at(problem(**EVERYTHING, infinite_population=infinite), 5)
    sizes = CELLS.pivot_table("size", "area", "age", "sum").to_numpy()
    np.testing.assert_allclose(
        np.nansum(estimates[..., 1:] * sizes, axis=2) / np.nansum(sizes, axis=1), estimates[..., 0]
    )
    np.testing.assert_array_equal(np.isnan(estimates[0, :, 1:]), np.isnan(sizes))


def assert_moments(draws, mean, variance):
    np.testing.assert_array_less(np.abs(draws.mean(axis=0) - mean), MONTE_CARLO_ERRORS * np.sqrt(variance / len(draws)))
    np.testing.assert_allclose(draws.var(axis=0), variance, rtol=MONTE_CARLO_ERRORS * np.sqrt(2 / len(draws)))


@pytest.mark.parametrize("extra", [0, 0.4])
@pytest.mark.parametrize("subgroups", [None, "female", "age", "unasked"])
def test_the_finite_share_keeps_respondents_and_draws_the_rest(extra, subgroups):
    cells = CELLS.query("area != 'h' and age != 70").assign(size=9 + extra, unasked=lambda rows: rows["age"])
    given = {"population": cells, "weight": "weight", "cluster": "cluster"}
    rates = estimates_at(problem(**given, subgroups="female", infinite_population=True))[0, :, 1:]
    domains = PEOPLE.groupby(["area", subgroups] if subgroups in PEOPLE else "area")["weight"]
    kish = domains.transform(lambda w: w * w.sum() / (w @ w))
    if subgroups == "unasked":
        kish /= kish.groupby(PEOPLE["area"]).transform("max")
    weighted = PEOPLE.assign(n=kish, y=kish * PEOPLE["y"])
    seen, cases = (weighted.pivot_table(name, "area", "female", "sum").to_numpy() for name in ("n", "y"))
    size = 3 * (9 + extra)
    unseen = size - seen
    mean = (cases + unseen * rates).sum(axis=1) / (2 * size)
    variance = (unseen * rates * (1 - rates)).sum(axis=1) / (2 * size) ** 2
    assert_moments(estimates_at(problem(**given, subgroups=subgroups), 4000)[..., 0], mean, variance)


def test_a_whole_population_is_known_but_not_its_unasked_subgroups():
    census = PEOPLE.assign(unasked=np.arange(len(PEOPLE)) % 3 == 0)
    given = {"formula": "y ~ 1", "population": None, "size": None, "census": census}
    estimates = estimates_at(problem(**given, subgroups="unasked"), 4000)
    areas = census.groupby("area").agg(share=("y", "mean"), people=("y", "size"), part=("unasked", "sum"))
    np.testing.assert_allclose(estimates[..., 0], np.tile(areas["share"], (4000, 1)))
    hypergeometric = areas.eval("share * (1 - share) / part * (people - part) / (people - 1)")
    assert_moments(estimates[..., 2], areas["share"].to_numpy(), hypergeometric.to_numpy())


@pytest.mark.parametrize("counts", [{"y": 30, "n": 60}, {"y": 2.5, "n": 5.5}])
def test_too_many_respondents_and_effective_counts_keep_no_outcomes(counts):
    data = pd.DataFrame({"area": list("abc")} | counts)
    given = {"data": data, "formula": "y ~ 1", "trials": "n", "population": data[["area"]].assign(size=10)}
    rates = estimates_at(problem(**given, infinite_population=True))[0, :, 0]
    assert_moments(estimates_at(problem(**given), 4000)[..., 0], rates, rates * (1 - rates) / 10)


def test_aggregation_equals_adding_up_the_cells():
    regional = sae_stan.aggregate(full_fit(), **SIZES, region="region", quantity="prevalence", quiet=True)
    sizes = CELLS.pivot_table("size", "area", "age", "sum").to_numpy()
    cases = np.nansum(full_fit().draws.pooled[..., 1:] * sizes, axis=2).mean(axis=0)
    expected = [cases[half].sum() / np.nansum(sizes[half]) for half in (slice(4), slice(4, 8))]
    np.testing.assert_allclose(regional.estimates["mean"], expected)
    assert regional.estimates["n"].sum() == len(PEOPLE)


@pytest.mark.parametrize("exact", [False, True])
def test_benchmarking_meets_its_target_within_the_bounds(exact):
    moved = sae_stan.benchmark(full_fit(), **SIZES, target=0.93, quantity="prevalence", exact=exact, quiet=True)
    assert moved.draws.quantities == ["prevalence"]  # the subgroups would no longer add up
    assert moved.draws.pooled.min() > 0 and moved.draws.pooled.max() <= 1
    whole = sae_stan.aggregate(moved, **SIZES, region="region", quiet=True).estimates["mean"]
    assert np.average(whole, weights=REGIONS.groupby("region")["size"].sum()) == pytest.approx(0.93)


@pytest.mark.parametrize("quantity", [None, "prevalence[age=20]"])
def test_subgroups_are_never_combined_by_whole_areas_sizes(quantity):
    with pytest.raises(InputError, match=r"Subgroup rates .* cannot be aggregated.*--quantity prevalence"):
        sae_stan.aggregate(full_fit(), **SIZES, region="region", quantity=quantity)
    with pytest.raises(InputError, match=r"Subgroup rates .* cannot be benchmarked"):
        sae_stan.benchmark(full_fit(), **SIZES, target=0.4, quantity=quantity)
