import numpy as np
import pandas as pd
import pytest

from sae_stan.studies import measures
from sae_stan.studies.sources import discrepancy_ratios
from sae_stan.studies.study import published_measures, score
from tests.support import fit_of

TRUTH = pd.Series([10.0, 20.0], ["a", "b"], name="mean")


def scored(estimate, converged=True):
    """Posterior variance 4; intervals of 2 and of 0.5 on either side."""
    estimate = np.array(estimate, dtype=float)
    intervals = [(estimate - half, estimate + half) for half in (2, 0.5)]
    return score("model", TRUTH, estimate, np.full(2, 4.0), intervals) | {"converged": converged}


SCORES = [
    ("only", 1, scored([11, 17])),
    ("only", 2, scored([13, 20], converged=False)),
    ("only", 3, {"method": "model", "quantity": "mean", "refused": "too few areas"}),
]


def test_the_summary_matches_a_hand_calculation():
    (row,) = measures.summary_table(measures.replicates_table(SCORES)).to_dict("records")
    expected = {
        "replicates": 2,
        "failed_checks": 1,
        "refused": 1,
        "bias": 0.25,  # the replicates have -1 and 1.5
        "bias_mcse": 1.25,
        "mse": 4.75,  # 5 and 4.5
        "rmse": 4.75**0.5,
        "rmse_mcse": 0.25 / (2 * 4.75**0.5),
        "aad": 1.75,
        "arb": (0.1 + 0.15 + 0.3) / 4,
        "asrb": (0.1**2 + 0.15**2 + 0.3**2) / 4,
        "coverage": 0.5,
        "coverage_90": 0.25,
        "length": 4,
        "variance_bias": 4 / 4.75 - 1,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected)


def test_each_area_is_averaged_over_the_replicates():
    table = measures.areas_table(SCORES).set_index("area")
    assert table["bias"].to_dict() == {"a": 2, "b": -1.5}
    assert table["mse"].to_dict() == {"a": 5, "b": 4.5}


def test_a_discrepancy_ratio_is_a_ratio_of_medians():
    values = {"normal": [1, 2, 9], "horseshoe": [3, 1, 0.5]}
    rows = [(method, k, value) for method, each in values.items() for k, value in enumerate(each)]
    table = pd.DataFrame(rows, columns=["method", "replicate", "arb"]).assign(scenario="only", asrb=1, aad=1, mse=1)
    ratios = discrepancy_ratios(table)["ratios"].set_index(["measure", "method", "baseline"])["ratio"]
    assert ratios["arb", "horseshoe", "normal"] == 0.5
    assert ratios["arb", "normal", "horseshoe"] == 2


def test_the_coverage_of_published_rows_counts_rows_and_not_fits():
    scores = []
    for replicate, (published, covered, regions) in enumerate([([1, 1], [1, 1], [1]), ([1, 0], [0, 0], [0])]):
        each = scored([11, 17])
        each["measures"] |= {"published": published, "published_and_covered": covered, "region_coverage": regions}
        scores.append(("only", replicate, each))
    (row,) = measures.summary_table(measures.replicates_table(scores)).itertuples()
    assert (row.region_coverage, row.published, row.published_coverage) == (0.5, 0.75, pytest.approx(2 / 3))


def test_regions_and_flags_are_scored_against_the_truth():
    means = np.array([100, 100, 100, 100, 100, 2.0])
    fit = fit_of(np.random.default_rng(0).normal(means, 1, (4000, 6))[..., None])
    truth = pd.Series(means + np.array([5, -5, 0, 0, 5, 0]), fit.estimates["area"], name="mean")
    found = {name: list(values) for name, values in published_measures(fit, truth).items()}
    assert found == {
        "published": [1, 1, 1, 1, 1, 0],
        "published_and_covered": [0, 0, 1, 1, 0, 0],
        "region_coverage": [1, 0],
    }
