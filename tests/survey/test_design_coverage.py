"""Weighted and clustered surveys, against a known truth. Without their design, the same fits fall far short."""

import numpy as np
import pandas as pd
import pytest

import sae_stan
from sae_stan.studies.families import simulators
from tests.support import assert_covers, short_fit

pytestmark = pytest.mark.slow


def scored(scenario, surveys, **changes):
    """Every estimate of several surveys, with its `truth`."""
    family = scenario.partition(":")[0]
    rng = np.random.default_rng(0)
    tables = []
    for _ in range(surveys):
        trial = simulators(family, "STRESS")[scenario](rng)
        fit = short_fit(getattr(sae_stan, f"fit_{family}"), **trial.arguments | changes, draws=400, warmup=200)
        truth = trial.truth.rename_axis("area").reset_index().melt("area", var_name="quantity", value_name="truth")
        tables.append(fit.estimates.merge(truth))
    return pd.concat(tables, ignore_index=True)


def assert_unbiased(rows, reference="truth"):
    errors = rows["mean"] - rows[reference]
    assert abs(errors.mean()) < 4 * errors.sem(), f"{errors.mean():+.4f}, with a standard error of {errors.sem():.4f}"


@pytest.mark.parametrize(
    "scenario",
    [
        "categorical: weights and clusters, named",
        "categorical: a quarter sampled, weights named",
        "integrated: large clusters, named",
        "prevalence: a fifth sampled, weights named",
        "prevalence: three clusters, named in the census",
        "unit: clusters in strata, named",
    ],
)
def test_a_named_design_covers_where_an_unnamed_one_does_not(scenario):
    rows = scored(scenario, 8)
    for _, own in rows.groupby("quantity"):
        # Where much of a category is sampled, it is known better than Kish's size says.
        assert_covers(own, own["truth"].to_numpy(), conservative="a quarter sampled" in scenario)
    untold = scored(scenario.replace("named", "not named"), 4)
    assert untold["truth"].between(untold["lower"], untold["upper"]).mean() < 0.88


@pytest.mark.parametrize("scenario", ["categorical: a quarter sampled", "prevalence: a fifth sampled"])
def test_a_favoured_group_is_not_counted_twice(scenario):
    rows = scored(f"{scenario}, weights named", 4)
    assert_unbiased(rows[rows["quantity"] == rows["quantity"].max()])


def test_selection_is_corrected_where_it_happened():
    rows = scored("unit: selection in half of the areas", 8, model="normal")
    for _, half in rows.groupby(rows["area"].astype(int) % 2):
        assert_unbiased(half)
    assert_covers(rows, rows["truth"].to_numpy())


def test_rates_from_direct_cover_and_are_not_low():
    rows = scored("prevalence: two clusters, by way of direct", 20)
    assert_covers(rows, rows["truth"].to_numpy())
    assert rows["mean"].mean() == pytest.approx(rows["direct"].mean(), rel=0.05)
