"""False alarms of the check `population`, in repeated samples of a population that is right."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from sae_stan.families.unit.spec import UnitRequest
from sae_stan.results import adequacy
from sae_stan.results.posterior import Parameter
from sae_stan.survey.likeness import column_mismatches
from sae_stan.survey.records import read_records
from sae_stan.tables.inputs import Inputs

AREAS = 30
COLUMNS = ["normal", "skewed", "rare"]
# With so small an SD every gap is material, so significance alone decides.
ESTIMATES = pd.DataFrame({"quantity": ["mean"], "n": 1, "sd": 1e-9, "lower": 0, "upper": 0})
DESIGNS = ["simple", "unequal weights", "clusters", "clusters not named"]


def population(rng):
    cluster = np.arange(AREAS * 20).repeat(20)
    alike = rng.normal(0, 0.5, cluster.max() + 1)[cluster]
    normal, skewed, rare, y = alike + rng.normal(size=(4, len(cluster)))
    return pd.DataFrame(
        {
            "area": cluster // 20,
            "cluster": cluster,
            "normal": normal,
            "skewed": np.exp(1.5 * skewed),
            "rare": 1 * (rare > 2),
            "y": y,
        }
    )


def sample(people, design, rng):
    """About 12 people an area."""
    if design.startswith("clusters"):
        chosen = rng.random((AREAS, 20)).argsort(axis=1).ravel() < 3
        return people[chosen[people["cluster"]] & (rng.random(len(people)) < 0.2)].assign(w=100 / 3)
    chance = np.full(len(people), 0.03) if design == "simple" else np.where(people["normal"] > 0, 0.048, 0.012)
    return people.assign(w=1 / chance)[rng.random(len(people)) < chance]


def alarms(design, surveys, shift=0.0):
    rng = np.random.default_rng(1)
    people = population(rng)
    means = people.groupby("area")[COLUMNS].mean().reset_index()
    given = {"formula": f"y ~ {' + '.join(COLUMNS)}", "area": "area", "weight": "w"}
    given |= {
        "population": means.assign(normal=means["normal"] + shift),
        "cluster": "cluster" if design == "clusters" else None,
    }
    slopes = [Parameter(name, np.ones(1)) for name in COLUMNS]
    count = 0
    for _ in range(surveys):
        survey = read_records(Inputs(), UnitRequest(data=sample(people, design, rng), **given))
        mismatches = column_mismatches(survey, slopes, survey.response.effect_of)
        count += not adequacy.check_model([], [], ESTIMATES, None, mismatches)["passed"].all()
    return count


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_false_alarms_are_rare_and_a_real_shift_is_found(design):
    assert alarms(design, 500) <= binom.ppf(0.999, 500, 0.01)
    assert alarms(design, 50, shift=0.5) >= 45
