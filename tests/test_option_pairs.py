"""Every pair of a family's options is in a fit that is held to a known truth, or else is refused.

Each fit runs under --where and --by, and is then benchmarked and aggregated.
"""

import itertools
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

import sae_stan
from sae_stan import InputError, aggregate, benchmark, fit_by, fit_unit, load
from sae_stan.families import FAMILIES
from sae_stan.tables.inputs import Inputs
from tests.option_cases import AREAS, CASES, REGION
from tests.support import assert_covers, prepared, short_fit

pytestmark = pytest.mark.filterwarnings("ignore::sae_stan.ConvergenceWarning")  # short runs are enough for coverage
REGIONS = pd.DataFrame({"area": range(AREAS), "region": REGION, "people": np.resize([6, 3, 1, 2], AREAS)})
BY_REGION = {"regions": REGIONS, "area": "area", "size": "people", "region": "region", "quiet": True}
GROUPS = ["first", "second"]


def regional(values):
    by_area = np.reshape(values, (AREAS, -1))
    sizes = REGIONS[["people"]].to_numpy()
    return (
        (pd.DataFrame(by_area * sizes).groupby(REGION).sum() / pd.DataFrame(sizes).groupby(REGION).sum().to_numpy())
        .to_numpy()
        .ravel()
    )


def in_one_set_of_tables(first, second, unwanted):
    """The groups' tables one after the other, with rows that --where must leave out."""
    parts = [(first, "first", "yes"), (second, "second", "yes"), (unwanted, "first", "no")]
    roles = [role for role, value in first.given.items() if isinstance(value, pd.DataFrame) and role != "neighbours"]
    return first.given | {
        role: pd.concat(case.given[role].assign(group=group, wanted=wanted) for case, group, wanted in parts)
        for role in roles
    }


def own_rows(fit, quantity):
    return fit.estimates[fit.estimates["quantity"] == quantity]


def surveys_own_figures(fit, quantity):
    periods = fit.estimates["time"].unique() if "time" in fit.estimates else ["any"]
    keys = pd.MultiIndex.from_product([np.unique(REGION), periods], names=["region", "time"]).to_frame(index=False)
    return keys.assign(target=regional(own_rows(fit, quantity)["direct"]))


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_options_together_cover_their_areas_and_regions_before_and_after_benchmarking(name, tmp_path):
    rng = np.random.default_rng(0)
    *cases, unwanted = (CASES[name](rng) for _ in range(len(GROUPS) + 1))
    quantity = unwanted.quantity
    options = {"where": "wanted=yes", "by": "group", "jobs": 1, "out": tmp_path, "report": False, "draws": 300}
    short_fit(fit_by, unwanted.family, area="area", **in_one_set_of_tables(*cases, unwanted), **options)

    fits = [load(tmp_path / "groups" / group) for group in GROUPS]
    targets = [surveys_own_figures(fit, quantity) for fit in fits]
    moved = [
        benchmark(fit, target=target, quantity=quantity, **BY_REGION) for fit, target in zip(fits, targets, strict=True)
    ]
    for runs in (fits, moved):
        areas = pd.concat(own_rows(run, quantity) for run in runs)
        assert_covers(areas, np.concatenate([case.truth for case in cases]), conservative=runs is moved)
        regions = pd.concat(aggregate(run, quantity=quantity, **BY_REGION).estimates for run in runs)
        assert_covers(regions, np.concatenate([regional(case.truth) for case in cases]), conservative=True)
    np.testing.assert_allclose(regions["mean"], pd.concat(targets)["target"])


@pytest.mark.parametrize("family", FAMILIES)
def test_no_pair_is_left_out(family):
    """The options are those that the family declares, so a new one fails here until a case has it."""
    every_case = (make(np.random.default_rng(0)) for make in CASES.values())
    fitted = [{"area": "area"} | case.given for case in every_case if case.family == family]
    options = [member.name for member in fields(FAMILIES[family].request)]
    assert [name for name in options if not any(name in given for given in fitted)] == []

    for first, second in itertools.combinations(options, 2):
        if any(first in given and second in given for given in fitted):
            continue
        with_first, with_second = (next(given for given in fitted if name in given) for name in (first, second))
        both = with_first | {second: with_second[second]}
        with pytest.raises(InputError, match="--"):
            prepared(family, Inputs(), None, **{name: both[name] for name in both if name in options})


def test_a_census_of_units_is_the_same_as_its_means_and_sizes():
    rng = np.random.default_rng(0)
    census = pd.DataFrame({"area": np.repeat(range(30), 20), "x": rng.normal(size=600), "w": rng.uniform(1, 4, 600)})
    sample = census.assign(y=rng.lognormal(census["x"]))[::3]
    means = census.groupby("area")["x"].agg(x="mean", N="size").reset_index()
    given = {"data": sample, "formula": "log(y) ~ x", "area": "area", "weight": "w", "model": "normal"}
    first, second = (
        short_fit(fit_unit, **given, **form).estimates.loc[:, :"direct_se"]
        for form in ({"census": census}, {"population": means, "size": "N"})
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-6)


@pytest.mark.parametrize("name", ["area, se, sources", "unit, means", "unit, poverty, census"])
def test_where_is_the_same_as_leaving_the_rows_out_of_every_table(name):
    first, *others = (CASES[name](np.random.default_rng(seed)) for seed in range(3))
    function = getattr(sae_stan, f"fit_{first.family}")
    plain = short_fit(function, area="area", **first.given)
    chosen = short_fit(
        function, area="area", **in_one_set_of_tables(first, *others), where=["wanted=yes", "group=first"]
    )
    pd.testing.assert_frame_equal(plain.estimates, chosen.estimates)
